"""Reading and writing one field of a Struct. A Python call costs as much as a kernel call."""

import ctypes
from collections.abc import Callable
from ctypes import addressof
from typing import Any

from ..kernel.library import kernel
from .kinds import Reference, Referent, Scalar
from .layout import Field

Setter = Callable[[Any, Any], None]

set_plainly: Any = ctypes.Structure.__setattr__


def scalar_setter(field: Field, kind: Scalar, descriptor: Any, what: str) -> Setter:
    write, (usual, low, high) = descriptor.__set__, kind.usual

    def set_scalar(handle: Any, value: Any) -> None:
        if type(value) is usual and low <= value <= high:
            write(handle, value)
        else:  # converting runs the value's own code, so the handle's class is asked afresh
            set_plainly(handle, field.name, kind.convert(value, what))

    return set_scalar


def reference_setter(field: Field, kind: Referent, what: str) -> Setter:
    offset, usual, write = field.offset, getattr(kind, "only_class", None), kernel.store

    def set_reference(handle: Any, value: Any) -> None:
        store = handle._vm_store
        if type(value) is not usual or value._vm_store is not store:
            store.store(addressof(handle) + offset, kind.encode(store, value, what))
        elif (
            not write(store.heap.address, addressof(handle) + offset, addressof(value))
            or store.observer
        ):
            store.touch(addressof(value))

    return set_reference


def reference_getter(field: Field, kind: Referent) -> property:
    offset, raw = field.offset, f"_vm_raw_{field.name}"
    target = getattr(kind, "only_class", None)

    def get_struct(handle: Any) -> Any:
        if not getattr(handle, raw):
            return None
        return handle._vm_store.load(addressof(handle) + offset, target._vm_only_shape)  # type: ignore[union-attr]

    def get_other(handle: Any) -> Any:
        return kind.load(handle._vm_store, addressof(handle) + offset)

    return property(get_struct if isinstance(kind, Reference) and target else get_other)
