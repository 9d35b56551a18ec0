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
        self._failure: tuple[int, int] | None = None  # what was live, and the majors by then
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
        finally:
            self._calling.discard(thread_identity())
        return any(excess for _, excess in excesses)

    def check(self) -> None:
        """After any work that may have ended a major."""
        if not self.every or not self._may_call():
            return
        with self._heap.lock:
            figures = self._heap.figures()
            is_news, self._checked = figures.majors != self._checked, figures.majors
        if is_news and self._failure and _live(figures) + BLOCK_SIZE <= self._failure[0]:
            self._failure = None
        if is_news and self._sound(_live(figures), 0):
            self._sounded = figures.majors

    def after_failure(self, size: int) -> bool:
        """Whether to collect and try again: for as long as the callbacks go on freeing memory."""
        if not (self.every and self._may_call() and self._control.state is State.UNCLAMPED):
            return False
        if size > self._heap.ledger.capacity or self._limit() > 1 << 60:
            return False
        deadline = time.monotonic() + _PATIENCE
        while self._calling and time.monotonic() < deadline:
            time.sleep(0.001)
        figures, least = self._heap.figures(), int(_LEAST_SHARE * self._limit())
        if failure := self._failure:
            is_untried = figures.majors == failure[1]  # as another thread has only just had them
            self._failure = failure if is_untried else None
            return bool(is_untried)
        if self._sounded != figures.majors or size > least:
            self._sound(_live(figures) + size, max(least, size))
        self._failure = _live(figures), self._heap.figures().majors
        return True
