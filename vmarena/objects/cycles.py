"""Freeing cycles that run through both heaps, and deciding when payloads call for a collection."""

import gc
import os
import threading
import time
from collections.abc import Iterable
from typing import Any

from ..collector.control import State
from ..interrupts import complete
from ..memory.limits import process_memory
from .foreign import Foreign
from .region import find_region, is_handle_of, region_size
from .store import Store
from .trial import Trial

_LEAST_PRESSURE = 32 << 20
_RSS_PERIOD = 0.002  # seconds between looks at the process's size, while payloads are being added
_ROUNDS = 4


class CycleCollector:
    def __init__(self, store: Store, foreign: Foreign) -> None:
        self._store, self._foreign = store, foreign
        self._heap, self._control = store.heap, store.engine.control
        self._running = threading.Lock()
        self._process = os.getpid()
        self._weight_limit = _LEAST_PRESSURE
        self._rss_limit: int | None = None
        self._next_look = 0.0

    # ---- Pressure ----

    def relieve(self) -> None:
        """Collect if payloads have grown enough, by their estimated size or by the process's."""
        if self._control.state is not State.UNCLAMPED:
            return
        if self._foreign.weight < self._weight_limit and not self._process_has_grown():
            return
        try:
            if not self.collect(0):
                self._store.engine.run(self._collect_natively)
        finally:
            weight, native = self._foreign.weight, self._heap.figures().live
            self._weight_limit = weight + max(_LEAST_PRESSURE, (weight + native) // 2)
            self._rss_limit = None

    def _collect_natively(self) -> None:
        if self._control.state is State.UNCLAMPED:
            self._control.collect_fully(0)
            self._control.ease()

    def _process_has_grown(self) -> bool:
        now = time.monotonic()
        if now < self._next_look or len(self._foreign.payloads) < 4:
            return False
        self._next_look = now + _RSS_PERIOD
        rss = process_memory()[0]
        self._rss_limit = self._rss_limit or rss + max(2 * _LEAST_PRESSURE, rss // 2)
        return rss > self._rss_limit

    # ---- Collecting ----

    def collect(self, context: int) -> bool:
        """True if some were freed, by a full collection. The caller holds no lock."""
        if self._process != os.getpid():
            self._after_fork()
        if not self._foreign.payloads or self._running.locked():
            return False
        with self._running:
            collecting = gc.isenabled()
            try:
                gc.disable()  # or it would make the mirror old
                freed = self._rounds(context)
            finally:
                if collecting:
                    gc.enable()
        if freed:
            gc.collect(1)  # for the garbage's own cycles, which the trials left there
        return freed

    def _after_fork(self) -> None:
        """The thread that was running a trial may not be here."""
        self._process, self._running = os.getpid(), threading.Lock()
        self._end_trial()

    def _rounds(self, context: int) -> bool:
        """The first trial runs finalizers, which may bring garbage back; the next sees if they did.
        Native finalizers do the same in their turn, and then it takes another."""
        tokens: Iterable[int] = list(self._foreign.payloads)
        for attempt in range(_ROUNDS):
            try:
                trial = self._judge(tokens, context, is_first=attempt == 0)
                if not trial or not trial.dead_pins:
                    return False
                freed = attempt > 0 and self._heap.exclusively(trial.execute)
            finally:
                complete(self._end_trial)
            self._foreign.deliver()
            if freed:
                return True
            tokens = trial.dead_tokens
        return False

    def _end_trial(self) -> None:
        with self._heap.lock:
            if self._store.observer:
                self._store.observer.take_back()
            self._store.observer, self._control.may_compact = None, True

    def _judge(self, tokens: Iterable[int], context: int, is_first: bool) -> Trial | None:
        most_edges = 0
        while True:
            tokens = list(tokens)
            region = find_region(self._store, self._foreign.payloads, tokens)
            if is_first:
                self._foreign.least_weight = max(region_size(region) // max(len(tokens), 1), 256)
                is_first = False
            most_edges = max(most_edges, 4 * (len(region) + len(tokens)) + 4096)
            trial, is_lent = self._heap.exclusively(self._begin, region, most_edges, context)
            if trial and is_lent:
                trial.judge(region)
                self._heap.exclusively(trial.take_back)
                return trial
            if not trial or trial.edge_count <= most_edges:
                return None
            # A big native graph is often a live one. Leave out the payloads that roots reach, and
            # only if there are none make room for it.
            unreached = [token for token in tokens if token in trial.boxes]
            if len(unreached) == len(tokens):
                most_edges *= 8
            tokens = unreached
            del region

    def _begin(self, region: list[Any], most_edges: int, context: int) -> tuple[Trial | None, bool]:
        store = self._store
        suspects = {id(found) for found in region if is_handle_of(store, found)}
        if not suspects:
            return None, False
        pins = [pin for pin, holder in list(store.pins.holders.items()) if id(holder) in suspects]
        trial = store.observer = Trial(store, pins, context)
        self._control.may_compact = False  # the mirror goes by address
        if not trial.survey(most_edges + len(pins)):
            return trial, False
        trial.lend()
        return trial, True
