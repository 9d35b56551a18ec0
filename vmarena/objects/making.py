"""Making a Struct from arguments that the native `arena.new` does not take for the usual case."""

from typing import Any

from ..kernel.library import kernel
from .layout import Field, StructShape
from .shapes import REQUIRED
from .store import Store
from .structs import field_names, is_struct_class, shape_of


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _by_name(
    shape: StructShape, arguments: tuple[Any, ...], named: dict[str, Any]
) -> dict[str, Any]:
    if len(arguments) > len(shape.positional):
        raise TypeError(
            f"{shape.name}() takes {_plural(len(shape.positional), 'positional argument')} but "
            f"{len(arguments)} {'was' if len(arguments) == 1 else 'were'} given"
        )
    given = dict(zip(shape.positional, arguments, strict=False))
    for name in named:
        if name in given:
            raise TypeError(f"{shape.name}() got multiple values for argument {name!r}")
        if name not in shape.fields:
            raise TypeError(
                f"{shape.name}() got an unexpected keyword argument {name!r}: {field_names(shape)}"
            )
    given |= named
    if missing := [
        repr(name)
        for name, field in shape.fields.items()
        if name not in given and field.default is REQUIRED and not field.factory
    ]:
        raise TypeError(
            f"{shape.name}() missing {_plural(len(missing), 'required argument')}: "
            f"{', '.join(missing)}"
        )
    return given


def _default(store: Store, field: Field) -> Any:
    """A factory has no arena, so a Python list or dict of its making stands for a container."""
    if field.factory is None:
        return field.default
    if field.starts_empty:
        return field.container.empty(store)
    if is_struct_class(field.factory):
        return store.heap.owner.new(field.factory)
    made = field.factory()
    if not (field.container and isinstance(made, list | tuple | dict)):
        return made
    store.admit(field.container)
    return field.container.make(store, made)


def make_carefully(
    store: Store, cls: Any, arguments: tuple[Any, ...], named: dict[str, Any], table: Any = None
) -> Any:
    """With a unique table, intern it. The usual case for this class needs no Python from now on."""
    store.admit(shape := shape_of(cls))
    store.usual.setdefault(cls, shape.address)
    store.heap.check_open()
    given = _by_name(shape, arguments, named)
    values = [
        given[name] if name in given else _default(store, field)
        for name, field in shape.fields.items()
    ]
    converted = tuple(
        [
            place.kind.convert(value, place.what, store.heap.owner)
            for place, value in zip(shape.places, values, strict=True)
        ]
    )
    if table is not None:
        return kernel.intern(id(table), id(converted))
    return kernel.new_struct(store.heap.address, shape.address, id(converted))
