"""The walks and look-ups of the C interface. Steppers run under no lock, so they may ask things."""

import ctypes
from collections.abc import Iterator
from ctypes import c_size_t
from typing import Any

from ..arena import Arena
from ..collector.control import State
from ..collector.pools import Pool
from ..collector.roots import Root
from ..errors import ScanError, StateError
from ..introspect import walks
from ..kernel import records
from ..kernel.library import kernel
from .arguments import arena_at, put, resource_at
from .dispatch import MisuseError, this_thread, with_result, without_result


def _stepper(function: int, arguments: int) -> Any:
    if not function:
        raise MisuseError("the stepper is NULL")
    return ctypes.CFUNCTYPE(None, *[c_size_t] * arguments)(function)


def _check_parked(arena: Arena, what: str) -> None:
    try:
        walks.check_parked(arena._control, what)
    except StateError as error:
        raise MisuseError(str(error).replace("park()", "mps_arena_park")) from None


def _objects(arena: Arena) -> Iterator[tuple[walks.Found, Pool]]:
    pools: dict[int, Pool | None] = {}
    with arena._engine.holding(State.CLAMPED):
        for found in walks.objects(arena._heap):
            if found.space not in pools:
                pools[found.space] = walks.pool_of(arena._heap, found.space)
            if pool := pools[found.space]:
                yield found, pool


@without_result
def mps_addr_fmt(fmt_o: int, arena: int, address: int) -> bool:
    heap = arena_at(arena)._heap
    with heap.lock:
        pool = walks.pool_of(heap, kernel.space_at(heap.address, address, address + 1))
    if pool and pool._format:
        put(fmt_o, pool._format._address)
    return bool(pool and pool._format)


@without_result
def mps_arena_formatted_objects_walk(arena: int, function: int, p: int, s: int) -> None:
    step = _stepper(function, 5)
    for found, pool in _objects(arena_at(arena)):
        if pool._format:
            step(found.address, pool._format._address, pool._address, p, s)


def _objects_in(address: int, what: str) -> tuple[Arena, Iterator[walks.Found]]:
    wanted = resource_at(address, Pool)
    wanted._check_open()
    if wanted._is_manual:
        raise MisuseError("a manual pool has no formatted objects")
    arena = wanted._heap.owner
    _check_parked(arena, what)
    return arena, (found for found, pool in _objects(arena) if pool is wanted)


@without_result
def mps_amc_apply(pool: int, function: int, p: int, s: int) -> None:
    step = _stepper(function, 3)
    for found in _objects_in(pool, "mps_amc_apply")[1]:
        step(found.address, p, s)


@with_result
def mps_pool_walk(pool: int, scan: int, closure: int) -> None:
    if not scan:
        raise MisuseError("the scanner is NULL")
    arena, objects = _objects_in(pool, "mps_pool_walk")
    for found in objects:
        record = ctypes.byref(records.Object(*found))
        if result := kernel.walk_object(arena._heap.address, record, scan, closure):
            raise ScanError("The scanner stopped the walk.", result)


def _locations(root: Root) -> dict[int, list[int]]:
    """Where each value is in a root that is a block of memory, last first."""
    locations: dict[int, list[int]] = {}
    base, limit = root._extent or (0, 0)
    if base and base % 8 == 0:
        words = (c_size_t * ((limit - base) // 8)).from_address(base)[:]
        for i in reversed(range(len(words))):
            locations.setdefault(words[i], []).append(base + 8 * i)
    return locations


@without_result
def mps_arena_roots_walk(address: int, function: int, p: int, s: int) -> None:
    arena, step = arena_at(address), _stepper(function, 4)
    _check_parked(arena, "mps_arena_roots_walk")
    found = arena._heap.exclusively(walks.root_references, arena._heap, this_thread.context)
    locations = {root: _locations(root) for root in {root for root, _ in found}}
    for root, target in found:
        copy, places = c_size_t(target), locations[root].get(target)
        step(places.pop() if places else ctypes.addressof(copy), root._address, p, s)
