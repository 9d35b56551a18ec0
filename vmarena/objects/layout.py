"""Laying out a Struct's fields, as a C compiler would, after one word of header."""

import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..checks import round_up
from ..kernel.constants import EXACT, LEAF, STRUCT
from .handles import WORD
from .kinds import Kind, Reference, Referent, Scalar, kind_of
from .shapes import REQUIRED, Place, Shape


class Field(NamedTuple):
    name: str
    kind: Kind
    offset: int
    annotation: Any
    default: Any = REQUIRED
    factory: Callable[[], Any] | None = None
    is_keyword_only: bool = False
    is_shown: bool = True  # by repr
    metadata: Mapping[Any, Any] | None = None

    @property
    def container(self) -> Any:
        """The shape that it must have, if it holds a container of only one."""
        shapes = self.kind.shapes if isinstance(self.kind, Reference) else ()
        return shapes[0] if len(shapes) == 1 else None

    @property
    def starts_empty(self) -> bool:
        """Whether its factory only stands for an empty container."""
        factory = typing.get_origin(self.factory) or self.factory
        return bool(self.container) and any(factory is cls for cls in self.container.empties)


class StructShape(Shape):
    is_internal = False
    form = STRUCT

    def __init__(
        self, cls: type, fields: dict[str, Field], base: "StructShape | None", is_frozen: bool
    ) -> None:
        self.cls, self.fields, self._base = cls, fields, base
        self.positional = tuple(name for name in fields if not fields[name].is_keyword_only)
        rank = EXACT if any(isinstance(field.kind, Referent) for field in fields.values()) else LEAF
        size = max(round_up(_end(fields), WORD), 2 * WORD)
        places = [
            Place(name, field.kind, field.offset, f"{cls.__name__}.{name}", field.default)
            for name, field in fields.items()
        ]
        super().__init__(cls.__name__, rank, size, 0, places, cls)
        self.record.base, self.record.is_frozen = base.address if base else 0, is_frozen
        in_place = map(str.__eq__, fields, self.positional)  # until one is keyword-only
        self.record.positional_count = sum(in_place)
        for record, field in zip(self.field_records, fields.values(), strict=True):
            if field.starts_empty:
                record.part = field.container.address

    def needs(self) -> Sequence[Shape]:
        return [field.container for field in self.fields.values() if field.starts_empty]

    def includes(self, other: Shape) -> bool:
        """Whether an object of that shape can be used as one of this."""
        if not self.fields:
            return issubclass(other.handle_class, self.cls)
        while isinstance(other, StructShape) and other is not self and other._base:
            other = other._base
        return other is self


def _end(fields: dict[str, Field]) -> int:
    last = next(reversed(fields.values()), None)
    return last.offset + last.kind.size if last else WORD


def _checked_default(kind: Kind, default: Any, what: str) -> Any:
    what = f"the default of {what}"
    if default is REQUIRED:
        return default
    if isinstance(kind, Scalar):
        return kind.convert(default, what)
    if type(default).__hash__ is None:
        raise ValueError(
            f"{what} would be shared by all, so it cannot be a {type(default).__name__}: use "
            "va.field(default_factory=...)"
        )
    kind.convert(default, what)
    return default


def _with_default(field: Field, given: Any, what: str) -> Field:
    """`given` is what the class's body assigns to the field."""
    dataclasses = sys.modules.get("dataclasses")  # which an executable starts sooner without
    if not (dataclasses and isinstance(given, dataclasses.Field)):
        return field._replace(default=_checked_default(field.kind, given, what), factory=None)
    if not given.init:
        raise TypeError(f"{what} cannot have init=False: give it a default instead")
    missing = dataclasses.MISSING
    if given.default_factory is not missing and not callable(given.default_factory):
        raise TypeError(f"the default_factory of {what} must be callable")
    default = REQUIRED if given.default is missing else given.default
    return field._replace(
        default=_checked_default(field.kind, default, what),
        factory=None if given.default_factory is missing else given.default_factory,
        is_keyword_only=field.is_keyword_only if given.kw_only is missing else given.kw_only,
        is_shown=given.repr,
        metadata=given.metadata,
    )


def lay_out(
    owner: str,
    inherited: dict[str, Field],
    annotations: dict[str, Any],
    body: dict[str, Any],
    is_keyword_only: bool,
) -> dict[str, Field]:
    """A subclass's fields follow its base's, of which it may change only the defaults."""
    fields = dict(inherited)
    for name, annotation in annotations.items():
        if typing.ClassVar in (annotation, typing.get_origin(annotation)):
            continue
        if annotation is getattr(sys.modules.get("dataclasses"), "KW_ONLY", REQUIRED):
            is_keyword_only = True
            continue
        kind = kind_of(annotation, f"{owner}.{name}")
        if name not in fields:
            fields[name] = Field(name, kind, round_up(_end(fields), kind.size), annotation)
        elif fields[name].kind != kind:
            raise TypeError(f"{owner}.{name} is inherited, and must stay {fields[name].kind.name}")
        fields[name] = fields[name]._replace(is_keyword_only=is_keyword_only)
    for name in fields.keys() & body.keys():
        fields[name] = _with_default(fields[name], body[name], f"{owner}.{name}")
    return fields
