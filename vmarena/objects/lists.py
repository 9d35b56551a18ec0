"""Lists. native/python/sequences.c has their single items, and one way to replace a slice.

Whatever stores several items first puts them in a list of its own. That is where any error comes,
and then they take their places in one step.
"""

import operator
import sys
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

from ..kernel.constants import BACKWARDS, CONTAINER_SIZE, EXACT, KEYS, LEAF, LIST
from ..kernel.library import kernel
from . import native, reprs
from .buffers import HasBuffer, Numbers, numbers_in, storage_of
from .containers import ListBase, parts_of
from .handles import WORD, id_of, identity, is_handle
from .kinds import Kind, Reference, Scalar, Text
from .sequences import SequenceShape
from .store import Store, owner_of

T = TypeVar("T")

_END = sys.maxsize
_MOST_TRIES = 20  # of a change that other threads keep spoiling


def _bound(index: Any, default: int) -> int:
    if index is not None and not hasattr(index, "__index__"):
        raise TypeError("slice indices must be integers or None or have an __index__ method")
    return default if index is None else max(-_END, min(operator.index(index), _END))


def _is_plain(part: slice) -> bool:
    return _bound(part.step, 1) == 1


class ListShape(SequenceShape):
    form, noun, base = LIST, "a list", native.ListBase

    def __init__(self, item: Kind) -> None:
        """See native/objects/lists.h."""
        self.empties = list, List
        if isinstance(item, Scalar):
            self._describe(List, [item], [LEAF], [WORD], 2 * WORD)
        else:
            self._describe(List, [item], [EXACT], range(WORD, CONTAINER_SIZE, WORD), WORD)

    def make(self, store: Store, contents: Any) -> Any:
        if self.is_shape_of(contents, store):
            return self.copy(contents)
        if numbers := numbers_in(contents, self.kinds[0]):
            return self._of_numbers(store, numbers)
        made = self.empty(store)
        if type(contents) in (list, tuple):  # so it can have just the room that it needs
            items = tuple(contents)
            kernel.splice(id(made), 0, 0, 0, 0, len(items), 0)
            self.fill(made, range(len(items)), items)
        else:
            for item in contents:
                made.append(item)
        return made

    def copy(self, source: Any, start: int = 0, stop: int = _END) -> Any:
        made = self.empty(_store(source))
        return kernel.copy_slice(id(source), start, stop, id(made))

    def _of_numbers(self, store: Store, numbers: Numbers) -> Any:
        made = self.empty(store)
        kernel.splice(id(made), 0, 0, 0, numbers.address, numbers.length, 0)
        return made

    def _apart(self, target: Any, numbers: Numbers) -> Numbers:
        """The same numbers, but not where making room for them would overwrite them."""
        if not _store(target).heap.space_at(numbers.address):
            return numbers
        own, size = storage_of(target), self.kinds[0].size
        if own.address <= numbers.address < own.address + (own.length + numbers.length) * size:
            return storage_of(self._of_numbers(_store(target), numbers))
        return numbers

    def replace(self, target: Any, start: int, stop: int, items: Any, expected: Any = None) -> bool:
        """With `expected`, an earlier copy of the slice, only if that has not changed since."""
        check = 0 if expected is None else id(expected)
        if type(items) in (list, tuple) and not items:  # which must not need room
            return bool(kernel.splice(id(target), start, stop, 0, 0, 0, check))
        if numbers := numbers_in(items, self.kinds[0]):
            numbers = self._apart(target, numbers)
            return bool(
                kernel.splice(id(target), start, stop, 0, numbers.address, numbers.length, check)
            )
        staged = self.make(_store(target), items)
        return bool(kernel.splice(id(target), start, stop, id(staged), 0, 0, check))

    def try_rewrite(self, target: Any, change: Callable[[list[Any]], object], end: bool) -> bool:
        """Do to it what `change` does to a Python list, unless it is changed meanwhile. Items that
        are added after it count as a change only with `end`."""
        before = self.copy(target)
        change(items := list(before))
        return self.replace(target, 0, _END if end else len(before), items, before)

    def rewrite(self, target: Any, change: Callable[[list[Any]], object], what: str) -> None:
        for _ in range(_MOST_TRIES):
            if self.try_rewrite(target, change, end=False):
                return
        raise ValueError(f"list modified during {what}")

    def get_slice(self, sequence: Any, part: slice) -> Any:
        if _is_plain(part):
            return self.copy(sequence, _bound(part.start, 0), _bound(part.stop, _END))
        positions = range(self.base.__len__(sequence))[part]
        first, last = sorted([positions[0], positions[-1]]) if positions else (0, -1)
        span = self.copy(sequence, first, last + 1)
        return self.make(_store(sequence), [span[i] for i in range(len(span))[:: positions.step]])

    def set_slice(self, sequence: Any, part: slice, values: Any) -> None:
        if _is_plain(part):
            self.replace(sequence, _bound(part.start, 0), _bound(part.stop, _END), values)
            return
        positions, items = range(self.base.__len__(sequence))[part], list(values)
        if len(items) == len(positions) and isinstance(self.kinds[0], Scalar | Reference):
            self.fill(sequence, positions, self.check(sequence, items))  # this allocates nothing
        else:
            self.rewrite(sequence, lambda whole: whole.__setitem__(part, items), "assignment")

    def delete(self, sequence: Any, index: Any) -> None:
        if not isinstance(index, slice):
            self.base.__delitem__(sequence, self.position(sequence, index))
        elif _is_plain(index):
            self.replace(sequence, _bound(index.start, 0), _bound(index.stop, _END), ())
        else:
            while True:  # until no other thread changes its length between these steps
                positions = range(length := self.base.__len__(sequence))[index]
                first = min(positions[0], positions[-1]) if positions else 0
                step = min(abs(positions.step), _END)
                if kernel.thin(id(sequence), length, first, step, len(positions)):
                    return


