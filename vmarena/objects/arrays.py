"""Arrays of a fixed length, of numbers or of anything else that a field may hold."""

import ctypes
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, overload

from .. import checks
from ..collector.pools import LARGEST_REQUEST
from ..kernel.constants import ARRAY
from ..kernel.library import kernel
from . import native
from .buffers import HasBuffer, address_of, numbers_in
from .containers import ArrayBase, parts_of, rank_for
from .handles import ARRAY_HEADER, Handle, is_gone
from .kinds import Kind, Reference, Scalar, kind_of
from .sequences import SequenceShape
from .shapes import Place, Shape
from .store import Store, type_name

T = TypeVar("T")
H = TypeVar("H", bound=Handle)


class ArrayShape(SequenceShape):
    form, noun, base = ARRAY, "an array", native.ArrayBase

    def __init__(self, item: Kind) -> None:
        self.kinds, name = [item], f"Array[{item.name}]"
        place = Place("", item, ARRAY_HEADER, f"an item of {name}")
        Shape.__init__(self, name, rank_for(item), ARRAY_HEADER, item.size, [place], Array, ())

    @classmethod
    def kind_for(cls, annotation: Any, what: str) -> Kind:
        """An array's references are None at first, so they may always be."""
        kind = kind_of(annotation, what)
        return Reference(kind.targets, is_optional=True) if isinstance(kind, Reference) else kind

    def allocate(self, store: Store, length: int, numbers: int = 0) -> Any:
        if ARRAY_HEADER + length * self.layout.item_size > LARGEST_REQUEST:
            raise OverflowError(f"an array of {length} items is larger than any address space")
        return kernel.new_container(store.heap.address, self.address, length, numbers)

    def make(self, store: Store, contents: Any) -> Any:
        if numbers := numbers_in(contents, self.kinds[0]):
            return self.allocate(store, numbers.length, numbers.address)
        if type(contents) is int or not isinstance(contents, Iterable) or isinstance(contents, str):
            return self.allocate(store, checks.word(contents, "an array's length"))
        items = list(contents)
        array = self.allocate(store, len(items))
        self.fill(array, range(len(items)), items)
        return array

    def get_slice(self, sequence: Any, part: slice) -> Any:
        positions = range(self.base.__len__(sequence))[part]
        return list(map(self.base.__getitem__.__get__(sequence), positions))

    def set_slice(self, sequence: Any, part: slice, values: Any) -> None:
        positions = range(self.base.__len__(sequence))[part]
        numbers = numbers_in(values, self.kinds[0]) if positions.step == 1 else None
        items = [] if numbers else list(values)
        if (count := numbers.length if numbers else len(items)) != len(positions):
            raise ValueError(
                f"an array cannot change length: {count} items for {len(positions)} places"
            )
        if numbers and count:
            target = HasBuffer.buffer.__get__(sequence)[part]  # which outlasts even closing
            ctypes.memmove(address_of(target), numbers.address, target.nbytes)
        else:
            self.fill(sequence, positions, self.check(sequence, items))

    def delete(self, sequence: Any, index: Any) -> NoReturn:
        raise TypeError("an array cannot change length, so its items cannot be deleted")


class Array(ArrayBase, HasBuffer, Sequence[T]):
    """A sequence in an arena, made by `arena.array`. Like any handle it compares by identity."""

    __slots__ = ()

    _maker, _shape_for = "arena.array()", staticmethod(ArrayShape.of)

    if TYPE_CHECKING:  # References are None at first, and the overloads on `self` say so.

        def __len__(self) -> int: ...

        @overload  # type: ignore[override]
        def __getitem__(self: "Array[H]", index: int) -> H | None: ...
        @overload
        def __getitem__(self, index: int) -> T: ...
        @overload
        def __getitem__(self: "Array[H]", index: slice) -> list[H | None]: ...
        @overload
        def __getitem__(self, index: slice) -> list[T]: ...
        def __getitem__(self, index: Any) -> Any: ...

        @overload
        def __iter__(self: "Array[H]") -> Iterator[H | None]: ...
        @overload
        def __iter__(self) -> Iterator[T]: ...
        def __iter__(self) -> Iterator[Any]: ...

        @overload
        def __setitem__(self: "Array[H]", index: int, value: H | None) -> None: ...
        @overload
        def __setitem__(self, index: int, value: T) -> None: ...
        @overload
        def __setitem__(self: "Array[H]", index: slice, value: Iterable[H | None]) -> None: ...
        @overload
        def __setitem__(self, index: slice, value: Iterable[T]) -> None: ...
        def __setitem__(self, index: Any, value: Any) -> None: ...

    def __repr__(self) -> str:
        if is_gone(self):
            return f"<{type_name(self)}, closed>"
        length, kind = len(self), parts_of(self, ArrayShape)[1].kinds[0]
        shown = ", ".join(map(repr, self[:6])) if isinstance(kind, Scalar) else ""
        items = f": {shown}{', ...' * (length > 6)}" if shown else ""
        return f"<{type_name(self)} of {length}{items}>"
