"""Struct: the base of classes whose instances live in an arena.

Its fields' descriptors are native/python/structs.c. This has the classes, and what those leave to
Python.
"""

import keyword
import sys
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, Any, NoReturn, Self, dataclass_transform

from ..locks import new_lock
from . import native, reprs
from .handles import Handle
from .kinds import Kind, Reference, WeakReferent
from .layout import Field, StructShape, lay_out
from .native import hook
from .scopes import Scope, waiting
from .store import check_alive, handle_shape, owner_of, refuse_use

_lock = new_lock()


class StructType(type):
    def __new__(mcs, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any) -> Any:
        if "_vm_is_builtin" not in body:
            _check_names(body)
            for base in bases:
                if not isinstance(base, StructType):
                    _check_mixin(base)
        return super().__new__(mcs, name, bases, {"__slots__": (), **body}, **more)

    def __init__(
        cls, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any
    ) -> None:
        super().__init__(name, bases, body, **more)
        if "_vm_is_builtin" in body:
            return
        scope = cls._vm_scope = Scope(cls, sys._getframe(1))
        with _lock:
            scope.announce(cls)
            waiting.add(cls)
            try:
                fields = _fields_of(cls)
            except NameError:  # a forward reference can wait until first use
                return
            named = [other for field in fields.values() for other in _classes_in(field.kind)]
            if any(map(scope.may_be_replaced, named)):
                scope.hold_names()
            elif not any(base in waiting for base in bases):
                _prepare(cls)

    def __setattr__(cls, name: str, value: Any) -> None:
        _check_names([name])
        cls._check_not_layout(name)
        super().__setattr__(name, value)

    def __delattr__(cls, name: str) -> None:
        cls._check_not_layout(name)
        super().__delattr__(name)

    def _check_not_layout(cls, name: str) -> None:
        shape = vars(cls).get("_vm_shape")
        if name == "__bases__" or (shape and (name in shape.fields or name == "_vm_shape")):
            raise TypeError(f"{cls.__name__}.{name} is part of its layout, and cannot be replaced.")


_REFUSED = {
    "__del__": "a handle's end is not its object's, so use arena.finalize()",
    "__init__": "arena.new() sets the fields, so write a function that calls it",
    "__slots__": "annotate its fields",
    "_fields_": "annotate its fields",
}


def _check_names(names: Container[str]) -> None:
    for refused, instead in _REFUSED.items():
        if refused in names:
            raise TypeError(f"A Struct cannot define {refused}: {instead}.")


def _check_mixin(base: type) -> None:
    for ancestor in base.__mro__[:-1]:
        _check_names(vars(ancestor).keys() - {"__slots__"})


def is_struct_class(value: Any) -> bool:
    return isinstance(value, StructType) and "_vm_is_builtin" not in vars(value)


def _classes_in(kind: Kind) -> Iterator[type]:
    kind = kind.strong if isinstance(kind, WeakReferent) else kind
    if isinstance(kind, Reference):
        yield from kind.classes
        for shape in kind.shapes:
            for inner in shape.kinds:
                yield from _classes_in(inner)


def _fields_of(cls: Any) -> dict[str, Field]:
    """As they would be laid out now."""
    if shape := vars(cls).get("_vm_shape"):
        return dict(shape.fields)
    inherited = list(filter(None, map(_fields_of, filter(is_struct_class, cls.__bases__))))
    if len(inherited) > 1:
        raise TypeError(f"{cls.__name__} can inherit fields from only one Struct")
    annotations, body = cls._vm_scope.annotations(cls), dict(vars(cls))
    is_keyword_only = body.get("_vm_is_keyword_only", False)
    fields = lay_out(cls.__name__, next(iter(inherited), {}), annotations, body, is_keyword_only)
    for name in fields:
        is_taken = name.startswith("_vm_") or hasattr(Struct, name) or name in _REFUSED
        if is_taken or not name.isidentifier() or keyword.iskeyword(name):
            raise TypeError(f"{cls.__name__} cannot have a field called {name!r}")
    return fields


