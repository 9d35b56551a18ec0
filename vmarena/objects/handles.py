"""Handles, and the shapes of the objects that they stand for."""

import ctypes
from collections.abc import Sequence
from typing import Any, NoReturn

from ..kernel import records

WORD = 8
ARRAY_HEADER = 2 * WORD  # a layout's address, and a length

# What every handle has: its Store, and a place for the cycle collector to hang its mirror.
HANDLE_SLOTS = ("_vm_store", "_vm_mirror")


def word_at(address: int) -> int:
    return ctypes.c_size_t.from_address(address).value


class Handle:
    """Python's hold on an object in an arena, which neither dies nor moves while the handle lives.

    Handles to one object are equal and hash alike.
    """

    __slots__ = ()

    _vm_store: Any
    _vm_address: int
    _vm_is_gone: bool
    _vm_only_shape: Any = None  # that all objects of this class have, if that is known

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"{cls.__name__} lives in an arena: use arena.new() or arena.array()")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Handle):
            return NotImplemented
        return self._vm_address == other._vm_address and self._vm_store is other._vm_store

    def __hash__(self) -> int:
        return hash(self._vm_address >> 3)

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError(
            f"cannot pickle or copy this {type(self).__name__}: it is a handle to memory in an "
            "arena of this process. Copy its fields to plain Python objects instead."
        )

    def _vm_close(self) -> None:
        """The object is gone. From now on, touch no memory and raise ClosedError."""


class PlainHandle(Handle):
    """A handle that shows no fields, as for an object of a client's format."""

    __slots__ = (*HANDLE_SLOTS, "_vm_address", "_vm_is_gone")

    @classmethod
    def _vm_make(cls, store: Any, address: int) -> Any:
        handle = object.__new__(cls)
        handle._vm_store, handle._vm_address, handle._vm_is_gone = store, address, False
        return handle

    def _vm_close(self) -> None:
        self._vm_is_gone = True

    def __repr__(self) -> str:
        return f"<vmarena object at {self._vm_address:#x}{', closed' * self._vm_is_gone}>"


class Shape:
    """A layout that the kernel reads, and how to make a handle for an object that has it."""

    is_internal = True  # its objects are parts of others, and users never see them

    def __init__(
        self, name: str, rank: int, size: int, item_size: int = 0, references: Sequence[int] = ()
    ) -> None:
        self.name = name
        self._offsets = (ctypes.c_size_t * len(references))(*references)
        self.layout = records.Layout(
            size, item_size, rank, len(references), ctypes.addressof(self._offsets)
        )
        self.address = ctypes.addressof(self.layout)

    def wrap(self, store: Any, pin: int, address: int) -> Any:
        return PlainHandle._vm_make(store, address)
