"""The types that a generated header declares: their names in C, and their fingerprints.

A built extension holds both and binds by them, so how they are spelled is frozen.
"""

import typing
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ..objects.arrays import ArrayShape
from ..objects.containers import ContainerShape
from ..objects.kinds import CELL, ContainerOf, Kind, Reference, Scalar, Text, WeakReferent
from ..objects.layout import StructShape
from ..objects.shapes import TEXT_SHAPES, Shape
from ..objects.structs import is_struct_class, shape_of

_SCALAR_NAMES = ("i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64", "f32", "f64", "bool")
_SCALARS = dict(zip("bhiqBHIQfd?", _SCALAR_NAMES, strict=True))


class Declaration(NamedTuple):
    name: str
    fingerprint: str
    shape: Shape


def _container_word(shape: ContainerShape) -> str:
    return shape.handle_class.__name__.lower()


def _container_name(shape: ContainerShape) -> str:
    """An array's references may always be None, so its name need not say so."""
    names = [
        "optional_"
        * (isinstance(kind, Reference) and kind.is_optional and not isinstance(shape, ArrayShape))
        + kind_name(kind)
        for kind in shape.kinds
    ]
    return f"{'_to_'.join(names)}_{_container_word(shape)}"


def _target_name(target: Any) -> str:
    if not isinstance(target, ContainerOf):
        return str(target.__name__)
    return _container_name(target.shape) if target.shape else target.name


def kind_name(kind: Kind) -> str:
    if isinstance(kind, Scalar):
        return _SCALARS[kind.code]
    if isinstance(kind, Reference):
        return "_or_".join(sorted(map(_target_name, kind.targets)))
    if isinstance(kind, WeakReferent):
        return f"weak_{kind_name(kind.strong)}"
    if isinstance(kind, Text):
        return "optional_" * kind.is_optional + kind.python_type.__name__
    return "object"


def target_shape(target: Any) -> Shape | None:
    """None for a target that stands for any Struct, container or handle."""
    if isinstance(target, ContainerOf):
        shape: Shape | None = target.shape
        return shape
    return shape_of(target) if is_struct_class(target) else None


def _shapes_behind(kind: Kind) -> Iterator[Shape]:
    if isinstance(kind, Text):
        yield TEXT_SHAPES[kind.python_type]
    elif isinstance(kind, WeakReferent):
        yield CELL
        yield from _shapes_behind(kind.strong)
    elif isinstance(kind, Reference):
        yield from filter(None, map(target_shape, kind.targets))


def _neighbours(shape: Shape) -> Iterator[Shape]:
    if isinstance(shape, ContainerShape):
        for kind in shape.kinds:
            yield from _shapes_behind(kind)
    elif isinstance(shape, StructShape):
        yield from map(shape_of, filter(is_struct_class, shape.cls.__bases__))
        for field in shape.fields.values():
            yield from _shapes_behind(field.kind)


def declaration_of(shape: Shape) -> Declaration:
    if isinstance(shape, StructShape):
        bases = " ".join(base.__name__ for base in filter(is_struct_class, shape.cls.__bases__))
        fields = [f"{f.name}:{kind_name(f.kind)}@{f.offset}" for f in shape.fields.values()]
        words = [f"struct({bases})", *fields, f"size={shape.layout.size}"]
        return Declaration(shape.cls.__name__, " ".join(words), shape)
    if isinstance(shape, ContainerShape):
        return Declaration(_container_name(shape), _container_word(shape), shape)
    if shape is CELL:
        return Declaration("vmarena_cell", "cell", shape)
    python_type = next(key for key, found in TEXT_SHAPES.items() if found is shape)
    return Declaration(f"vmarena_{python_type.__name__}", "text", shape)


def _given_shape(given: Any) -> Shape:
    if shape_for := getattr(typing.get_origin(given), "_shape_for", None):
        shape: Shape = shape_for(typing.get_args(given), str(given))
        return shape
    if not is_struct_class(given):
        raise TypeError(
            f"expected a subclass of vmarena.Struct or a container such as List[...], not {given!r}"
        )
    return shape_of(given)


def declarations(given: Iterable[Any]) -> dict[str, Declaration]:
    """These types, their bases, and all that their fields lead to, in order of name."""
    found: dict[str, Declaration] = {}
    waiting = list(map(_given_shape, given))
    while waiting:
        declaration = declaration_of(waiting.pop())
        if declaration.name not in found:
            found[declaration.name] = declaration
            waiting += _neighbours(declaration.shape)
        elif found[declaration.name].shape is not declaration.shape:
            raise ValueError(f"Two different types would both be called {declaration.name} in C.")
    return dict(sorted(found.items()))
