"""Arrays and lists of numbers as buffers, and copying between those and anyone else's."""

import ctypes
import sys
from typing import Any, NamedTuple

from ..kernel.interpreter import function
from ..kernel.library import kernel
from .containers import parts_of
from .kinds import Kind, Scalar
from .sequences import SequenceShape
from .store import type_name

_get_buffer = function(
    "PyObject_GetBuffer", ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int
)
_release_buffer = function("PyBuffer_Release", None, ctypes.c_void_p)
_BUFFER_WORDS = 10  # of a Py_buffer, whose first is the address
_STRIDED = 0x18  # PyBUF_STRIDES

# Codes that differ only in size, or in name, for the same kind of number.
_FAMILIES = ("bhilqn", "BHILQN", "fd", "?")
_NATIVE_ORDERS = "@=" + ("<" if sys.byteorder == "little" else ">!")


class Numbers(NamedTuple):
    """Some that lie end to end, for as long as `keeper` lives."""

    keeper: object
    address: int
    length: int


def storage_of(container: Any) -> Numbers:
    address, length = ctypes.c_size_t(), ctypes.c_size_t()
    keeper = kernel.storage(id(container), ctypes.byref(address), ctypes.byref(length))
    return Numbers(keeper, address.value, length.value)


def address_of(view: memoryview) -> int:
    words = (ctypes.c_size_t * _BUFFER_WORDS)()
    try:
        _get_buffer(id(view), words, _STRIDED)
        return int(words[0])
    finally:
        _release_buffer(words)


def _view_of(source: Any, kind: Scalar) -> memoryview | None:
    """None unless it is a buffer of one dimension, and of this very kind of number."""
    try:
        view = source.buffer if isinstance(source, HasBuffer) else memoryview(source)
    except (TypeError, ValueError, BufferError):
        return None
    code = view.format.lstrip(_NATIVE_ORDERS)
    is_alike = len(code) == 1 and any(code in codes and kind.code in codes for codes in _FAMILIES)
    return view if is_alike and view.itemsize == kind.size and view.ndim == 1 else None


def numbers_in(source: Any, kind: Kind) -> Numbers | None:
    """None unless they can be copied, as they are, to a container of this kind."""
    if not isinstance(kind, Scalar) or type(source) in (list, tuple, range, int):
        return None
    if (view := _view_of(source, kind)) is None:
        return None
    whole = view if view.c_contiguous else memoryview(view.tobytes())
    return Numbers(whole, address_of(whole), len(view))


def _kind_of_numbers(container: Any) -> Scalar:
    kind = parts_of(container, SequenceShape)[1].kinds[0]
    if not isinstance(kind, Scalar):
        raise TypeError(f"{type_name(container)} holds references, so it has no buffer")
    return kind


class HasBuffer:
    __slots__ = ()

    @property
    def buffer(self) -> memoryview:
        """The numbers, without a copy. The view stays valid, even if the arena is closed; but once
        a list's length has changed, it may no longer be a view of that list."""
        kind, store = _kind_of_numbers(self), parts_of(self, SequenceShape)[0]
        keeper, address, length = storage_of(self)
        loan = store.loans.lend(keeper, address, length * kind.size)
        store.heap.check_open()  # or closing may have missed the loan
        code: Any = kind.code
        view: memoryview
        if length:
            view = memoryview(loan).cast("B").cast(code)
        else:  # which cannot be cast
            view = memoryview(bytearray(kind.size)).cast(code)[:0]
        return view

    def copy_to(self, target: Any, /) -> None:
        """Copy the numbers to a writable buffer of the same type and length."""
        kind, source = _kind_of_numbers(self), self.buffer
        if (view := _view_of(target, kind)) is None or view.readonly:
            raise TypeError(
                f"the target must be a writable buffer of {kind.name} in one dimension, and this "
                f"{type_name(target)} is not"
            )
        if len(view) != len(source):
            raise ValueError(f"the target has room for {len(view)} items, not {len(source)}")
        if view.c_contiguous:
            ctypes.memmove(address_of(view), address_of(source), source.nbytes)
        else:
            code: Any = view.format
            view[:] = source.cast("B").cast(code)

    def __buffer__(self, flags: int) -> memoryview:
        return self.buffer

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        options = {} if copy is None else {"copy": copy}  # NumPy 1 neither passes nor takes it
        return sys.modules["numpy"].asarray(self.buffer, dtype=dtype, **options)
