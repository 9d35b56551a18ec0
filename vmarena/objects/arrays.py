"""Arrays of a fixed length, of scalars or of anything else that a field may hold."""

import contextlib
import ctypes
import operator
import sys
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn, TypeVar, overload

from .. import checks
from ..kernel.constants import EXACT, LEAF
from ..kernel.library import kernel
from ..locks import new_lock
from .handles import ARRAY_HEADER, WORD, Handle, PlainHandle, Shape
from .kinds import Kind, Scalar, item_kind
from .store import Store, check_alive

T = TypeVar("T")
H = TypeVar("H", bound=Handle)

_WRITABLE = 0x200
_view_of_memory = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int
)(("PyMemoryView_FromMemory", ctypes.pythonapi))


def _as_items(memory: memoryview, item: Scalar) -> Any:
    code: Any = item.code
    if not memory.nbytes:  # which cannot be cast
        return memoryview(bytearray(item.size)).cast(code)[:0]
    return memory.cast(code) if memory.format == "B" else memory.cast("B").cast(code)


class ArrayShape(Shape):
    is_internal = False

    def __init__(self, item: Kind) -> None:
        self.item = item
        name, rank = f"Array[{item.name}]", LEAF if isinstance(item, Scalar) else EXACT
        self.what = f"an item of {name}"
        self.usual: Any = item.usual if isinstance(item, Scalar) else (None, 0, 0)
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
    return shape_for_items(item_kind(item_type, "an array's item"))


def shape_for_items(item: Kind) -> ArrayShape:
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
        self._length = 0  # so that no index takes a short cut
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

    # References are None at first, and the overloads on `self` tell a type checker so.

    @overload  # type: ignore[override]
    def __getitem__(self: "Array[H]", index: int) -> H | None: ...
    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self: "Array[H]", index: slice) -> list[H | None]: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: Any) -> Any:
        if type(index) is not int or not 0 <= index < self._length:
            if isinstance(index, slice):
                return list(self._items(range(len(self))[index]))
            index = self._position(index)
        if self._view is None:
            slot = self._vm_address + ARRAY_HEADER + WORD * index
            return self._item.load(self._vm_store, slot)  # type: ignore[union-attr]
        try:
            return self._view[index]
        except ValueError:  # the view has been released
            check_alive(self)
            raise

    def _items(self, positions: range) -> Iterator[Any]:
        """A generator, whose frame keeps this handle and so the memory."""
        try:
            yield from map((self if self._view is None else self._view).__getitem__, positions)
        except ValueError:
            check_alive(self)
            raise

    @overload
    def __iter__(self: "Array[H]") -> Iterator[H | None]: ...
    @overload
    def __iter__(self) -> Iterator[T]: ...
    def __iter__(self) -> Iterator[Any]:
        return self._items(range(len(self)))

    @overload
    def __setitem__(self: "Array[H]", index: int, value: H | None) -> None: ...
    @overload
    def __setitem__(self, index: int, value: T) -> None: ...
    @overload
    def __setitem__(self: "Array[H]", index: slice, value: Iterable[H | None]) -> None: ...
    @overload
    def __setitem__(self, index: slice, value: Iterable[T]) -> None: ...
    def __setitem__(self, index: Any, value: Any) -> None:
        if type(index) is not int or not 0 <= index < self._length:
            if isinstance(index, slice):
                self._replace(range(len(self))[index], value)
                return
            index = self._position(index)
        self._put(index, self._encode(value))

    def __delitem__(self, index: Any) -> NoReturn:
        raise TypeError("an array cannot change length, so its items cannot be deleted")

    def _replace(self, positions: range, items: Iterable[Any]) -> None:
        encoded = list(map(self._encode, items))
        if len(encoded) != len(positions):
            raise ValueError(
                f"an array cannot change length: {len(encoded)} items for {len(positions)} places"
            )
        for position, item in zip(positions, encoded, strict=True):
            self._put(position, item)

    def _encode(self, value: Any) -> Any:
        usual, low, high = self._shape.usual
        if type(value) is usual and low <= value <= high:
            return value
        if isinstance(self._item, Scalar):
            return self._item.convert(value, self._shape.what)
        return self._item.encode(self._vm_store, value, self._shape.what)

    def _put(self, position: int, encoded: Any) -> None:
        if self._view is None:
            self._vm_store.store(self._vm_address + ARRAY_HEADER + WORD * position, encoded)
            return
        try:
            self._view[position] = encoded
        except ValueError:
            check_alive(self)
            raise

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
    try:
        shape = store.array_shapes[item_type]
    except (KeyError, TypeError):
        shape = array_shape(item_type)
        with contextlib.suppress(TypeError):  # Annotated may hold what cannot be hashed
            store.array_shapes[item_type] = shape
    if (
        type(contents) is not int
        and isinstance(contents, Iterable)
        and not isinstance(contents, str)
    ):
        items = list(contents)
        array = store.allocate_array(shape, len(items))
        array[:] = items
    else:
        array = store.allocate_array(shape, checks.word(contents, "an array's length"))
    return array
