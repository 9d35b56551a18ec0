"""An arena's states, and every collection that Python asks of the kernel.

The caller of each method has the heap exclusively. A `context` is a C caller's hot end, or 0.
"""

import ctypes
import enum
import os
from collections.abc import Callable

from .. import checks
from ..errors import ScanError
from ..kernel import records
from ..kernel.constants import (
    BLOCK_SIZE,
    CLAMPED,
    DO_COMPACT,
    DO_FINISH,
    DO_FULL,
    DO_PAUSE,
    DO_START,
    DO_STEP,
    DO_TRANSFORM,
    PARKED,
    TRACKER_NONE,
    UNCLAMPED,
    UNLESS_CLAMPED,
    Result,
)
from ..kernel.library import kernel
from ..memory import credit, limits
from . import policy
from .heap import Heap
from .scanners import python_roots, with_python_roots


class State(enum.Enum):
    UNCLAMPED = UNCLAMPED
    CLAMPED = CLAMPED
    PARKED = PARKED


def _stress_rate() -> int:
    text = os.environ.get("VMARENA_STRESS") or "0"
    if not (text.isascii() and text.isdigit()):
        raise ValueError(f"VMARENA_STRESS must be a whole number, such as 1, not {text!r}")
    return min(int(text), 1 << 20)


def _markers() -> int:
    text = os.environ.get("VMARENA_MARKERS")
    if text and text not in ("1", "2"):
        raise ValueError(f"VMARENA_MARKERS must be 1 or 2, not {text!r}")
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(text) if text else min(usable or 1, 2)


def _nanoseconds(seconds: float) -> int:
    return checks.WORD_MAX if seconds > 1e6 else int(seconds * 1e9)


