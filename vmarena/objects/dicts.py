"""Dicts. native/python/mappings.c has their single keys, and one way to add many at once."""

import typing
from collections.abc import (
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MutableMapping,
    ValuesView,
)
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeVar

from ..errors import ClosedError
from ..kernel.constants import BACKWARDS, DICT, KEYS, REMOVING, VALUES
from ..kernel.library import kernel
from . import reprs
from .containers import ContainerShape, DictBase, parts_of, rank_for
from .handles import Handle, identity, is_handle
from .kinds import ContainerOf, Kind, Reference, Scalar, Text, python_type
from .native import hook
from .shapes import Place
from .store import Store, check_alive, owner_of

K = TypeVar("K")
V = TypeVar("V")

_ABSENT: Any = object()


def _can_be_key(kind: Kind) -> bool:
    if not isinstance(kind, Reference):
        return isinstance(kind, Scalar | Text)
    return all(it.cls.__hash__ for it in kind.targets if isinstance(it, ContainerOf))


class DictShape(ContainerShape):
    form, roles = DICT, ("a key", "a value")

    def __init__(self, key: Kind, value: Kind) -> None:
        if not _can_be_key(key):
            raise TypeError(
                f"A Dict's keys cannot be {key.name}: use numbers, str, bytes or Structs."
            )
        self.empties = dict, Dict
        self._describe_table(Dict, [key, value], [rank_for(key), rank_for(value)])

    @classmethod
    def kind_for(cls, annotation: Any, what: str) -> Kind:
        if what.startswith("a key") and (typing.get_origin(annotation) or annotation) is tuple:
            raise TypeError(
                "A Dict's keys cannot be tuples: intern the parts as a Struct, in a va.Unique, "
                "and use that."
            )
        return super().kind_for(annotation, what)

    def make(self, store: Store, contents: Any) -> Any:
        made = self.empty(store)
        if self.is_shape_of(contents, store):
            return kernel.merge(id(contents), id(made), id(contents))
        if hasattr(contents, "keys"):
            contents = [(key, contents[key]) for key in contents.keys()]  # noqa: SIM118
        for key, value in contents:
            made[key] = value
        return made


@hook
def convert_key(holder: Handle, place: Place, key: Any) -> Any:
    """For a search: NotImplemented if no key of this kind could equal it, as 1 does 1.0."""
    check_alive(holder)
    hash(key)
    try:
        if isinstance(place.kind, Scalar):
            number = python_type(place.kind)(key)
            return place.kind.convert(number, place.what) if number == key else NotImplemented
        return place.kind.convert(key, place.what, owner_of(holder))
    except (TypeError, ValueError, OverflowError, ClosedError):
        return NotImplemented


@hook
def refuse_arguments(method: str, count: int) -> NoReturn:
    raise TypeError(f"{method} expected 1 or 2 arguments, got {count}")


@hook
def refuse_iteration(reason: str) -> NoReturn:
    raise RuntimeError(f"{reason} during iteration")


def _iterate(entries: Any, what: int) -> Any:
    parts_of(entries, DictShape)
    return kernel.iterate(id(entries), what)


class _View:
    __slots__ = ()

    _mapping: Any
    _what: int

    def __iter__(self) -> Any:
        return _iterate(self._mapping, self._what)

    def __reversed__(self) -> Any:
        return _iterate(self._mapping, self._what + BACKWARDS)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self)!r})"


class dict_keys(_View, KeysView[K]):
    __slots__ = ()
    _what = KEYS


class dict_values(_View, ValuesView[V]):
    __slots__ = ()
    _what = VALUES

    def __contains__(self, value: object) -> bool:
        return value in iter(self)


class dict_items(_View, ItemsView[K, V]):
    __slots__ = ()
    _what = KEYS + VALUES

    def __contains__(self, item: object) -> bool:
        return isinstance(item, tuple) and len(item) == 2 and super().__contains__(item)


class Dict(DictBase, MutableMapping[K, V]):
    """A dict in an arena, made by `arena.dict`. It keeps its keys in order of insertion."""

    __slots__ = ()

    _maker, _shape_for = "arena.dict()", staticmethod(DictShape.of)

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[K]: ...
        def __getitem__(self, key: K, /) -> V: ...
        def __setitem__(self, key: K, value: V, /) -> None: ...
        def __delitem__(self, key: K, /) -> None: ...

    else:

        def update(self, other: Any = (), /, **more: Any) -> None:
            """Add all of the entries, or if that fails none."""
            store, shape = parts_of(self, DictShape)
            staged = shape.make(store, other)
            for key, value in more.items():
                staged[key] = value
            kernel.merge(id(self), id(self), id(staged))

    def keys(self) -> dict_keys[K]:
        return dict_keys(self)

    def values(self) -> dict_values[V]:
        return dict_values(self)

    def items(self) -> dict_items[K, V]:
        return dict_items(self)

    def __reversed__(self) -> Iterator[K]:
        return reversed(self.keys())

    def popitem(self) -> tuple[K, V]:
        """Remove the latest entry, and return it."""
        for key, value in _iterate(self, KEYS + VALUES + BACKWARDS + REMOVING):
            return key, value
        raise KeyError("popitem(): dictionary is empty")

    def copy(self) -> "Dict[K, V]":
        """A new dict in the same arena."""
        store, shape = parts_of(self, DictShape)
        made: Dict[K, V] = shape.make(store, self)
        return made

    __copy__ = copy

    def __or__(self, other: Mapping[K, V], /) -> "Dict[K, V]":
        if not isinstance(other, Mapping):
            return NotImplemented
        (made := self.copy()).update(other)
        return made

    def __ror__(self, other: dict[K, V], /) -> dict[K, V]:
        return other | dict(self.items()) if isinstance(other, dict) else NotImplemented

    def __ior__(self, other: Mapping[K, V] | Iterable[tuple[K, V]], /) -> Self:
        self.update(other)
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        if is_handle(other) and identity(self) == identity(other):
            return True
        return len(self) == len(other) and all(
            (own := self.get(key, _ABSENT)) is not _ABSENT and (own is value or own == value)
            for key, value in other.items()
        )

    __ne__ = object.__ne__  # in place of a handle's
    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return reprs.of_container(
            self, "{}", lambda show: (f"{show(key)}: {show(value)}" for key, value in self.items())
        )
