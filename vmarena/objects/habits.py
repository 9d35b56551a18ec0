"""What the dataclasses module has for a dataclass, for a Struct."""

import dataclasses
import types
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from .arrays import Array
from .dicts import Dict
from .handles import identity
from .layout import StructShape
from .lists import List
from .shapes import REQUIRED
from .store import check_alive, handle_shape, type_name
from .structs import Struct, shape_of
from .uniques import Unique

S = TypeVar("S", bound=Struct)


@dataclasses.dataclass(frozen=True)
class Field:
    """One of a Struct's. A default or a factory that it lacks is `dataclasses.MISSING`."""

    name: str
    annotation: Any
    default: Any
    default_factory: Any
    kw_only: bool
    metadata: Mapping[Any, Any]

    @property
    def type(self) -> Any:
        """The annotation, by the name that it has in a dataclass's field."""
        return self.annotation


def _shape(value: Any) -> StructShape:
    shape = handle_shape(value) if issubclass(type(value), Struct) else None
    if not isinstance(shape, StructShape):
        raise TypeError(f"expected a Struct, not {type_name(value)}")
    return shape


def fields(struct: "type[Struct] | Struct", /) -> tuple[Field, ...]:
    """Those of a Struct or its class, in order, beginning with its base's."""
    shape = shape_of(struct) if isinstance(struct, type) else _shape(struct)
    return tuple(
        Field(
            field.name,
            field.annotation,
            dataclasses.MISSING if field.default is REQUIRED else field.default,
            field.factory or dataclasses.MISSING,
            field.is_keyword_only,
            field.metadata or types.MappingProxyType({}),
        )
        for field in shape.fields.values()
    )


def replace(struct: S, /, **changes: Any) -> S:
    """A new Struct in the same arena, with these fields changed and the rest shared."""
    _shape(struct)
    made: S = Struct.__replace__(struct, **changes)
    return made


def _entries(value: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, Struct):
        return ((name, getattr(value, name)) for name in _shape(value).fields)
    return value.items() if isinstance(value, Dict) else enumerate(value)


def asdict(struct: Struct, /) -> dict[str, Any]:
    """Copy a Struct, and all that it leads to, into Python's dicts and lists.

    What is shared stays shared, so a cycle gives a cycle. Keys and payloads are not copied.
    """
    _shape(struct)
    check_alive(struct)
    copies: dict[int, tuple[Any, Any]] = {}  # each with its original, whose address must not change
    waiting = []

    def copy_of(value: Any) -> Any:
        if not isinstance(value, Struct | Array | List | Dict | Unique):
            return value
        if (key := identity(value)) not in copies:
            copies[key] = value, {} if isinstance(value, Struct | Dict) else []
            waiting.append(copies[key])
        return copies[key][1]

    whole: dict[str, Any] = copy_of(struct)
    while waiting:
        original, copy = waiting.pop()
        for key, value in _entries(original):
            if isinstance(copy, list):
                copy.append(copy_of(value))
            else:
                copy[key] = copy_of(value)
    return whole
