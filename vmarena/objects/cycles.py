"""Freeing cycles that run through both heaps. docs/design.md gives the steps."""

import gc
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from ..collector.control import State
from ..interrupts import then
from ..locks import without_python_collector
from .foreign import foreign_of
from .region import are_sealed_off, guess_region, handles_among
from .store import Store
from .trial import Trial, make_young

# Each but the last may be spoiled by finalizers: Python's, then the arena's, then those they made.
_ROUNDS = 5


class _Run(NamedTuple):
    thread: int
    context: int
    is_automatic: bool  # so it gives way if the arena is clamped


_runs: "dict[CycleCollector, _Run]" = {}


class CycleCollector:
    def __init__(self, store: Store) -> None:
        self._store, self._foreign = store, foreign_of(store)
        self._heap, self._control = store.heap, store.engine.control

    @property
    def thread(self) -> int | None:
        """The one that is collecting now."""
        run = _runs.get(self)
        return run.thread if run else None

    def collect(self, context: int, is_automatic: bool) -> bool:
        """True if some were freed, by a full collection. The caller holds no lock. This does not
        wait for another thread, whose finalizers may be waiting for this one."""
        run = _Run(threading.get_ident(), context, is_automatic)

        def begin() -> bool:
            if not self._foreign.payloads or _runs.setdefault(self, run) is not run:
                return False
            return without_python_collector(self._rounds)  # which would make the mirror old

        freed = then(lambda: self.end(run), begin)
        if freed:
            gc.collect(1)  # for the garbage's own cycles, which the trial left there
        return freed

    def end(self, run: _Run) -> None:
        if _runs.get(self) is run:
            self._end_trial()
            del _runs[self]

    def _end_trial(self) -> None:
        with self._heap.lock:
            if trial := self._store.observer:
                trial.take_back()
            self._store.observer, self._control.may_compact = None, True

    def _exclusively(self, work: Callable[..., Any], *arguments: Any) -> Any:
        def work_if_allowed() -> Any:
            is_held = _runs[self].is_automatic and self._control.state is not State.UNCLAMPED
            return None if is_held else work(*arguments)

        return self._heap.exclusively(work_if_allowed)

    def _rounds(self) -> bool:
        """Later rounds keep to the first one's garbage, as other threads may be making more."""
        tokens = list(self._foreign.payloads)
        for _ in range(_ROUNDS):
            trial = self._judge(tokens)
            if not trial or not trial.dead_handles:
                return False
            tokens = trial.dead_tokens
            freed = are_sealed_off(self._store, tokens, trial.dead_handles)
            freed = freed and self._exclusively(trial.execute)
            self._end_trial()
            del trial
            self._foreign.deliver()
            if freed:
                return True
        return False

    def _judge(self, tokens: list[int]) -> Trial | None:
        most_edges = 0
        while True:
            region = guess_region(self._store, tokens)
            most_edges = max(most_edges, 4 * (len(region) + len(tokens)) + 4096)
            trial: Trial | None = self._exclusively(self._begin, region, most_edges)
            region.clear()  # under no lock, as it may be the last to hold something with a __del__
            if trial and trial.is_lent:
                gc.collect(0)
                self._heap.exclusively(trial.take_back)
                trial.forget_own_touches()
                return trial
            if not trial or trial.edge_count <= most_edges:
                return None
            # A big native graph is often a live one, so leave out the payloads that roots reach.
            unreached = [token for token in tokens if token in trial.boxes]
            most_edges *= 8 if len(unreached) == len(tokens) else 2
            tokens = unreached

    def _begin(self, region: list[Any], most_edges: int) -> Trial | None:
        store = self._store
        if not (suspects := set(map(id, handles_among(store, region)))):
            make_young(region)  # for the sake of its own cycles, should their boxes now die
            return None
        pins = [pin for pin, holder in store.pins.holders.copy().items() if id(holder) in suspects]
        trial = store.observer = Trial(store, pins, _runs[self].context)
        self._control.may_compact = False  # the mirror goes by address
        if trial.survey(most_edges + len(pins)):
            trial.lend()
            make_young(region)
            trial.let_go()
        return trial


def _end_other_threads_runs() -> None:
    for collector, run in list(_runs.items()):
        if run.thread != threading.get_ident():
            collector.end(run)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_end_other_threads_runs)
