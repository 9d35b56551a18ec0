"""What everything in one arena shares: the kernel's arena, the ledger, the lock and the records."""

import ctypes
import threading
import weakref
from collections.abc import Callable
from types import TracebackType
from typing import Any, ClassVar, NoReturn, Protocol, Self, TypeVar

from ..errors import ClosedError, StateError
from ..interrupts import complete
from ..kernel import records
from ..kernel.library import kernel
from ..locks import new_lock, without_python_collector
from ..memory.chunks import Chunk
from ..memory.ledger import Ledger
from ..memory.system import system
from .trackers import Tracker

T = TypeVar("T")

# Each use is one operation of the dict's, which has a lock of its own where there is no GIL.
_open_heaps: "dict[int, weakref.ref[Heap]]" = {}


class _Openings(threading.local):
    """While `closers` is a list, it learns how to close each thing that this thread opens."""

    closers: list[Callable[[], object]] | None = None

    def note(self, close: Callable[[], object]) -> None:
        if self.closers is not None:
            self.closers.append(close)


openings = _Openings()


class Heap:
    def __init__(self, first: Chunk, top_down: bool, tracker: Tracker) -> None:
        self.lock = new_lock()
        self.busy = False  # the lock's owner is inside `exclusively`
        self.closed = False
        self.tracker = tracker
        self.resources: dict[int, Resource] = {}  # by address, oldest first
        self.borrowers: set[Resource] = set()  # made in C, which may use the memory while any lasts
        self.services: dict[type, Any] = {}  # what modules above keep for each arena
        self.owner: Any = None  # the Arena
        # This outlives closing, so that a late call into the kernel finds the arena closed.
        self._memory = (ctypes.c_size_t * (kernel.arena_size() // 8 + 1))()
        self.address = ctypes.addressof(self._memory)
        self.ledger = Ledger(self.address, first, top_down)

    def open(self) -> None:
        first = self.ledger.chunks[0]
        first.open()
        openings.note(self.owner.close)
        _open_heaps[self.address] = weakref.ref(self)
        kernel.open(self.address, first.workspace, self.tracker.code, system.PAGE_SIZE)
        self.ledger.publish_newest()

    def check_open(self) -> None:
        if self.closed:
            raise ClosedError("The arena has been closed.")

    def exclusively(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run `work` alone. Python's own collector waits, or it would run finalizers in here.

        This is a function and not a context manager because Ctrl-C can cut an __exit__ short.
        """
        with self.lock:
            if self.busy:
                raise StateError(
                    "The arena is in the middle of its own work, so a root scanner or signal "
                    "handler cannot allocate from it, collect it or change it now."
                )
            result: T = without_python_collector(self._while_busy, work, arguments)
            return result

    def _while_busy(self, work: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        """Up to here a __del__ may have run, and used or closed the arena."""
        self.check_open()
        try:
            self.busy = True
            return work(*arguments)
        finally:
            self.busy = False

    def figures(self, history: records.History | None = None) -> records.Figures:
        figures = records.Figures()
        kernel.read(self.address, ctypes.byref(figures), history and ctypes.byref(history))
        return figures

    def space_at(self, address: int) -> int:
        """The address of the space that has this byte, or 0."""
        space: int = kernel.space_at(self.address, address, address + 1)
        return space

    def shut(self) -> None:
        """Close the kernel's side and every resource. The memory stays until the ledger closes."""
        self.closed = True
        kernel.close(self.address)
        for resource in reversed(list(self.resources.values())):
            resource._dispose()
        _open_heaps.pop(self.address, None)


class HasHeap(Protocol):
    @property
    def _heap(self) -> Heap: ...


def heap_of(arena: HasHeap) -> Heap:
    if not isinstance(getattr(arena, "_heap", None), Heap) or isinstance(arena, Resource):
        raise TypeError(f"arena must be an Arena, not {type(arena).__name__}")
    return arena._heap


def open_heaps() -> list[Heap]:
    return list(filter(None, map(heap_at, _open_heaps.copy())))


def heap_at(address: int) -> Heap | None:
    reference = _open_heaps.get(address)
    return reference() if reference else None


class Closable:
    """What an arena has in common with the things in it."""

    __slots__ = ()

    _noun: ClassVar[str]

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError(f"cannot pickle or copy this {self._noun}: it belongs to this process")


class Resource(Closable):
    """A format, pool, root or the like. The arena keeps it until one of them is closed."""

    _list: ClassVar[int | None] = None  # the kernel's list that it belongs on

    def __init__(self, heap: Heap, record: Any, uses: "tuple[Resource | None, ...]" = ()) -> None:
        self._heap = heap
        self._record = record
        self._address = ctypes.addressof(record)
        self._uses = [used for used in uses if used]
        self._users: set[Resource] = set()
        self._is_internal = False  # made by vmarena itself, so no misuse if the client leaves it

    def _open(self) -> None:
        self._heap.exclusively(self._open_exclusively)

    def _open_exclusively(self) -> None:
        for used in self._uses:
            used._check_open()
            if used._heap is not self._heap:
                raise ValueError(f"The {used._noun} belongs to another arena.")
        self._check_new()
        openings.note(self.close)
        try:
            self._heap.resources[self._address] = self
            for used in self._uses:
                used._users.add(self)
            self._attach()
        except BaseException:
            self._dispose()
            raise

    def _check_new(self) -> None:
        """Raise if this cannot join the arena's other resources."""

    def _attach(self) -> None:
        if self._list is not None:
            kernel.link(self._heap.address, self._list, ctypes.byref(self._record.link))

    def _detach(self) -> None:
        """Undo `_attach`, however far that got. It may be repeated."""
        if self._list is not None:
            kernel.unlink(self._heap.address, self._list, ctypes.byref(self._record.link))

    def _dispose(self) -> None:
        def work() -> None:
            self._detach()
            for used in self._uses:
                used._users.discard(self)
            self._heap.resources.pop(self._address, None)

        complete(work)

    def _check_open(self) -> None:
        self._heap.check_open()
        if self.closed:
            raise ClosedError(f"The {self._noun} has been closed.")

    def _close_exclusively(self) -> None:
        for user in self._users:
            raise StateError(f"The {self._noun} is in use: close its {user._noun} first.")
        self._dispose()

    @property
    def closed(self) -> bool:
        return self._heap.resources.get(self._address) is not self

    def close(self) -> None:
        """Closing twice, or after the arena, does nothing."""
        with self._heap.lock:
            if not self.closed:
                self._heap.exclusively(self._close_exclusively)

    def __repr__(self) -> str:
        return f"<vmarena {self._noun} at {self._address:#x}{', closed' * self.closed}>"
