"""Telling a program that memory is low, so that it can drop something in time."""

import time
from collections.abc import Callable

from .. import checks
from ..kernel import records
from ..kernel.constants import BLOCK_SIZE
from ..locks import thread_identity
from .control import Control, State
from .heap import Closable

_LEAST_SHARE = 1 / 16  # of the limit, that is asked for once an allocation has failed
_PATIENCE = 1.0  # seconds for which such an allocation waits for another thread's callbacks


class Alarm(Closable):
    """One call of `arena.on_low_memory`. It lasts until it is closed, even if it is dropped."""

    _noun = "alarm"

    def __init__(self, alarms: "Alarms", callback: Callable[[int], object], share: float) -> None:
        self._alarms, self._callback, self._share = alarms, callback, share

    def close(self) -> None:
        self._alarms.every.pop(self, None)


def _live(figures: records.Figures) -> int:
    return int(figures.live + figures.manual)


class Alarms:
    def __init__(self, control: Control) -> None:
        self._control, self._heap = control, control.heap
        self.every: dict[Alarm, None] = {}
        self._calling: set[int] = set()  # threads
        self._checked = self._sounded = 0  # the latest major that has been, by its number
        control.least_alarm = self._least

    def add(self, callback: Callable[[int], object], share: float) -> Alarm:
        if not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        if not 0 < checks.amount(share, "share") <= 1:
            raise ValueError(f"share must be more than 0 and at most 1, not {share}")
        alarm = Alarm(self, callback, float(share))

        def work() -> None:
            self._checked = self._heap.figures().majors
            self.every[alarm] = None
            self._control.review()

        self._heap.exclusively(work)
        return alarm

    def _limit(self) -> int:
        """A client arena cannot outgrow its memory either."""
        ledger = self._heap.ledger
        return (
            ledger.commit_limit if ledger.is_virtual else min(ledger.commit_limit, ledger.reserved)
        )

    def _least(self) -> int:
        shares = [alarm._share for alarm in list(self.every)]
        return int(min(shares) * self._limit()) if shares else checks.WORD_MAX

    def _may_call(self) -> bool:
        """Not in the middle of the arena's own work, nor of a callback."""
        with self._heap.lock:
            return not (self._heap.busy or self._heap.closed or thread_identity() in self._calling)

    def _sound(self, live: int, least: int) -> bool:
        excesses = [
            (alarm, max(live - int(alarm._share * self._limit()), least))
            for alarm in list(self.every)
        ]
        try:
            self._calling.add(thread_identity())
            for alarm, excess in excesses:
                if excess and alarm in self.every:
                    alarm._callback(excess)
        except StopIteration as error:  # which would quietly end a loop around the allocation
            raise RuntimeError("A low-memory callback raised StopIteration.") from error
        finally:
            self._calling.discard(thread_identity())
            self._checked = self._heap.figures().majors  # a callback may have collected
        return any(excess for _, excess in excesses)

    def check(self) -> None:
        """After any work that may have ended a major."""
        if not self.every or not self._may_call():
            return
        with self._heap.lock:
            figures = self._heap.figures()
            is_news, self._checked = figures.majors != self._checked, figures.majors
        if is_news and self._sound(_live(figures), 0):
            self._sounded = figures.majors

    def after_failure(self, size: int, live_before: int | None) -> int | None:
        """Sound the alarms for an allocation that has failed, and return what was live, to be
        passed to the next call for it. None if it is no use trying again."""
        if not (self.every and self._may_call() and self._control.state is State.UNCLAMPED):
            return None
        figures, least = self._heap.figures(), int(_LEAST_SHARE * self._limit())
        is_stuck = live_before is not None and _live(figures) + BLOCK_SIZE > live_before
        if is_stuck or size > self._heap.ledger.capacity or self._limit() > 1 << 60:
            return None
        if self._sounded != figures.majors or size > least:
            self._sound(_live(figures) + size, max(least, size))
        deadline = time.monotonic() + _PATIENCE
        while self._calling and time.monotonic() < deadline:
            time.sleep(0.001)
        return _live(figures)
