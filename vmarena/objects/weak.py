"""Weak references that Python holds."""

from typing import Any, Generic, TypeVar

from ..kernel.library import kernel
from . import native
from .handles import Handle, is_gone, last_address
from .kinds import CELL
from .store import checked_handle, owner_of

H = TypeVar("H", bound=Handle)

_target_of = native.descriptor(Handle, CELL.field_records[0]).__get__


class WeakReference(Generic[H]):
    """Call it for a handle, or for None once the object has been collected."""

    __slots__ = ("_cell", "_class")

    def __init__(self, handle: H) -> None:
        values = (checked_handle(handle, "handle"),)
        heap = owner_of(handle)._heap
        self._cell = kernel.new_struct(heap.address, CELL.address, id(values))
        self._class: Any = type(handle)

    def __call__(self) -> H | None:
        target: H | None = _target_of(self._cell)
        if target is None or type(target) is self._class:
            return target
        # It was given an extension's own type of handle.
        own: H | None = owner_of(target)._store.find(last_address(target), self._class)
        return own

    def __repr__(self) -> str:
        if is_gone(self._cell):
            return "<vmarena weak reference, closed>"
        target = self()
        described = "dead" if target is None else f"to {type(target).__name__}"
        return f"<vmarena weak reference, {described}>"


def weakref(handle: H) -> WeakReference[H]:
    """A reference that does not keep its object alive."""
    return WeakReference(handle)
