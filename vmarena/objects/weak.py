"""Weak references. An object's references all have one rank, so a weak one lives in a cell."""

from typing import Any, Generic, TypeVar

from ..kernel.constants import WEAK
from .handles import WORD, Handle, Shape
from .store import Store, checked_handle

H = TypeVar("H", bound=Handle)

CELL = Shape("weak cell", WEAK, 2 * WORD, references=[WORD])


def new_cell(target: Handle) -> Handle:
    cell: Handle = target._vm_store.allocate_cell(CELL, target._vm_address)
    return cell


def read_cell(store: Store, pin: int, address: int) -> Any:
    return store.load(address + WORD)


class WeakReference(Generic[H]):
    """Call it for a handle, or for None once the object has been collected."""

    __slots__ = ("_cell",)

    def __init__(self, handle: H) -> None:
        self._cell = new_cell(checked_handle(handle, "handle"))

    def __call__(self) -> H | None:
        cell = checked_handle(self._cell, "handle")
        target: H | None = cell._vm_store.load(cell._vm_address + WORD)
        return target

    def __repr__(self) -> str:
        if self._cell._vm_store.heap.closed:
            return "<vmarena weak reference, closed>"
        target = self()
        described = "dead" if target is None else f"to {type(target).__name__}"
        return f"<vmarena weak reference, {described}>"


def weakref(handle: H) -> WeakReference[H]:
    """A reference that does not keep its object alive."""
    return WeakReference(handle)
