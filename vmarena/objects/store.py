"""One arena's Structs and arrays: allocating them, and making handles for them."""

import ctypes
from collections.abc import Callable
from typing import Any, Protocol

from .. import checks
from ..collector.pools import (
    LARGEST_REQUEST,
    AllocationPoint,
    HasEngine,
    Pool,
    PoolClass,
    struct_pool,
)
from ..collector.roots import Rank
from ..errors import ClosedError
from ..kernel import records
from ..kernel.constants import EXACT, LEAF, NEEDS_REVIEW, WEAK
from ..kernel.library import kernel
from .handles import ARRAY_HEADER, Handle, PlainHandle, Shape

_POOL_CLASSES = {EXACT: PoolClass.AMC, LEAF: PoolClass.AMCZ, WEAK: PoolClass.AWL}
_load, _store = kernel.load, kernel.store


class Observer(Protocol):
    def touch(self, address: int) -> None: ...
    def take_back(self) -> None: ...


class Store:
    def __init__(self, arena: HasEngine) -> None:
        self.engine = arena._engine
        self.heap = arena._heap
        self.pins = self.engine.control.pins
        self.shapes: dict[int, Shape] = {}  # by their layouts' addresses; all that objects may have
        self.array_shapes: dict[Any, Any] = {}  # by the item's annotation
        self.pools: dict[int, Pool] = {}  # by rank
        self._points: dict[int, AllocationPoint] = {}
        # While cycles are being collected, it is told of each object that Python reaches or stores.
        self.observer: Observer | None = None

    def admit(self, shape: Shape) -> Pool:
        """Get ready for objects of this shape, and return their pool."""
        rank = shape.layout.rank
        if shape.address not in self.shapes:
            with self.heap.lock:
                self.heap.check_open()
                if rank not in self.pools:
                    self.pools[rank] = struct_pool(self.heap.owner, _POOL_CLASSES[rank])
                if rank not in self._points:
                    point = AllocationPoint(self.pools[rank], Rank.WEAK if rank == WEAK else None)
                    point._is_internal = True
                    kernel.adopt_structs(self.heap.address, point._address)
                    self._points[rank] = point
                self.shapes[shape.address] = shape
        return self.pools[rank]

    # ---- Making handles ----

    def hold(self, pin: int, address: int, shape: Shape | None = None) -> Any:
        """A handle for the object that the kernel has just put in this pin."""
        shape = shape or self.shapes.get(kernel.layout_of(pin))
        handle = shape.wrap(self, pin, address) if shape else self._hold_clients(pin, address)
        self.pins.holders[pin] = handle
        if self.observer or self.heap.closed:
            self.touch(address)
        return handle

    def _hold_clients(self, pin: int, address: int) -> Any:
        """A client's pool can be closed, and that misses a handle that is still being made."""
        handle, record = PlainHandle._vm_make(self, address), records.Pin.from_address(pin)
        with self.heap.lock:
            self.pins.holders[pin] = handle
            if not self.heap.space_at(record.object):
                handle._vm_close()
                record.object = 0
        return handle

    def touch(self, *addresses: int) -> None:
        """Call this after reaching or storing objects, while their handles are still in hand."""
        self.heap.check_open()  # closing may have missed a handle that was being made
        if observer := self.observer:
            for address in addresses:
                observer.touch(address)

    def load(self, slot: int, shape: Shape | None = None) -> Any:
        """A handle for what a slot in a pinned object refers to, or None."""
        try:
            pin = self.pins.ready.pop()
        except IndexError:
            pin = self.pins.take()
        try:
            if address := _load(pin, slot):
                return self.hold(pin, address, shape)
        except BaseException:
            self.pins.give_back(pin)
            raise
        self.pins.give_back(pin)
        self.heap.check_open()
        return None

    def read(self, slot: int, reader: Callable[["Store", int, int], Any], empty: Any) -> Any:
        """What `reader(store, pin, address)` makes of a slot's referent, which gets no handle."""
        pin = self.pins.take()
        try:
            address = _load(pin, slot)
            if self.observer:
                self.touch(address)
            value = reader(self, pin, address) if address else empty
            self.heap.check_open()
            return value
        finally:
            self.pins.give_back(pin)

    def store(self, slot: int, target: Handle | None) -> None:
        address = 0 if target is None else target._vm_address
        if not _store(self.heap.address, slot, address) or self.observer:
            self.touch(address)

    def find(self, address: int) -> Any:
        """A handle for the object that includes this address, or None."""
        pin = self.pins.take()
        try:
            if found := kernel.pin(pin, address):
                return self.hold(pin, found)
            self.heap.check_open()
            return None
        finally:
            self.pins.give_back(pin)

    def at(self, address: int) -> Any:
        handle = self.find(address)
        if handle is None or handle._vm_address != address:
            raise ValueError(f"No object of this arena starts at {address:#x}.")
        return handle

    def check_own(self, handle: Handle, what: str) -> None:
        check_alive(handle)
        if handle._vm_store is not self:
            raise ValueError(f"{what} cannot refer to an object in another arena")

    # ---- Allocating ----

    def allocate(self, shape: Shape, size: int, attempt: Callable[[int], int]) -> Any:
        """A handle for a new object. `attempt(pin)` makes it or says what it needs."""
        pool = self.admit(shape)
        while True:
            pin = self.pins.take()
            try:
                if (result := attempt(pin)) > NEEDS_REVIEW:
                    return self.hold(pin, result, shape)
            except BaseException:
                self.pins.give_back(pin)
                raise
            self.pins.give_back(pin)
            space = pool._spaces[shape.layout.rank]
            self.engine.supply(result, ctypes.addressof(space), size)

    def allocate_array(self, shape: Shape, length: int, items: bytes | None = None) -> Any:
        size = checks.round_up(ARRAY_HEADER + length * shape.layout.item_size, 8)
        if size > LARGEST_REQUEST:
            raise OverflowError(f"an array of {length} items is larger than any address space")
        return self.allocate(
            shape, size, lambda pin: kernel.new_array(pin, shape.address, length, items)
        )

    def allocate_cell(self, shape: Shape, word: int) -> Any:
        """An object of two words, of which this is the second."""
        return self.allocate(
            shape, 16, lambda pin: kernel.new((ctypes.c_size_t * 3)(pin, shape.address, word))
        )


def check_alive(handle: Handle) -> None:
    if handle._vm_is_gone:
        owner = "arena" if handle._vm_store.heap.closed else "pool"
        raise ClosedError(f"This {type(handle).__name__}'s {owner} has been closed.")


def checked_handle(value: Any, what: str) -> Handle:
    if not isinstance(value, Handle):
        raise TypeError(f"{what} must be a handle to an arena's object, not {type(value).__name__}")
    check_alive(value)
    return value


def address(handle: Handle) -> int:
    """Where the object is. That holds only for as long as some handle to it lives."""
    found = checked_handle(handle, "handle")._vm_address
    handle._vm_store.touch(found)
    return found
