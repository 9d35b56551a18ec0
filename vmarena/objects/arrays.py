"""Arrays of a fixed length, of scalars or of anything else that a field may hold."""

import ctypes
import operator
import sys
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar, overload

from .. import checks
from ..kernel.constants import EXACT, LEAF
from ..kernel.library import kernel
from ..locks import new_lock
from .handles import ARRAY_HEADER, WORD, PlainHandle, Shape
from .kinds import Kind, Scalar, fast_converter, item_kind
from .store import Store, check_alive

T = TypeVar("T")

_WRITABLE = 0x200
_view_of_memory = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int
)(("PyMemoryView_FromMemory", ctypes.pythonapi))


def _as_items(memory: memoryview, item: Scalar) -> Any:
    code: Any = item.code
    if not memory.nbytes:  # which cannot be cast
        return memoryview(bytearray(item.size)).cast(code)[:0]
    return memory.cast("B").cast(code)


class ArrayShape(Shape):
    is_internal = False

    def __init__(self, item: Kind) -> None:
        self.item = item
        name, rank = f"Array[{item.name}]", LEAF if isinstance(item, Scalar) else EXACT
        self.what = f"an item of {name}"
        if isinstance(item, Scalar):
            self.convert = fast_converter(item, self.what)
        super().__init__(name, rank, ARRAY_HEADER, item.size)

    def wrap(self, store: Any, pin: int, address: int) -> Any:
        array = Array._vm_make(store, address)
        array._shape, array._item, array._view = self, self.item, None
        array._length = kernel.second_word(pin)
        if isinstance(self.item, Scalar):
            size = array._length * self.item.size
            memory = _view_of_memory(address + ARRAY_HEADER, size, _WRITABLE)
            array._view = _as_items(memory, self.item)
        return array


_shapes: "weakref.WeakValueDictionary[Kind, ArrayShape]" = weakref.WeakValueDictionary()
_shapes_lock = new_lock()


def array_shape(item_type: Any) -> ArrayShape:
    item = item_kind(item_type, "an array's item")
    with _shapes_lock:
        return _shapes.get(item) or _shapes.setdefault(item, ArrayShape(item))


class Array(PlainHandle, Sequence[T]):
    """A sequence in an arena, made by `arena.array`. Like any handle it compares by identity."""

    __slots__ = ("_item", "_length", "_shape", "_view")

    _item: Kind
    _length: int
    _shape: ArrayShape
    _view: Any  # of the scalars; never given out, so that closing can release it

    @property
    def _type_name(self) -> str:
        return self._shape.name

    def _vm_close(self) -> None:
        super()._vm_close()
        if self._view is not None:
            self._view.release()

    def __len__(self) -> int:
        check_alive(self)
        return self._length

    def _position(self, index: Any) -> int:
        length = len(self)
        if not hasattr(index, "__index__"):
            raise TypeError(f"array indices must be ints or slices, not {type(index).__name__}")
        position = operator.index(index)
        if not -length <= position < length:
            raise IndexError(f"index {position} is out of range for an array of {length}")
        return position % length

    def _slot(self, position: int) -> int:
        return self._vm_address + ARRAY_HEADER + WORD * position

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        if not isinstance(self._item, Scalar):
            return self._item.load(self._vm_store, self._slot(self._position(index)))
        try:
            return self._view[index]
        except (IndexError, TypeError, ValueError):
            return self._view[self._position(index)]  # which explains

    @overload
    def __setitem__(self, index: int, value: T | None) -> None: ...
    @overload
    def __setitem__(self, index: slice, value: Iterable[T | None]) -> None: ...
    def __setitem__(self, index: int | slice, value: Any) -> None:
        if not isinstance(index, slice):
            self._put(self._position(index), self._encode(value))
            return
        positions, encoded = range(len(self))[index], [self._encode(item) for item in value]
        if len(encoded) != len(positions):
            raise ValueError(
                f"an array cannot change length: {len(encoded)} items for {len(positions)} places"
            )
        for position, item in zip(positions, encoded, strict=True):
            self._put(position, item)

    def _encode(self, value: Any) -> Any:
        if isinstance(self._item, Scalar):
            return self._shape.convert(value)
        return self._item.encode(self._vm_store, value, self._shape.what)

    def _put(self, position: int, encoded: Any) -> None:
        if self._view is None:
            self._vm_store.store(self._slot(position), encoded)
        else:
            self._view[position] = encoded

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self)))

    @property
    def buffer(self) -> memoryview:
        """The scalars, without a copy. The view stays valid, even if the arena is closed."""
        if not isinstance(self._item, Scalar):
            raise TypeError(f"{self._type_name} holds references, so it has no buffer")
        store, size = self._vm_store, len(self) * self._item.size
        loan = (ctypes.c_ubyte * size).from_address(self._vm_address + ARRAY_HEADER)
        pin = store.pins.take()
        try:
            kernel.pin(pin, self._vm_address)
            store.pins.holders[pin] = loan
        finally:
            store.pins.give_back(pin)
        store.heap.check_open()
        view: memoryview = _as_items(memoryview(loan), self._item)
        return view

    def __buffer__(self, flags: int) -> memoryview:
        return self.buffer

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        options = {} if copy is None else {"copy": copy}  # NumPy 1 neither passes nor takes it
        return sys.modules["numpy"].asarray(self.buffer, dtype=dtype, **options)

    def __repr__(self) -> str:
        if self._vm_is_gone:
            return f"<{self._type_name}, closed>"
        shown = ", ".join(map(repr, self[:6])) if isinstance(self._item, Scalar) else ""
        items = f": {shown}{', ...' * (self._length > 6)}" if shown else ""
        return f"<{self._type_name} of {self._length}{items}>"


def new_array(store: Store, item_type: Any, contents: Any) -> Any:
    shape = array_shape(item_type)
    if isinstance(contents, Iterable) and not isinstance(contents, str):
        items = list(contents)
        array = store.allocate_array(shape, len(items))
        array[:] = items
    else:
        array = store.allocate_array(shape, checks.word(contents, "an array's length"))
    return array
