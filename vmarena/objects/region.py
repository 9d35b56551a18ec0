"""The part of Python's heap that only payloads seem to reach.

This is a guess, made while other threads run. Python's own collector has the last word, so a wrong
guess costs time and nothing else.
"""

import gc
import sys
import types
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

from ..collector.engine import Engine
from ..collector.heap import Heap
from .foreign import shallow_size
from .handles import Handle
from .makers import Makers
from .store import Store

# The search looks inside none of these: they lead to all of Python's heap, or all of an arena's.
_OPAQUE = (types.ModuleType, Handle, Heap, Engine, Store, Makers)


def _by_id(objects: list[Any]) -> dict[int, Any]:
    return dict(zip(map(id, objects), objects, strict=True))


def _referents(objects: Iterable[Any]) -> list[Any]:
    objects = list(objects)
    clear = {kind: not issubclass(kind, _OPAQUE) for kind in set(map(type, objects))}
    return gc.get_referents(*compress(objects, map(clear.__getitem__, map(type, objects))))


def _spread(starts: list[Any], admit: Callable[[set[int]], set[int]]) -> dict[int, Any]:
    """All that `starts` reach through objects whose ids `admit` lets by."""
    found: dict[int, Any] = {}
    while starts:
        level = _by_id(starts)
        fresh = {key: level[key] for key in admit(set(level)) if key not in found}
        found.update(fresh)
        starts = _referents(fresh.values())
    return found


def _reference_counts(objects: dict[int, Any]) -> Iterable[int]:
    return map(sys.getrefcount, objects.values())


(_OWN_REFERENCES,) = _reference_counts({0: object()})


def find_region(store: Store, payloads: dict[int, Any], tokens: Iterable[int]) -> list[Any]:
    modules = list(sys.modules.values())
    namespaces = {id(referent) for referent in gc.get_referents(*modules)}
    starts = list(map(payloads.get, tokens))
    region = _spread(starts, lambda keys: keys - namespaces)
    inward = Counter(map(id, starts))
    del starts
    inward.update(map(id, _referents(region.values())))
    inward.update(key for key in region if is_handle_of(store, region[key]))  # the table of pins
    counts = zip(region, _reference_counts(region), strict=True)
    outside = [region[key] for key, count in counts if count - _OWN_REFERENCES > inward[key]]
    live = _spread(outside, lambda keys: {key for key in keys if key in region})
    return [found for key, found in region.items() if key not in live]


def is_handle_of(store: Store, value: Any) -> bool:
    return issubclass(type(value), Handle) and value._vm_store is store


def region_size(region: list[Any]) -> int:
    return sum(map(shallow_size, region))
