"""Unique tables, which keep one Struct for each value of its fields, and keep none alive."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ..kernel.constants import UNIQUE, WEAK
from . import native
from .containers import ContainerShape, UniqueBase, parts_of
from .handles import is_gone
from .kinds import Kind, Payload, Reference, WeakReferent, kind_of, written
from .making import make_carefully
from .shapes import Shape
from .store import Store, type_name
from .structs import Struct, is_struct_class, shape_of

S = TypeVar("S", bound=Struct)

_MOST_TRIES = 20


class UniqueShape(ContainerShape):
    form = UNIQUE

    def __init__(self, item: Kind) -> None:
        self.empties = (Unique,)
        self._describe_table(Unique, [item], [WEAK])

    @classmethod
    def kind_for(cls, annotation: Any, what: str) -> Kind:
        kind = kind_of(annotation, what)
        is_one = isinstance(kind, Reference) and len(kind.targets) == 1 and not kind.is_optional
        if not (is_one and isinstance(kind, Reference) and is_struct_class(kind.targets[0])):
            raise TypeError(f"{what} must be of one Struct class, and not {written(kind)}")
        return kind

    @property
    def struct(self) -> Any:
        return self.kinds[0].targets[0]  # type: ignore[union-attr]

    def needs(self) -> Sequence[Shape]:
        """The Struct's shape waits until now, as one of its own fields may lead to this table."""
        element = shape_of(self.struct)
        for name, field in element.fields.items():
            if isinstance(field.kind, Payload | WeakReferent):
                raise TypeError(
                    f"{self.name} cannot go by {element.name}.{name}, which is {field.kind.name}: "
                    "every field must be a number, str, bytes or a strong reference."
                )
        self.record.element = element.address
        return [*self.parts, element]

    def make(self, store: Store, contents: Any) -> Any:
        raise TypeError(f"{self.name} starts empty: its default_factory must be va.Unique")


class Unique(UniqueBase, Collection[S]):
    """A weak set of Structs, made by `arena.unique`, no two of which have the same fields."""

    __slots__ = ()

    _maker, _shape_for = "arena.unique()", staticmethod(UniqueShape.of)

    if TYPE_CHECKING:

        def intern(self, /, *args: Any, **fields: Any) -> S: ...
        def clear(self) -> None: ...
        def __len__(self) -> int: ...
        def __contains__(self, value: object, /) -> bool: ...

    def _intern_carefully(self, /, *arguments: Any, **fields: Any) -> Any:
        store, shape = parts_of(self, UniqueShape)
        return make_carefully(store, shape.struct, arguments, fields, self)

    def __iter__(self) -> Iterator[S]:
        """Those that are there now, oldest first. The iterator keeps them alive."""
        for _ in range(_MOST_TRIES):
            with contextlib.suppress(RuntimeError):  # another thread has made it tidy itself
                return iter(list(native.UniqueBase.__iter__(self)))
        return iter(list(native.UniqueBase.__iter__(self)))

    def __repr__(self) -> str:
        return f"<{type_name(self)}{', closed' if is_gone(self) else f' of {len(self)}'}>"
