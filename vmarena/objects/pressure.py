"""When to collect for the sake of payloads and cycles, which the kernel's own figures miss."""

import ctypes
import gc
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ..collector import policy
from ..collector.control import State
from ..memory.limits import process_memory
from .cycles import CycleCollector
from .foreign import foreign_of
from .store import Store

_LEAST_GROWTH = 32 << 20
_RSS_PERIOD = 0.002  # seconds between looks at the process's size, while payloads are being added
_SECONDS_PER_PAYLOAD = 20e-6  # that looking for cycles takes
_IDLE_PERIOD = 1.0  # the fewest seconds between the looks that only `step` prompts
_IDLE_SHARE = 0.01  # and the most of the time that they take
_MOST_PATIENCE = 64
_LEAST_BATCH = 4096  # payloads between looks, while each look finds cycles
_MOST_SECONDS_PER_PAYLOAD = 4 * _SECONDS_PER_PAYLOAD  # that such looks may cost


def _trim_malloc() -> None:
    """glibc keeps what is freed, which would hide the next growth from the RSS."""
    if sys.platform == "linux" and (trim := getattr(ctypes.PyDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


class Pressure:
    def __init__(self, store: Store) -> None:
        self._engine, self._foreign = store.engine, foreign_of(store)
        self._heap, self._control = store.heap, store.engine.control
        self._cycles = CycleCollector(store)
        self._patience = 1  # doubled by each look for cycles that finds none
        self._has_new_payloads = False
        self._seconds = 0.0  # that the latest look took
        self._weight_limit = self._old_limit = self._allocation_limit = _LEAST_GROWTH
        self._count_limit: float = _LEAST_BATCH
        self._rss_limit: int | None = None
        self._has_grown = False
        self._next_rss_look = 0.0
        self._look_seconds = deque([0.0], maxlen=4)
        self._next_idle_look = time.monotonic() + _IDLE_PERIOD
        self._foreign.before_adding = self._before_adding
        self._engine.make_room = self._after_supply

    def collect_cycles(self, context: int, is_automatic: bool = False) -> bool:
        started, worked, freed = time.monotonic(), time.thread_time(), False
        try:
            self._has_new_payloads = False
            freed = self._cycles.collect(context, is_automatic)
        finally:
            now, figures = time.monotonic(), self._heap.figures()
            is_fruitless = is_automatic and not freed
            self._patience = min(2 * self._patience, _MOST_PATIENCE) if is_fruitless else 1
            growth = max(_LEAST_GROWTH, figures.old, 1024 * len(self._foreign.payloads))
            self._old_limit = figures.old + growth
            self._allocation_limit = figures.allocated + self._patience * growth
            self._seconds = now - started
            batch = max(_LEAST_BATCH, (time.thread_time() - worked) / _MOST_SECONDS_PER_PAYLOAD)
            self._count_limit = math.inf if is_fruitless else len(self._foreign.payloads) + batch
            wait = max(_IDLE_PERIOD, self._seconds / _IDLE_SHARE)
            self._next_idle_look = now + self._patience * wait
        if freed and is_automatic:
            self._engine.run(self._control.ease)
        return freed

    def collect_natively(self, work: Callable[..., object], *arguments: Any) -> None:
        """After `collect_cycles`, which left young the cycles of Python's own that this frees."""
        payloads = self._foreign.payloads
        before = len(payloads)
        self._engine.run(work, *arguments)
        if len(payloads) < before:
            gc.collect(1)

    def _may_collect(self) -> bool:
        is_idle = self._cycles.thread is None and self._control.state is State.UNCLAMPED
        return is_idle and bool(self._foreign.payloads)

    def _before_adding(self) -> None:
        """Collect if payloads have grown enough: in number, in estimated size, or by the RSS."""
        self._has_new_payloads = True
        is_heavy = self._foreign.weight >= self._weight_limit
        if not (is_heavy or self._process_has_grown()):
            if len(self._foreign.payloads) >= self._count_limit and self._may_collect():
                self.collect_cycles(0, is_automatic=True)  # early, so that the stall is short
            return
        if not self._may_collect():
            if self._cycles.thread not in (None, threading.get_ident()):
                time.sleep(_RSS_PERIOD)  # or several threads would outrun the one that collects
            return
        try:
            if not self.collect_cycles(0, is_automatic=True):
                self.collect_natively(self._collect_unless_clamped)
            if not is_heavy:
                _trim_malloc()
        finally:
            weight, native = self._foreign.weight, self._heap.figures().live
            self._weight_limit = weight + max(_LEAST_GROWTH, (weight + native) // 2)
            self._rss_limit, self._has_grown, self._next_rss_look = None, False, 0.0

    def _collect_unless_clamped(self) -> None:
        if self._control.state is State.UNCLAMPED:
            self._control.collect_fully(0)
            self._control.ease()

    def _process_has_grown(self) -> bool:
        now = time.monotonic()
        if now >= self._next_rss_look and len(self._foreign.payloads) >= 4:
            rss = process_memory()[0]
            # A look lets go of the GIL, so it is slow for as long as another thread is busy.
            self._look_seconds.append(seconds := time.monotonic() - now)
            self._next_rss_look = now + seconds + max(_RSS_PERIOD, 10 * min(self._look_seconds))
            self._rss_limit = self._rss_limit or rss + max(2 * _LEAST_GROWTH, rss // 2)
            self._has_grown = rss > self._rss_limit
        return self._has_grown

    def _after_supply(self, context: int, has_failed: bool) -> bool:
        if not self._may_collect():
            return False
        figures = self._heap.figures()
        is_due = figures.old >= self._old_limit or figures.allocated >= self._allocation_limit
        return (has_failed or is_due) and self.collect_cycles(context, is_automatic=True)

    def use_idle_time(self, seconds: float, context: int) -> bool:
        """Dropping a cycle leaves no sign in the arena, so the clock prompts a look too."""
        if not self._may_collect():
            return False
        figures = self._heap.figures()
        cost = _SECONDS_PER_PAYLOAD * len(self._foreign.payloads) + 2 * policy.major_seconds(
            figures
        )
        fits = self._has_new_payloads and seconds >= max(cost, self._seconds)
        is_due = not figures.marking and time.monotonic() >= self._next_idle_look
        return (fits or is_due) and self.collect_cycles(context, is_automatic=True)
