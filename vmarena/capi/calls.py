"""What vmarena.h calls directly, with the GIL and with Python's exceptions.

Extensions find these by name, so each keeps its name and its arguments for ever. One that gives a
pointer takes a place for it on the C stack, an arena, a word and an object. One that gives an
object takes an arena and a word.
"""

from typing import Any, NoReturn

from ..arena import Arena
from ..collector.formats import Format
from ..collector.heap import Resource
from ..collector.pools import Pool
from ..errors import CommitLimitError, Error, ResourceError
from ..kernel.constants import Result
from ..objects.foreign import BOX
from ..objects.handles import WORD, Handle, word_at
from ..objects.kinds import type_name
from ..objects.layout import StructShape
from ..objects.store import address
from .arguments import arena_at, lent_to_c, put, resource_at
from .binding import bind
from .dispatch import this_thread

__all__ = [
    "arena",
    "arena_object",
    "bind",
    "format",
    "format_object",
    "held",
    "hold",
    "pool",
    "pool_object",
    "raise_result",
    "unwrap",
    "unwrap_as",
    "wrap",
]

# ---- Arenas, pools and formats ----


def _check_type(value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"expected a vmarena.{kind.__name__}, not {type(value).__name__}")


def arena(result: int, _arena: int, _word: int, value: Arena) -> None:
    _check_type(value, Arena)
    value._heap.check_open()
    lent_to_c[value._heap.address] = value
    put(result, value._heap.address)


def arena_object(arena: int, _word: int) -> Arena:
    return arena_at(arena)


def _lend(result: int, resource: Resource, kind: type[Resource]) -> None:
    _check_type(resource, kind)
    resource._check_open()
    lent_to_c[resource._address] = resource
    put(result, resource._address)


def pool(result: int, _arena: int, _word: int, value: Pool) -> None:
    _lend(result, value, Pool)


def pool_object(_arena: int, pool: int) -> Pool:
    return resource_at(pool, Pool)


def format(result: int, _arena: int, _word: int, value: Format) -> None:
    _lend(result, value, Format)


def format_object(_arena: int, format: int) -> Format:
    return resource_at(format, Format)


# ---- Objects ----


def wrap(arena: int, reference: int) -> Any:
    return arena_at(arena).from_address(reference) if reference else None


def unwrap(result: int, _arena: int, _word: int, handle: Handle) -> None:
    put(result, address(handle))


def unwrap_as(result: int, arena: int, layout: int, handle: Any) -> None:
    owner = arena_at(arena)
    shape = owner._store.shapes[layout]
    if not (
        issubclass(type(handle), shape.cls)
        if isinstance(shape, StructShape)
        else issubclass(type(handle), Handle) and getattr(handle, "_shape", None) is shape
    ):
        raise TypeError(f"expected {shape.name}, not {type_name(handle)}")
    put(result, address(owner._own(handle)))


def hold(result: int, arena: int, _word: int, payload: object) -> None:
    box = arena_at(arena)._foreign.box(payload)
    put(result, address(box))


def held(arena: int, box: int) -> Any:
    if not box:
        return None
    owner = arena_at(arena)
    pinned = owner.from_address(box)
    with owner._heap.lock:
        owner._heap.check_open()
        if word_at(pinned._vm_address) != BOX.address:
            raise ValueError(f"The object at {box:#x} is not a box from vmarena_hold.")
        token = word_at(box + WORD)
    return owner._foreign.payload(token)


# ---- Errors ----

_ERRORS: dict[int, tuple[type[Exception], str]] = {
    Result.FAIL: (Error, "The operation failed"),
    Result.RESOURCE: (ResourceError, "The system refused memory or address space"),
    Result.MEMORY: (MemoryError, "There is not enough memory"),
    Result.LIMIT: (Error, "An internal limit was reached"),
    Result.UNIMPL: (NotImplementedError, "The operation is not implemented"),
    Result.IO: (OSError, "Input or output failed"),
    Result.COMMIT_LIMIT: (CommitLimitError, "The arena would pass its commit limit"),
    Result.PARAM: (ValueError, "An argument is invalid"),
}


def _take_error(result: int) -> Exception:
    """A thread that Python did not start forgets its latest error when it lets go of the GIL."""
    error, this_thread.error = this_thread.error, None
    if error and this_thread.result == result:
        return error
    if result not in _ERRORS:
        return SystemError(f"vmarena_raise was given {result}, which is not a failure's result")
    kind, text = _ERRORS[result]
    return kind(f"{text} (MPS_RES_{Result(result).name}).")


def raise_result(result: int) -> NoReturn:
    raise _take_error(result)
