"""One arena's Structs, containers and payloads: what their native slots need from Python."""

import copy
from typing import Any, NoReturn

from ..checks import round_up
from ..collector.heap import LANES
from ..collector.pools import HasEngine, Pool, PoolClass, struct_pool
from ..errors import ClosedError, CommitLimitError, ResourceError
from ..kernel import records
from ..kernel.constants import EXACT, LEAF, WEAK
from ..kernel.interpreter import HEADER_SIZE
from ..kernel.library import kernel
from ..memory.system import system
from . import native
from .handles import Handle, body_of, id_of, is_gone, is_handle
from .loans import Loans
from .native import hook
from .shapes import BOX, TEXT_SHAPES, Place, Shape

_POOL_CLASSES = {EXACT: PoolClass.AMC, LEAF: PoolClass.AMCZ, WEAK: PoolClass.AWL}

# The shapes of the objects that are parts of others. They need not be admitted.
PARTS = [BOX, *TEXT_SHAPES.values()]


class Store:
    def __init__(self, arena: HasEngine) -> None:
        self.engine, heap = arena._engine, arena._heap
        self.heap = heap
        self.shapes: dict[int, Shape] = {}  # by address; all that objects may have
        self.usual: dict[type | int, int] = {}  # what needs no Python to make: see vm_host
        self.containers: dict[Any, Any] = {}  # shapes, by class and annotations
        self.list_items: dict[int, Any] = {}  # the annotations whose ids are usual, by shape
        self.refusal: MemoryError | None = None  # the latest that a container was given
        self.loans = Loans()
        self._pools: dict[int, Pool] = {}  # by rank
        self.host = records.Host.from_address(id(arena) + HEADER_SIZE)
        self.host.handle_type, self.host.iterator_type = id(Handle), id(native.Iterator)
        self.host.mirror_type, self.host.size_of = id(native.Mirror), id(native.size_of)
        self.host.box = BOX.address
        for shape in PARTS:
            self.admit(shape)

    def open(self) -> None:
        """Once the kernel's arena is open."""
        heap = self.heap
        anchors = tuple((heap.owner,) for _ in range(LANES))
        kernel.host(id(heap.owner), heap.address, id(heap.memory), id(anchors), id(self.usual))

    def admit(self, shape: Shape) -> None:
        """Get ready for objects of this shape."""
        if shape.address not in self.shapes:
            needed = shape.with_all_needs()
            self.heap.lasting.update({key: each.for_kernel for key, each in needed.items()})
            self.shapes.update(needed)  # in one step, as other threads go by it

    @property
    def is_used(self) -> bool:
        return bool(self._pools)

    def pool_for(self, rank: int) -> Pool:
        with self.heap.lock:
            if rank not in self._pools:
                self.heap.exclusively(self._make_pool, rank)
            return self._pools[rank]

    def _make_pool(self, rank: int) -> None:
        """One that was made and not noted, because of Ctrl-C or a __del__, is only wasted."""
        self._pools.setdefault(rank, struct_pool(self.heap.owner, _POOL_CLASSES[rank], rank))

    def find(self, address: int, cls: type | None = None) -> Any:
        """A handle for the object that starts at this address, or None."""
        handle = kernel.find(id(cls) if cls else 0, self.heap.address, address)
        if handle is None:
            self.heap.check_open()
        return handle

    def at(self, address: int, cls: type | None = None) -> Any:
        if (handle := self.find(address, cls)) is None:
            raise ValueError(f"No object of this arena starts at {address:#x}.")
        return handle

    def payloads(self, which: int) -> list[Any]:
        """Those that Python's collector tracks, as no others can lead to a handle."""
        found: list[Any] = []
        kernel.list_payloads(self.heap.address, which, id(found))
        return found


def owner_of(handle: Handle) -> Any:
    """Its Arena, or None if it never had an object."""
    return kernel.owner(0, id_of(handle))


def handle_shape(handle: Handle) -> Shape | None:
    """Its object's own, whatever the handle's class has been changed to."""
    owner = owner_of(handle)
    return None if owner is None else owner._store.shapes.get(body_of(handle).shape)


def type_name(value: Any) -> str:
    shape = handle_shape(value) if is_handle(value) else None
    return shape.name if shape and not shape.is_internal else type(value).__name__


def check_alive(handle: Handle) -> None:
    if not body_of(handle).pin.lane:
        raise TypeError(f"This {type(handle).__name__} was not made by an arena, so it is empty.")
    if is_gone(handle):
        owner = owner_of(handle)
        closed = "arena" if owner is None or owner._heap.closed else "pool"
        raise ClosedError(f"This {type(handle).__name__}'s {closed} has been closed.")


def checked_handle(value: Any, what: str) -> Handle:
    if not is_handle(value):
        raise TypeError(f"{what} must be a handle to an arena's object, not {type(value).__name__}")
    check_alive(value)
    handle: Handle = value
    return handle


def unwrapped(handle: Handle) -> int:
    """Its address, for a caller that reports its stores or makes none."""
    found: int = kernel.unwrap(0, 0, id(handle)) if is_handle(handle) else 0
    if not found:
        checked_handle(handle, "handle")
    return found


def address(handle: Handle) -> int:
    """Where the object is. That holds only for as long as some handle to it lives."""
    found, owner = unwrapped(handle), owner_of(handle)
    if owner is not None:
        shape = owner._store.shapes.get(body_of(handle).shape)
        if not shape or shape.layout.rank != LEAF:
            owner._heap.distrust()
    return found


@hook
def refuse_use(handle: Any) -> NoReturn:
    checked_handle(handle, "the value")
    raise TypeError(
        f"This handle's class is {type(handle).__name__}, but its object is "
        f"{getattr(handle_shape(handle), 'name', 'of a format')}, which has no such field or item."
    )


@hook
def convert(holder: Handle, place: Place, value: Any) -> Any:
    check_alive(holder)
    return place.kind.convert(value, place.what, owner_of(holder))


@hook
def supply(arena: Any, need: int, rank: int, space: int, size: int) -> None:
    """A rank of 0 stands for the kernel's own records."""
    store: Store = arena._store
    store.heap.check_open()
    if rank and not (space and rank in store._pools):
        store.pool_for(rank)
    else:
        store.engine.supply(need, space, size)


@hook
def try_supply(arena: Any, need: int, rank: int, space: int, size: int) -> bool:
    """For a container, which may yet manage with less. If not, it calls `refuse_room`."""
    try:
        supply(arena, need, rank, space, size)
    except (CommitLimitError, ResourceError) as error:
        arena._store.refusal = copy.copy(error)  # less its traceback, which has handles
        return False
    return True


@hook
def refuse_room(arena: Any) -> NoReturn:
    raise copy.copy(arena._store.refusal)


@hook
def discard(arena: Any, base: int, size: int) -> None:
    """Most of an array that a container has outgrown. It is pinned, and nothing will read it."""
    heap = arena._heap
    first = round_up(base, system.PAGE_SIZE)
    if heap.ledger.is_virtual:
        heap.reading(
            system.discard, first, (base + size - first) // system.PAGE_SIZE * system.PAGE_SIZE
        )
