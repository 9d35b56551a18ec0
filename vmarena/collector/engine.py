"""The way in for whatever may collect: it takes the lock, and settles up once that is free."""

import contextlib
import ctypes
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ..errors import CommitLimitError, ResourceError
from ..interrupts import complete
from ..kernel.constants import APPEAL_SHORTAGE, NEEDS_BUDGET, NEEDS_REVIEW
from ..kernel.library import kernel
from ..locks import thread_identity
from .alarms import Alarms
from .control import Control, State
from .heap import Heap, open_heaps
from .supply import hear_appeals, supply

T = TypeVar("T")


def _level_of_caller() -> int:
    """The stack level of the nearest frame that is the program's."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("vmarena."):
        level, frame = level + 1, frame.f_back
    return level


class Engine:
    def __init__(self, heap: Heap, pause_time: float) -> None:
        self.heap = heap
        self.control = Control(heap, pause_time)
        self.alarms = Alarms(self.control)
        self.after_work: list[Callable[[], object]] = [self.alarms.check]  # run under no lock
        # Follows each supply, given its context and whether it failed. True if it freed something.
        self.make_room: Callable[[int, bool], bool] = lambda context, has_failed: False
        self._holds: dict[tuple[int, object], State] = {}  # each key begins with its thread
        self._state_before_holds = State.UNCLAMPED

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            return self.heap.exclusively(work, *arguments)
        finally:
            if not self.heap.closed:
                for listener in self.after_work:
                    listener()

    def supply(self, need: int, space: int, size: int, context: int = 0) -> None:
        control = self.control
        outgrown = self.heap.exclusively(self._has_outgrown_parking, size) if control.warn_at else 0
        if outgrown:
            warnings.warn(
                "The arena has doubled in size since collect() left it parked, and nothing is "
                "collected until release() is called.",
                RuntimeWarning,
                stacklevel=_level_of_caller(),
            )
        live = None  # as of the latest failure, once the program has been asked to drop something
        while True:
            try:
                self.run(supply, control, need, space, size, context, bool(context))
            except (CommitLimitError, ResourceError):
                if self.make_room(context, True):
                    return
                if (live := self.alarms.after_failure(size, live)) is None:
                    raise
            else:
                self.make_room(context, False)
                if live is None or self.heap.reading(
                    kernel.has_room, self.heap.address, space, size
                ):
                    return

    def _supply_by_alarms(self, size: int) -> bool:
        with contextlib.suppress(CommitLimitError, ResourceError):
            if self.alarms.every:
                self.supply(NEEDS_BUDGET, 0, size)
                return True
        return False

    def hear_appeals(self, context: int) -> bool:
        """For the steward. True if a worker that ran short should try again."""
        shortage = ctypes.c_size_t()
        if not (appeals := kernel.take_appeals(self.heap.address, ctypes.byref(shortage))):
            return False
        has_room = self.run(hear_appeals, self.control, appeals, shortage.value)
        if appeals & APPEAL_SHORTAGE:
            return (
                has_room or self.make_room(context, True) or self._supply_by_alarms(shortage.value)
            )
        self.supply(NEEDS_REVIEW, 0, 0)
        return False

    def _has_outgrown_parking(self, request: int) -> bool:
        if self.control.state is State.UNCLAMPED:  # as a worker may have left it
            self.control.warn_at = None
        figures, warn_at = self.heap.figures(), self.control.warn_at
        if not warn_at or figures.old + figures.young + figures.manual + request < warn_at:
            return False
        self.control.warn_at = None
        return True

    @contextlib.contextmanager
    def holding(self, state: State) -> Iterator[None]:
        """Keep the arena at least this still, however such blocks overlap among threads."""
        hold = thread_identity(), object()

        def begin() -> None:
            if not self._holds:
                self._state_before_holds = self.control.state
            self._holds[hold] = state
            self._enter_stillest(self.control.state, *self._holds.values())

        def let_go() -> None:
            if hold in self._holds and not self.heap.closed:
                self.run(self._end, hold)

        try:
            self.run(begin)
            yield
            let_go()
        except BaseException:  # perhaps Ctrl-C, in `let_go` itself
            complete(let_go)
            raise

    def _end(self, hold: tuple[int, object]) -> None:
        if hold in self._holds:
            others = [state for other, state in self._holds.items() if other is not hold]
            self._enter_stillest(self._state_before_holds, *others)
            del self._holds[hold]

    def end_other_threads_holds(self) -> None:
        for hold in list(self._holds):
            if hold[0] != thread_identity():
                self._end(hold)

    def _enter_stillest(self, *states: State) -> None:
        self.control.enter(State(max(state.value for state in states)))


def _after_fork_in_child() -> None:
    """A thread that the child lacks would never leave its `with`."""
    for heap in open_heaps():
        if not heap.busy:
            heap.exclusively(heap.owner._engine.end_other_threads_holds)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork_in_child)
