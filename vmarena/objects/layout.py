"""Laying out a Struct's fields, as a C compiler would, after one word of header."""

import ctypes
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from ..checks import round_up
from ..kernel.constants import EXACT, LEAF
from .handles import WORD, Shape
from .kinds import Kind, Referent, Scalar, kind_of

REQUIRED: Any = object()


class Field(NamedTuple):
    name: str
    kind: Kind
    offset: int
    default: Any


class StructShape(Shape):
    is_internal = False

    def __init__(
        self,
        cls: type,
        fields: dict[str, Field],
        at_address: Callable[[int], Any],
        set_store: Callable[[Any, Any], None],
    ) -> None:
        self.cls, self.fields = cls, fields
        self.at_address, self.set_store = at_address, set_store
        references = [field.offset for field in fields.values() if isinstance(field.kind, Referent)]
        size = max(round_up(_end(fields), WORD), 2 * WORD)
        super().__init__(cls.__name__, EXACT if references else LEAF, size, 0, references)

    def wrap(self, store: Any, pin: int, address: int) -> Any:
        handle = self.at_address(address)
        self.set_store(handle, store)
        return handle

    def descriptors(self) -> dict[str, Any]:
        """A ctypes descriptor for each field's bytes. They work on any ctypes object."""
        members = [
            (
                f"field_{index}",
                field.kind.ctype if isinstance(field.kind, Scalar) else ctypes.c_uint64,
            )
            for index, field in enumerate(self.fields.values())
        ]
        plain = type("Fields", (ctypes.Structure,), {"_fields_": [("", ctypes.c_uint64), *members]})
        return {name: getattr(plain, f"field_{index}") for index, name in enumerate(self.fields)}


def _end(fields: dict[str, Field]) -> int:
    last = next(reversed(fields.values()), None)
    return last.offset + last.kind.size if last else WORD


def _checked_default(kind: Kind, default: Any, what: str) -> Any:
    what = f"the default of {what}"
    if default is REQUIRED:
        return default
    if isinstance(kind, Scalar):
        return kind.convert(default, what)
    if type(default).__hash__ is None or type(default).__module__ == "dataclasses":
        raise ValueError(
            f"{what} would be shared by all, so it cannot be a {type(default).__name__}"
        )
    kind.check(default, what)
    return default


def lay_out(
    owner: str, inherited: dict[str, Field], annotations: dict[str, Any], body: dict[str, Any]
) -> dict[str, Field]:
    """A subclass's fields follow its base's, of which it may change only the defaults."""
    fields = dict(inherited)
    for name, annotation in annotations.items():
        if typing.ClassVar in (annotation, typing.get_origin(annotation)):
            continue
        kind = kind_of(annotation, f"{owner}.{name}")
        if name not in fields:
            fields[name] = Field(name, kind, round_up(_end(fields), kind.size), REQUIRED)
        elif fields[name].kind != kind:
            raise TypeError(f"{owner}.{name} is inherited, and must stay {fields[name].kind.name}")
    for name in fields.keys() & body.keys():
        default = _checked_default(fields[name].kind, body[name], f"{owner}.{name}")
        fields[name] = fields[name]._replace(default=default)
    return fields