def _store(handle: Any) -> Store:
    store: Store = owner_of(handle)._store
    return store


def _shape(handle: Any) -> ListShape:
    shape: ListShape = parts_of(handle, ListShape)[1]
    return shape


def new_list(store: Store, item: Any, items: Any) -> Any:
    """From now on, `arena.list(item)` needs no Python. Each `va.List[int]` is a new object, so only
    the first annotation for a shape is kept, along with its id."""
    shape = ListShape.admitted(store, (item,), "a list")
    if store.list_items.setdefault(shape.address, item) is item:
        store.usual[id(item)] = shape.address
    return shape.make(store, items)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return (
            compare(list(self), list(other)) if isinstance(other, List | list) else NotImplemented
        )

    return method


class List(ListBase, HasBuffer, MutableSequence[T]):
    """A list in an arena, made by `arena.list`. It compares by its items, as Python's own does."""

    __slots__ = ()

    _maker, _shape_for = "arena.list()", staticmethod(ListShape.of)

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[T]: ...

        @overload
        def __getitem__(self, index: SupportsIndex, /) -> T: ...
        @overload
        def __getitem__(self, index: slice, /) -> "List[T]": ...
        def __getitem__(self, index: Any, /) -> Any: ...

        @overload
        def __setitem__(self, index: SupportsIndex, value: T, /) -> None: ...
        @overload
        def __setitem__(self, index: slice, value: Iterable[T], /) -> None: ...
        def __setitem__(self, index: Any, value: Any, /) -> None: ...

        def __delitem__(self, index: SupportsIndex | slice, /) -> None: ...
        def insert(self, index: SupportsIndex, item: T, /) -> None: ...
        def pop(self, index: SupportsIndex = -1, /) -> T: ...
        def __lt__(self, other: "List[T] | list[T]", /) -> bool: ...
        def __le__(self, other: "List[T] | list[T]", /) -> bool: ...
        def __gt__(self, other: "List[T] | list[T]", /) -> bool: ...
        def __ge__(self, other: "List[T] | list[T]", /) -> bool: ...

    else:
        __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
        __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def _insert_carefully(self, index: SupportsIndex, item: T, /) -> None:
        if not -_END - 1 <= (position := int(operator.index(index))) <= _END:
            raise OverflowError("Python int too large to convert to C ssize_t")
        native.ListBase.insert(self, position, item)

    def _pop_carefully(self, index: SupportsIndex = -1, /) -> Any:
        position = operator.index(index)
        if not self:
            raise IndexError("pop from empty list")
        return native.ListBase.pop(self, _shape(self).position(self, position))

    def __reversed__(self) -> Iterator[T]:
        iterator: Iterator[T] = kernel.iterate(id_of(self), KEYS + BACKWARDS)
        return iterator

    def _find(self, value: Any, start: int, stop: int, removes: bool) -> int:
        """The position of the first item that equals the value, or -1."""
        found: int | None = native.ListBase._search(self, value, start, stop, removes)
        while found is None:
            found = self._compare_each(value, start, stop)
            if removes and found >= 0:
                item = _shape(self).copy(self, found, found + 1)
                if not (value in item and _shape(self).replace(self, found, found + 1, (), item)):
                    found = None  # it has been changed meanwhile
        return found

    def _compare_each(self, value: Any, start: int, stop: int) -> int:
        for position in range(len(self))[start:stop]:
            try:
                item = self[position]
            except IndexError:  # it has shrunk
                break
            if item is value or item == value:
                return position
        return -1

    def __contains__(self, value: object) -> bool:
        return self._find(value, 0, _END, False) >= 0

    def count(self, value: Any, /) -> int:
        count, position = 0, -1
        while (position := self._find(value, position + 1, _END, False)) >= 0:
            count += 1
        return count

    def index(self, value: Any, start: SupportsIndex = 0, stop: SupportsIndex = _END, /) -> int:
        bounds = operator.index(start), operator.index(stop)
        if (position := self._find(value, *bounds, False)) < 0:
            raise ValueError(f"{value!r} is not in list")
        return position

    def remove(self, value: T, /) -> None:
        if self._find(value, 0, _END, True) < 0:
            raise ValueError("list.remove(x): x not in list")

    def extend(self, items: Iterable[T], /) -> None:
        """Add all of the items, or if that fails none."""
        _shape(self).replace(self, _END, _END, items)

    def reverse(self) -> None:
        _shape(self)
        kernel.reverse(id(self))

    def sort(self, *, key: Callable[[T], Any] | None = None, reverse: bool = False) -> None:
        """If a key or a comparison raises, the list stays as it was."""
        shape = _shape(self)

        def change(items: list[Any]) -> None:
            items.sort(key=key, reverse=reverse)

        if key is None and isinstance(shape.kinds[0], Scalar | Text):  # only a thread can interfere
            shape.rewrite(self, change, "sort")
        elif not shape.try_rewrite(self, change, end=True):
            raise ValueError("list modified during sort")

    def copy(self) -> "List[T]":
        """A new list in the same arena."""
        made: List[T] = _shape(self).copy(self)
        return made

    __copy__ = copy

    def __add__(self, other: "List[T] | list[T]", /) -> "List[T]":
        if not isinstance(other, List | list):
            return NotImplemented
        (made := self.copy()).extend(other)
        return made

    def __iadd__(self, items: Iterable[T], /) -> Self:
        self.extend(items)
        return self

    def __mul__(self, times: SupportsIndex, /) -> "List[T]":
        if not hasattr(times, "__index__"):
            return NotImplemented
        made: List[T] = _shape(self).make(_store(self), list(self) * operator.index(times))
        return made

    __rmul__ = __mul__

    def __imul__(self, times: SupportsIndex, /) -> Self:
        _shape(self).rewrite(self, lambda items: items.__imul__(times), "repetition")
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, List | list):
            return NotImplemented
        if is_handle(other) and identity(self) == identity(other):
            return True
        return len(self) == len(other) and list(self) == list(other)

    __ne__ = object.__ne__  # in place of a handle's
    __hash__ = None  # type: ignore[assignment]

    def __bytes__(self) -> bytes:
        """As of any list of ints, and not of its buffer."""
        return bytes(iter(self))  # type: ignore[arg-type]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if isinstance(_shape(self).kinds[0], Scalar):
            return super().__array__(dtype, copy)
        return sys.modules["numpy"].asarray(list(self), dtype=dtype)

    def __repr__(self) -> str:
        return reprs.of_container(self, "[]", lambda show: map(show, self))
