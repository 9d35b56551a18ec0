"""Tracing every arena, because the environment or a C client's telemetry filter asks for it."""

import os

from ..collector.engine import Engine
from ..collector.heap import open_heaps
from ..locks import new_lock
from .traces import Trace

DEFAULT_PATH = "vmarena-trace.json"

_lock = new_lock()
_filter = 0


def follow(engine: Engine) -> None:
    """Start or stop this arena's automatic trace, as things now stand."""
    path = os.environ.get("VMARENA_TRACE") or (DEFAULT_PATH if _filter else None)
    heap = engine.heap
    with heap.lock:
        trace = heap.services.get(Trace)
        if path and not trace and not heap.closed:
            heap.services[Trace] = Trace(engine, path, is_shared=True)
        elif trace and not path:
            heap.services.pop(Trace).close()


def control_filter(reset_mask: int, flip_mask: int) -> int:
    """Clear some bits of the filter, then invert some. Returns the filter as it was. If this raises
    it puts those bits back, since C makes the call again."""
    global _filter
    changed = 0
    try:
        with _lock:
            before, changed = _filter, (_filter & reset_mask) ^ flip_mask
            _filter ^= changed
        for heap in open_heaps():
            follow(heap.owner._engine)
    except BaseException:
        with _lock:
            _filter ^= changed
        raise
    return before
