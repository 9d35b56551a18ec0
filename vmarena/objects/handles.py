"""Handles. Their type is native/python/handles.c, and this is what it leaves to Python."""

import ctypes
from typing import TYPE_CHECKING, Any, NoReturn

from ..kernel import records
from ..kernel.interpreter import HEADER_SIZE
from .native import HandleType, hook

WORD = 8
ARRAY_HEADER = 2 * WORD  # a layout's address, and a length

if TYPE_CHECKING:

    class Handle:
        """Python's hold on an object in an arena."""

else:
    Handle = HandleType


def word_at(address: int) -> int:
    return ctypes.c_size_t.from_address(address).value


def is_handle(value: object) -> bool:
    """Unlike `isinstance`, this takes no object's word for its class."""
    return issubclass(type(value), Handle)


def id_of(handle: Handle) -> int:
    """For code that will read the handle's memory. A method's `self` may be anything."""
    if not is_handle(handle):
        raise TypeError(f"expected a handle to an arena's object, not {type(handle).__name__}")
    return id(handle)


def body_of(handle: Handle) -> records.Handle:
    """Good for as long as the handle lives."""
    return records.Handle.from_address(id_of(handle) + HEADER_SIZE)


def last_address(handle: Handle) -> int:
    """Where its object is, or was."""
    address: int = body_of(handle).pin.object
    return address


def identity(handle: Any) -> int:
    """Equal for handles to one object, whatever their class makes of `==`."""
    return Handle.__hash__(handle)


def is_gone(handle: Handle) -> bool:
    return not body_of(handle).pin.link.next


@hook
def refuse_new(cls: type) -> NoReturn:
    maker = getattr(cls, "_maker", "arena.new() or arena.array()")
    raise TypeError(f"{cls.__name__} lives in an arena: use {maker}")


@hook
def refuse_pickle(handle: Any) -> NoReturn:
    raise TypeError(
        f"cannot pickle or copy this {type(handle).__name__}: it is a handle to memory in an "
        "arena of this process. Copy it to plain Python objects, as va.asdict does; or for a "
        "new Struct like it, use va.replace."
    )


@hook
def describe(handle: Any) -> str:
    name = "vmarena object" if type(handle) is Handle else type(handle).__name__
    return f"<{name} at {last_address(handle):#x}{', closed' * is_gone(handle)}>"
