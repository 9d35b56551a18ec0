"""Traces in Chrome's trace-event JSON, as docs/traces.md describes.

Each event is one line, and each write ends with the closing brackets, which the next overwrites.
So the file is whole JSON between writes, and what a crash leaves can still be read line by line.
"""

import atexit
import contextlib
import itertools
import os
import warnings
from typing import Any

from ..collector.control import Control
from ..collector.heap import Resource, open_heaps
from ..kernel import records
from ..kernel.constants import EVENT_MAJOR, EVENT_SLICE, EVENTS
from ..kernel.library import kernel
from ..locks import new_lock
from ..memory.limits import process_memory

FORMAT_VERSION = 1
PAUSE_NAMES = ("minor", "slice", "major", "full", "compact")  # by VMK_EVENT_

_OPENING = b'{"otherData": {"format": "vmarena", "version": %d}, "traceEvents": [' % FORMAT_VERSION
_CLOSING = b"\n]}\n"

_lock = new_lock()
_arena_numbers = itertools.count(1)


class TraceFile:
    """Several arenas may share one, each as a thread of its own."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.process = os.getpid()
        self.users = 0
        self._start: int = kernel.now()
        self._end = len(_OPENING)
        with open(path, "wb") as file:
            file.write(_OPENING + _CLOSING)

    def microseconds(self, nanoseconds: int) -> float:
        return max(nanoseconds - self._start, 0) / 1000

    def write(self, events: list[dict[str, Any]]) -> None:
        import json  # here, as most programs write no trace

        if self.process != os.getpid():  # the file is the parent's
            return
        with _lock, open(self.path, "r+b") as file:
            lines = b",\n".join(json.dumps(event).encode() for event in events)
            text = (b"\n" if self._end == len(_OPENING) else b",\n") + lines
            file.seek(self._end)
            file.write(text + _CLOSING)
            file.truncate()
            self._end += len(text)


_files: dict[str, TraceFile] = {}


def _file_at(path: str, keep: bool) -> TraceFile:
    path = os.path.abspath(path)
    with _lock:
        if path not in _files or not (keep or _files[path].users):
            _files[path] = TraceFile(path)
        return _files[path]


class Trace(Resource):
    """Records an arena's pauses and memory until it, or the arena, is closed."""

    _noun = "trace"

    def __init__(self, control: Control, path: str | os.PathLike[str], shared: bool) -> None:
        """A shared file goes on from where the process's earlier arenas left it."""
        super().__init__(control.heap, records.Link())
        control.heap.check_open()
        self._control, self._is_internal = control, True
        self._file = _file_at(os.fsdecode(path), shared)
        with _lock:
            self._number = next(_arena_numbers)
        self._pauses = control.heap.figures().pauses  # that have been written
        self._major_start: float | None = None
        self._open()

    def _event(self, name: str, phase: str, time: float, **more: Any) -> dict[str, Any]:
        return dict(name=name, ph=phase, ts=time, pid=self._file.process, tid=self._number, **more)

    def _attach(self) -> None:
        self._file.write(
            [self._event("thread_name", "M", 0, args={"name": f"arena {self._number}"})]
        )
        self._file.users += 1
        self._control.on_review.append(self._write)
        self._control.review()

    def _detach(self) -> None:
        if self._write in self._control.on_review:
            self._control.on_review.remove(self._write)
            self._file.users -= 1

    def _close_exclusively(self) -> None:
        self._write()
        super()._close_exclusively()

    def flush(self) -> None:
        """Bring the file up to date."""
        with self._heap.lock:
            if not self.closed:
                self._write()

    def _pause_events(self, pause: records.Event) -> list[dict[str, Any]]:
        start, length = self._file.microseconds(pause.start), pause.duration / 1000
        sizes = {"condemned": pause.condemned, "survived": pause.survived}
        heap = {"in_use": pause.in_use, "live": pause.live}
        events = [
            self._event(PAUSE_NAMES[pause.kind], "X", start, cat="pause", dur=length, args=sizes),
            self._event("heap", "C", start + length, id=self._number, args=heap),
        ]
        if pause.kind == EVENT_SLICE and self._major_start is None:
            self._major_start = start
        elif pause.kind >= EVENT_MAJOR:
            if pause.kind == EVENT_MAJOR:
                began = start if self._major_start is None else self._major_start
                duration = start + length - began
                events.append(self._event("collection", "X", began, cat="collection", dur=duration))
            self._major_start = None
        return events

    def _write(self) -> None:
        history, ledger = records.History(), self._heap.ledger
        figures = self._heap.figures(history)
        first, self._pauses = max(self._pauses, figures.pauses - EVENTS), figures.pauses
        events = []
        for number in range(first, figures.pauses):
            events += self._pause_events(history.events[number % EVENTS])
        memory = {"reserved": ledger.reserved, "committed": ledger.committed, "spare": ledger.spare}
        memory.update(live=figures.live, rss=process_memory()[0])
        if ledger.commit_limit < 1 << 62:
            memory["limit"] = ledger.commit_limit
        now = self._file.microseconds(kernel.now())
        events.append(self._event("memory", "C", now, id=self._number, args=memory))
        try:
            self._file.write(events)
        except OSError as error:  # a full disk is no reason for an allocation to fail
            self._dispose()
            with contextlib.suppress(Warning):
                warnings.warn(f"The trace has stopped: {error}", RuntimeWarning, stacklevel=2)


def traces_of(control: Control) -> list[Trace]:
    return [found for found in list(control.heap.resources.values()) if isinstance(found, Trace)]


@atexit.register
def flush_all() -> None:
    for heap in open_heaps():
        for trace in traces_of(heap.owner._engine.control):
            trace.flush()
