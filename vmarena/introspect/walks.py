"""Listing objects and references. The caller of each function has the heap exclusively."""

import ctypes
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from ..collector.control import Control, State
from ..collector.heap import Heap
from ..collector.pools import Pool
from ..collector.roots import Root, kernel_roots
from ..collector.scanners import with_python_roots
from ..errors import StateError
from ..interrupts import then
from ..kernel import records
from ..kernel.constants import BLOCK_SIZE, STRUCTS
from ..kernel.library import kernel
from ..objects.handles import word_at
from ..objects.shapes import Shape
from ..objects.store import Store

T = TypeVar("T")


class Found(NamedTuple):
    address: int
    size: int
    space: int


class RootReference(NamedTuple):
    """`address` may point into the middle of an object if the root is ambiguous."""

    root: Root
    address: int


class CensusRow(NamedTuple):
    type: str  # a Struct's or container's name; "object" for those of a client's format
    pool: Pool
    objects: int
    bytes: int


def check_parked(control: Control, what: str) -> None:
    if control.state is not State.PARKED:
        raise StateError(
            f"{what} needs a parked arena, and this one is {control.state.name.lower()}: "
            "call park() first."
        )


def without_flips(control: Control, work: Callable[..., T], *arguments: Any) -> T:
    def set_inspected(value: int) -> None:
        control.plan.is_inspected = value
        control.review()

    def inspect() -> T:
        set_inspected(True)
        return work(*arguments)

    return then(functools.partial(set_inspected, control.plan.is_inspected), inspect)


def pins(heap: Heap) -> list[tuple[int, int]]:
    """The address of each handle's pin, and of its object."""
    return _pairs(lambda room, capacity: kernel.list_pins(heap.address, room, capacity))


def _pairs(fill: Callable[[Any, int], int]) -> list[tuple[int, int]]:
    capacity = 64
    while True:
        words = (ctypes.c_size_t * (2 * capacity))()
        if (count := fill(words, capacity)) <= capacity:
            return list(zip(words[: 2 * count : 2], words[1 : 2 * count : 2], strict=True))
        capacity = 2 * count


def regions(heap: Heap) -> tuple["ctypes.Array[records.Region]", int]:
    """Where there are objects just now, and how much of the array that fills."""
    capacity = 1 << (heap.ledger.committed // BLOCK_SIZE).bit_length()
    while True:
        room = (records.Region * capacity)()
        if (count := kernel.list_regions(heap.address, room, capacity)) <= capacity:
            return room, count
        capacity = 1 << count.bit_length()


def objects(heap: Heap) -> Iterator[Found]:
    """Every object that has not been collected, reachable or not. Nothing may flip meanwhile."""
    batch = (ctypes.c_size_t * (3 * BLOCK_SIZE // 8))()
    found, count = regions(heap)
    for region in found[:count]:
        words = batch[: 3 * kernel.list_objects(heap.address, region.base, batch)]
        yield from map(Found, words[::3], words[1::3], words[2::3])


def pool_of(heap: Heap, space: int) -> Pool | None:
    pool = heap.resources.get(records.Space.from_address(space).pool) if space else None
    return pool if isinstance(pool, Pool) else None


def shape_of(store: Store, address: int, space: int) -> Shape | None:
    if not records.Space.from_address(space).flags & STRUCTS:
        return None
    return store.shapes[word_at(address)]


def references(heap: Heap, holder: int, context: int = 0) -> list[tuple[int, int]]:
    """(holder, target) for each reference in an object, or with 0 in the roots."""
    return _pairs(lambda room, most: kernel.list_edges(heap.address, holder, room, most, context))


def root_references(heap: Heap, context: int = 0) -> list[RootReference]:
    found = with_python_roots(heap, lambda: references(heap, 0, context))
    roots: Any = heap.resources | kernel_roots(heap)  # less any that C has destroyed meanwhile
    return [RootReference(roots[root], target) for root, target in found if root in roots]


def parked_root_references(control: Control, context: int) -> list[RootReference]:
    check_parked(control, "Walking the roots")
    return root_references(control.heap, context)


def handles(store: Store) -> list[Any]:
    """A handle for each object but the parts of others, such as a field's text."""
    shapes = ((found, shape_of(store, found.address, found.space)) for found in objects(store.heap))
    return [
        store.find(found.address) for found, shape in shapes if not (shape and shape.is_internal)
    ]


def census(store: Store, has_clients: bool = True) -> list[CensusRow]:
    """Where a container keeps its contents counts towards its bytes, and is no object."""
    heap, tallies = store.heap, (records.Tally * (BLOCK_SIZE // 16))()
    counts: Counter[tuple[int, int]] = Counter()
    sizes: Counter[tuple[int, int]] = Counter()
    found, count = regions(heap)
    for region in found[:count]:
        if not (has_clients or records.Space.from_address(region.space).flags & STRUCTS):
            continue
        for tally in tallies[: kernel.tally(heap.address, region.base, tallies)]:
            key = tally.pool, tally.layout
            if whole := store.shapes[tally.layout].whole if tally.layout else None:
                key = store.pool_for(whole.layout.rank)._address, whole.address
            counts[key] += 0 if whole else tally.objects
            sizes[key] += tally.bytes
    resources: Any = heap.resources
    return [
        CensusRow(
            store.shapes[layout].name if layout else "object",
            resources[pool],
            counts[pool, layout],
            size,
        )
        for (pool, layout), size in sizes.most_common()
    ]
