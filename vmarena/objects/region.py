"""The part of Python's heap that only payloads reach."""

import contextlib
import gc
import sys
import types
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, starmap
from typing import Any
from weakref import getweakrefcount

from ..collector.engine import Engine
from ..collector.heap import Heap
from ..collector.pins import Pins
from .foreign import Foreign, foreign_of
from .handles import Handle
from .makers import Makers
from .store import Store

# A search looks inside none of these: they lead to all of Python's heap, or all of an arena's.
_OPAQUE = (types.ModuleType, Handle, Heap, Engine, Pins, Store, Foreign, Makers)
_SMALL = 20_000  # objects, which cost less to search than every module's variables do to list

Objects = dict[int, Any]  # by id


class _TooMany(Exception):
    pass


def _by_id(objects: list[Any]) -> Objects:
    return dict(zip(map(id, objects), objects, strict=True))


def _of_kind(objects: Iterable[Any], wanted: Callable[[type], bool]) -> Iterator[Any]:
    objects = list(objects)
    kinds = list(map(type, objects))
    # By id, as a metaclass may have its own idea of equality.
    verdicts = {key: wanted(kind) for key, kind in _by_id(kinds).items()}
    return compress(objects, map(verdicts.__getitem__, map(id, kinds)))


def _transparent(objects: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(_of_kind(objects, lambda kind: not issubclass(kind, _OPAQUE)))


def handles_among(store: Store, objects: Iterable[Any]) -> list[Any]:
    handles = _of_kind(objects, lambda kind: issubclass(kind, Handle))
    return [handle for handle in handles if handle._vm_store is store]


def spread(starts: list[Any], admit: Callable[[int], bool], most: int = sys.maxsize) -> Objects:
    """The containers that `starts` reach through those whose ids `admit` lets by."""
    found: Objects = {}
    while starts:
        if (most := most - len(starts)) < 0:
            raise _TooMany
        level = _by_id(starts)
        fresh = {key: level[key] for key in filter(admit, level) if key not in found}
        found.update(fresh)
        starts = list(filter(gc.is_tracked, gc.get_referents(*_transparent(fresh.values()))))
    return found


def namespaces_of(store: Store) -> list[Any]:
    """Dicts that are certainly alive, and lead to too much."""
    modules = [module for module in list(sys.modules.values()) if type(module) is types.ModuleType]
    return [store.pins.holders, *map(vars, modules)]


def _reached(store: Store, tokens: list[int]) -> Objects:
    starts = list(filter(gc.is_tracked, map(foreign_of(store).payloads.get, tokens)))
    namespaces = namespaces_of(store)
    alive = set(map(id, namespaces))
    if len(starts) < _SMALL // 16:
        with contextlib.suppress(_TooMany):
            return spread(starts, lambda key: key not in alive, _SMALL)
    alive.update(map(id, gc.get_referents(*namespaces[1:])))
    return spread(starts, lambda key: key not in alive)


def _reference_counts(objects: Objects) -> Iterator[int]:
    return map(sys.getrefcount, objects.values())


(_OWN_REFERENCES,) = _reference_counts({0: object()})


def _shared(store: Store, region: Objects, tokens: list[int], held: list[Any]) -> list[Any]:
    """Those to which something refers beside the region, these boxes, their pins and `held`."""
    inner = _transparent(region.values())
    steps = (
        chain.from_iterable(starmap(gc.get_referents, [inner])),
        map(foreign_of(store).payloads.get, tokens),
        _reference_counts(region),
        map(getweakrefcount, region.values() if held else ()),
    )
    referents: list[Any] = []
    counts: list[int] = []
    weak_counts: list[int] = []
    # No bytecode runs in this line, so it sees one moment whatever other threads do.
    deque(map(list.extend, (referents, referents, counts, weak_counts), steps), maxlen=0)  # type: ignore[arg-type]
    # Each reference counts twice, as `referents` has it too. `inner`, or for a handle the table of
    # pins, has one more; and what has neither is opaque, so it matters to nothing.
    inward, is_held = Counter(map(id, referents)).get, set(map(id, held)).__contains__
    shared = [
        found
        for (key, found), count in zip(region.items(), counts, strict=True)
        if count - _OWN_REFERENCES > 2 * inward(key, 0) + 1 + is_held(key)
    ]
    return [*shared, *compress(region.values(), weak_counts)]


def _remove(region: Objects, alive: list[Any]) -> None:
    deque(map(region.pop, spread(alive, region.__contains__)), maxlen=0)


def guess_region(store: Store, tokens: list[int]) -> list[Any]:
    """What nothing but the payloads of these boxes seems to reach. Other threads may spoil the
    guess, which then costs time and nothing else."""
    region = _reached(store, tokens)
    _remove(region, _shared(store, region, tokens, []))
    return list(region.values())


def are_sealed_off(store: Store, tokens: list[int], handles: list[Any]) -> bool:
    """Whether it is certain that no code can get at these handles again except through these
    boxes: not by a reference, a weak reference, or a finalizer that has yet to run."""
    region = _reached(store, tokens)
    while True:
        finalizable = _of_kind(region.values(), lambda kind: hasattr(kind, "__del__"))
        exposed = [found for found in finalizable if not gc.is_finalized(found)]
        del finalizable
        exposed += _shared(store, region, tokens, handles)
        if not exposed:
            return all(map(region.__contains__, map(id, handles)))
        _remove(region, exposed)
        del exposed
