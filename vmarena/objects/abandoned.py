"""Closing the arenas that a program drops.

An arena is always cyclic garbage, and the finalizers of the same garbage may still use its handles.
So it is closed only when Python's collection, and with it each of those finalizers, has ended.
"""

import gc
from collections.abc import Callable
from typing import Any

_waiting: list[Callable[[], None]] = []


def _close_waiting(phase: str, details: dict[str, Any]) -> None:
    while _waiting:
        _waiting.pop()()


def close_after_collection(close: Callable[[], None]) -> None:
    _waiting.append(close)
    if _close_waiting not in gc.callbacks:
        gc.callbacks.append(_close_waiting)