def _prepare(cls: Any) -> StructShape:
    bases = filter(is_struct_class, cls.__bases__)
    shapes = [vars(base).get("_vm_shape") or _prepare(base) for base in bases]
    base = next((shape for shape in shapes if shape.fields), None)
    shape = StructShape(cls, _fields_of(cls), base, cls._vm_is_frozen)
    descriptors = [native.descriptor(cls, record) for record in shape.field_records]
    cls._vm_shape = shape  # first, as it keeps their records
    for name, descriptor in zip(shape.fields, descriptors, strict=True):
        type.__setattr__(cls, name, descriptor)
    if "__match_args__" not in vars(cls):
        type.__setattr__(cls, "__match_args__", shape.positional)
    waiting.discard(cls)
    cls._vm_scope.names = {}
    return shape


def shape_of(cls: Any) -> StructShape:
    if not is_struct_class(cls):
        raise TypeError(f"expected a subclass of vmarena.Struct, not {cls!r}")
    with _lock:
        try:
            return vars(cls).get("_vm_shape") or _prepare(cls)
        except NameError as error:
            raise TypeError(f"An annotation of {cls.__name__} is unresolved: {error}") from None


def field_names(shape: Any) -> str:
    return f"it has {', '.join(getattr(shape, 'fields', ())) or 'none'}"


def _own_descriptor(handle: Any, name: str, method: str) -> Any:
    """A field's or the user's, as for a property, and not one that every handle has."""
    found = next((vars(cls)[name] for cls in type(handle).__mro__ if name in vars(cls)), None)
    return found if hasattr(type(found), method) and not hasattr(Struct, name) else None


@hook
def set_attribute(handle: Any, name: str, value: Any) -> None:
    check_alive(handle)
    if (descriptor := _own_descriptor(handle, name, "__set__")) is None:
        raise AttributeError(
            f"{type(handle).__name__} has no field {name!r}: {field_names(handle_shape(handle))}"
        )
    descriptor.__set__(handle, value)


@hook
def delete_attribute(handle: Any, name: str) -> None:
    descriptor = _own_descriptor(handle, name, "__delete__")
    if not isinstance(descriptor, property):
        raise AttributeError(f"{type(handle).__name__}.{name} cannot be deleted.")
    descriptor.__delete__(handle)


@hook
def refuse_frozen(handle: Any, name: str) -> NoReturn:
    from dataclasses import FrozenInstanceError  # here, as an executable starts sooner without it

    raise FrozenInstanceError(f"{type(handle).__name__} is frozen, so {name!r} cannot be changed")


if TYPE_CHECKING:
    import dataclasses

    from .specifiers import field

    @dataclass_transform(eq_default=False, field_specifiers=(field, dataclasses.field))
    class Struct(Handle):
        def __init__(self) -> None: ...
        def __init_subclass__(cls, *, kw_only: bool = False, frozen: bool = False) -> None: ...
        def __replace__(self, /, **changes: Any) -> Self: ...

else:

    class Struct(native.StructBase, Handle, metaclass=StructType):
        """Annotate a subclass's fields as for a dataclass, and make one with `arena.new`."""

        _vm_is_builtin, _vm_is_frozen = True, False

        def __init_subclass__(
            cls, *, kw_only: bool = False, frozen: bool = False, **more: Any
        ) -> None:
            super().__init_subclass__(**more)
            cls._vm_is_keyword_only = bool(kw_only)
            cls._vm_is_frozen = cls._vm_is_frozen or bool(frozen)

        def __replace__(self, /, **changes: Any) -> Self:
            if not isinstance(shape := handle_shape(self), StructShape):
                refuse_use(self)
            kept = {name: getattr(self, name) for name in shape.fields if name not in changes}
            return owner_of(self).new(shape.cls, **kept, **changes)

        __repr__ = reprs.of_struct
