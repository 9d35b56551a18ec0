"""Recording an arena's pauses and memory as the events that docs/introspection.md describes."""

import atexit
import contextlib
import itertools
import os
import warnings
from collections import Counter
from typing import Any

from ..collector.engine import Engine
from ..collector.heap import Heap, Resource, open_heaps
from ..kernel import records
from ..kernel.constants import EVENT_MAJOR, EVENT_SLICE, EVENTS
from ..kernel.library import kernel
from ..memory.limits import process_memory
from . import walks
from .trace_files import file_for

PAUSE_NAMES = ("minor", "slice", "major", "full", "compact")  # by VMK_EVENT_

_PERIOD = 10_000_000  # nanoseconds between samples, while the ledger's figures stay the same
_MOST_TYPES = 12  # in a census
_CENSUS_PATIENCE = 10  # times as long as one took, before the next

_arena_numbers = itertools.count(1)


class Trace(Resource):
    """Records an arena's pauses and memory until it, or the arena, is closed."""

    _noun = "trace"

    def __init__(self, engine: Engine, path: str | os.PathLike[str], is_shared: bool) -> None:
        super().__init__(engine.heap, records.Link())
        engine.heap.check_open()
        self._engine, self._is_internal = engine, True
        self._path, self._is_shared = os.path.abspath(os.fsdecode(path)), is_shared
        self._file = file_for(self._path, is_shared)
        self._number = next(_arena_numbers)
        self._is_named = self._is_writing = False
        self._pauses = engine.heap.figures().pauses  # that have been written
        self._major_start: float | None = None
        self._sampled: dict[str, int] = {}
        self._next_sample = self._next_census = 0
        self._majors = engine.heap.figures().majors  # as of the latest census
        self._open()

    def _attach(self) -> None:
        self._file.users += 1
        self._engine.control.on_review.append(self._sample)
        self._engine.after_work.append(self._after_work)
        self._engine.control.review()

    def _detach(self) -> None:
        if self._sample in self._engine.control.on_review:
            self._engine.control.on_review.remove(self._sample)
            self._file.users -= 1
        # A new list, as another thread may be going through the old one.
        self._engine.after_work = [f for f in self._engine.after_work if f != self._after_work]

    def _close_exclusively(self) -> None:
        self._conclude()
        super()._close_exclusively()

    def flush(self) -> None:
        """Bring the file up to date."""
        self._sample(is_due=True)

    def _conclude(self) -> None:
        self._take_census()
        self.flush()

    def _after_work(self) -> None:
        self._sample()
        with self._heap.lock:
            is_due = (
                self._heap.figures().majors != self._majors and kernel.now() >= self._next_census
            )
            if is_due and not self._heap.busy:
                self._take_census()

    def _take_census(self) -> None:
        """Of Structs and containers alone, as a client's format may be past using."""
        heap, started = self._heap, kernel.now()
        with heap.lock, contextlib.suppress(OSError):  # the next sample will tell of that
            if self.closed or heap.is_nested or self._is_writing or not heap.owner._store.is_used:
                return
            self._majors, sizes = heap.figures().majors, Counter[str]()
            for row in heap.reading(walks.census, heap.owner._store, False):
                sizes[row.type] += row.bytes
            self._next_census = started + _CENSUS_PATIENCE * (kernel.now() - started)
            self.flush()
            if not self.closed:
                largest = dict(sizes.most_common(_MOST_TYPES))
                self._file.write(
                    [self._counter("census", self._file.microseconds(kernel.now()), largest)]
                )

    def label(self, address: int, text: str) -> None:
        """Give an address a name."""
        with self._heap.lock, contextlib.suppress(OSError):  # the next sample will tell of that
            self.flush()
            if not self.closed:
                now, named = kernel.now(), {"address": f"{address:#x}", "label": text}
                event = self._event("label", "i", self._file.microseconds(now), args=named)
                self._file.write([event])

    def _ledger_figures(self) -> dict[str, int]:
        ledger = self._heap.ledger
        sizes = {"reserved": ledger.reserved, "committed": ledger.committed, "spare": ledger.spare}
        return sizes | ({"limit": ledger.commit_limit} if ledger.commit_limit < 1 << 62 else {})

    def _sample(self, is_due: bool = False) -> None:
        with self._heap.lock:
            if self.closed or self._is_writing:  # as when a __del__ interrupts that
                return
            sizes = self._heap.reading(self._ledger_figures)
            unwritten = self._heap.figures().pauses - self._pauses
            is_due = is_due or sizes != self._sampled or unwritten >= EVENTS // 4
            if not is_due and kernel.now() < self._next_sample:
                return
            try:
                self._is_writing = True
                self._write(sizes)
            except OSError as error:  # a full disk is no reason for an allocation to fail
                self._dispose()
                with contextlib.suppress(Warning):
                    warnings.warn(f"The trace has stopped: {error}", RuntimeWarning, stacklevel=2)
            finally:
                self._is_writing = False

    def _event(self, name: str, phase: str, time: float, **more: Any) -> dict[str, Any]:
        return dict(name=name, ph=phase, ts=time, pid=self._file.process, tid=self._number, **more)

    def _counter(self, name: str, time: float, values: dict[str, int]) -> dict[str, Any]:
        return self._event(name, "C", time, id=str(self._number), args=values)

    def _pause_events(self, pause: records.Event) -> list[dict[str, Any]]:
        start, length = self._file.microseconds(pause.start), pause.duration / 1000
        end, name = round(start + length, 3), PAUSE_NAMES[pause.kind]
        sizes = {"condemned": pause.condemned, "survived": pause.survived}
        events = [
            self._event(name, "X", start, cat="pause", dur=length, args=sizes),
            self._counter("heap", end, {"in_use": pause.in_use, "live": pause.live}),
        ]
        if pause.kind == EVENT_SLICE and self._major_start is None:
            self._major_start = start
        elif name in ("major", "full"):
            sliced_from = self._major_start if pause.kind == EVENT_MAJOR else None
            # Asynchronous events, since those on one thread would have to nest exactly.
            span = {"cat": "collection", "id": str(self._number)}
            events.append(self._event("collection", "b", sliced_from or start, **span))
            events.append(self._event("collection", "e", end, **span))
            self._major_start = None
        return events

    def _write(self, sizes: dict[str, int]) -> None:
        history, events = records.History(), []
        figures = self._heap.figures(history)
        if self._file.process != os.getpid():
            self._file, self._is_named = file_for(self._path, self._is_shared), False
            self._file.users += 1
            self._major_start = None
        if not self._is_named:
            events = [self._event("thread_name", "M", 0, args={"name": f"arena {self._number}"})]
        first, self._pauses = max(self._pauses, figures.pauses - EVENTS), figures.pauses
        for number in range(first, figures.pauses):
            events += self._pause_events(history.events[number % EVENTS])
        memory = sizes | {"live": figures.live, "rss": process_memory()[0]}
        now = kernel.now()
        self._file.write([*events, self._counter("memory", self._file.microseconds(now), memory)])
        self._is_named, self._sampled, self._next_sample = True, sizes, now + _PERIOD


def flush(heap: Heap) -> None:
    for resource in list(heap.resources.values()):
        if isinstance(resource, Trace):
            resource._conclude()


@atexit.register
def flush_all() -> None:
    for heap in open_heaps():
        flush(heap)