class Control:
    def __init__(self, heap: Heap, pause_time: float) -> None:
        self.heap = heap
        self.plan = records.Plan(markers=_markers())
        self.pause_time = pause_time
        self.stress = _stress_rate()
        self.has_credit = False
        self.retries = 0  # of searches for room that were interrupted and failed, in a row
        self.warn_at: int | None = None  # set while collect() is what left the arena parked
        self.check: Callable[[int], object] | None = None  # verifies the heap, given a context
        self.on_review: list[Callable[[], None]] = []  # the traces
        self.least_alarm: Callable[[], int] = lambda: checks.WORD_MAX  # bytes live that sound one
        self._container_limit = limits.container_limit()
        self._activity_at_major = (0, 0)

    # ---- Planning ----

    def _ceiling(self, figures: records.Figures, capacity: int) -> int:
        """The rest of the process has its share of a container's limit."""
        if self._container_limit is None:
            return capacity
        in_use: int = figures.young + figures.old + figures.manual
        if 8 * in_use + policy.MOST_NURSERY < self._container_limit // 8:
            return min(capacity, self._container_limit // 2)
        others = max(limits.container_use() - self.heap.ledger.resident, 0)
        return min(capacity, max(self._container_limit * 13 // 16 - others, in_use))

    def review(self) -> records.Figures:
        """Give the kernel a plan for the heap as it is now."""
        heap, plan = self.heap, self.plan
        figures = heap.figures()
        capacity = heap.ledger.capacity
        has_tracker = heap.tracker.code != TRACKER_NONE and not figures.untracked
        given = policy.Circumstances(capacity, self._ceiling(figures, capacity), has_tracker)
        policy.fill_plan(plan, figures, given)
        plan.pause_time = _nanoseconds(self.pause_time)
        plan.live_high = min(plan.live_high, max(self.least_alarm() - figures.manual, 0))
        if self.has_credit:
            rungs = policy.ladder(given, self.stress)
            plan.rungs, plan.rung_count = ctypes.addressof(rungs), len(rungs)
            plan.most_occupied = policy.most_occupied(capacity)
            plan.sparse = policy.SPARSE_SIXTEENTHS[-1] * BLOCK_SIZE // 16
        plan.has_scanners = bool(python_roots(heap))
        plan.tracing = bool(self.on_review)
        plan.stress = self.stress
        if self.stress:
            plan.nursery_min = plan.nursery_max = policy.stress_interval(figures, self.stress)
            if figures.flips // 16 % 2:  # half the time, wide objects are packed
                plan.most_waste = 0
        kernel.set_plan(heap.address, ctypes.byref(plan))
        for listener in list(self.on_review):
            listener()
        return figures

    def ease(self) -> None:
        """There may be room again, so the kernel should ask before it makes do."""
        self.plan.at_limit = self.plan.scavenge = False
        if self.has_credit and not self.heap.ledger.credit:  # the limit has changed
            credit.extend(self.heap.ledger)
        self.review()

    def extend_credit(self) -> None:
        """C has been given something in the arena, so there may be workers."""
        credit.extend(self.heap.ledger)
        if not self.has_credit:
            self.has_credit = True
            self.review()

    def set_pause_time(self, seconds: float) -> None:
        self.pause_time = seconds

    # ---- States ----

    @property
    def state(self) -> State:
        """The kernel keeps it, since a worker may change it."""
        return State(self.heap.figures().state)

    def expose(self, context: int) -> None:
        self.enter(State.PARKED, context)
        self.enter(State.CLAMPED)

    def enter(self, state: State, context: int = 0) -> None:
        heap = self.heap
        if state is not State.PARKED:
            self.warn_at = None
        kernel.set_state(heap.address, CLAMPED if state is State.PARKED else state.value)
        if state is State.PARKED and heap.figures().marking:
            if self.is_held_up:
                heap.unnested(lambda: heap.exclusively(self._finish_parking))
            self.flip(DO_FINISH, 0, context, is_asked=True)
        kernel.set_state(heap.address, state.value)
        self.review()

    def _finish_parking(self) -> None:
        if self.state is State.PARKED:
            self.enter(State.PARKED)

    # ---- Collecting ----

    @property
    def is_held_up(self) -> bool:
        """Whether this thread has interrupted work that counts on there being no flip."""
        return self.heap.is_nested and bool(self.plan.is_inspected or python_roots(self.heap))

    def flip(self, action: int, amount: int, context: int, is_asked: bool = False) -> None:
        """One that the program did not ask for gives way if the arena has just been clamped."""
        heap, action = self.heap, action if is_asked else action + UNLESS_CLAMPED
        if self.is_held_up:
            return
        with_python_roots(heap, lambda: kernel.collect(heap.address, action, amount, context))
        if self.stress and self.check:
            self.check(context)

    def _check_scanners(self) -> None:
        if result := self.heap.figures().scan_result:
            name = f"MPS_RES_{Result(result).name}" if result in list(Result) else str(result)
            raise ScanError(
                f"A scanner returned {name}, so what it might refer to was kept.", result
            )

    def start_major(self, is_due: bool) -> None:
        self._activity_at_major = self._activity()
        kernel.collect(self.heap.address, DO_START + UNLESS_CLAMPED, is_due, 0)

    def pause(self, context: int) -> None:
        """The pause that allocation has earned."""
        if self.state is not State.UNCLAMPED:
            return
        if self.stress:
            figures = self.heap.figures()
            if figures.flips % 32 == 31:
                self.collect_fully(context)
            elif figures.flips % 8 == 3 and not figures.marking:
                self.start_major(is_due=True)
        self.flip(DO_PAUSE, 0, context)

    def collect_fully(self, context: int, desperate: bool = False, is_asked: bool = False) -> None:
        """A whole major, and then as much compaction as is worth while."""
        self.flip(DO_FULL, 0, context, is_asked)
        self._activity_at_major = self._activity()
        if not self.heap.figures().scan_result:
            self._compact(context, desperate, is_asked)

    def _compact(self, context: int, desperate: bool, is_asked: bool) -> None:
        """With little room to copy into this takes rounds, each of which frees room for more."""
        heap = self.heap
        while True:
            blocks = (ctypes.c_size_t * 16)()
            kernel.occupancy(heap.address, blocks)
            before = heap.figures()
            chosen = policy.evacuation(blocks[:], before.kept, desperate)
            if self.stress and any(blocks):
                chosen = checks.WORD_MAX, before.live
            if not chosen:
                return
            most_live, copied = chosen
            heap.ledger.supply(copied - before.budget)
            had_room = heap.figures().budget >= copied
            self.flip(DO_COMPACT, most_live, context, is_asked)
            if had_room or heap.figures().kept >= before.kept:
                return

    def collect(self, context: int) -> None:
        """As the specification has it: as small as can be, and parked."""
        heap = self.heap
        if self.is_held_up:
            heap.unnested(lambda: heap.exclusively(self._collect_and_stay))
            self.enter(State.PARKED)
            return
        self.enter(State.CLAMPED)
        try:
            self.collect_fully(context, is_asked=True)
            kernel.set_state(heap.address, PARKED)
        finally:
            self.shrink()
        self._check_scanners()

    def _collect_and_stay(self) -> None:
        state = self.state
        self.collect(0)
        self.enter(state)

    def shrink(self) -> None:
        """After the full collection that the program asked for."""
        self.heap.ledger.reclaim(0)
        figures = self.heap.figures()
        self.warn_at = max(2 * (figures.young + figures.old + figures.manual), policy.MIB)
        self.ease()

    def transform(self, pairs: dict[int, int], context: int) -> bool:
        """Replace the references to each key, unless one is ambiguous. The arena is parked."""
        words = [word for pair in sorted(pairs.items()) for word in pair]
        array = (ctypes.c_size_t * len(words))(*words)
        record = records.Transform(ctypes.addressof(array), len(pairs))
        self.flip(DO_TRANSFORM, ctypes.addressof(record), context, is_asked=True)
        return bool(record.is_applied)

    def start_collect(self) -> None:
        """This replaces a running major, unless the heap has waited too long for one to end."""
        self.enter(State.UNCLAMPED)
        if policy.is_major_overdue(self.plan, self.heap.figures()):
            self.flip(DO_FINISH, 0, 0)
            self.review()
        self.start_major(is_due=False)

    def _activity(self) -> tuple[int, int]:
        figures = self.heap.figures()
        return figures.allocated + figures.young, figures.unpinned

    def step(self, interval: float, multiplier: float, context: int) -> bool:
        if self.state is not State.UNCLAMPED:
            self.enter(State.CLAMPED)
            return False
        if self.is_held_up:
            return False
        figures = self.heap.figures()
        if not figures.marking:
            idle_time = interval * multiplier if interval and multiplier else 0.0
            if not policy.is_major_due(self.plan, figures) and (
                self._activity() == self._activity_at_major
                or policy.major_seconds(figures) >= idle_time
            ):
                return self._give_back() if idle_time else False
            self.start_major(is_due=True)
        self.flip(DO_STEP, _nanoseconds(interval), context)
        if not self.heap.figures().marking:
            self._activity_at_major = self._activity()
            self.heap.ledger.reclaim(0)
        self.ease()
        self._check_scanners()
        return True

    def _give_back(self) -> bool:
        if not self.heap.ledger.is_virtual or not self.heap.ledger.purge():
            return False
        self.ease()
        return True
