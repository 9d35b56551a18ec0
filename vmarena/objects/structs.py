"""Struct: the base of classes whose instances live in an arena.

A Struct's handle is a ctypes object at the Struct's address, so that reading a scalar runs no
Python. It declares no ctypes fields, so its buffer is empty and gives no way to the raw bytes.
"""

import contextlib
import ctypes
import sys
import types
import typing
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, dataclass_transform

from ..errors import ClosedError
from ..locks import new_lock
from .handles import HANDLE_SLOTS, Handle
from .kinds import Reference, Referent, Scalar, fast_converter
from .layout import Field, StructShape, lay_out

_StructureType: Any = type(ctypes.Structure)
_set_plainly: Any = ctypes.Structure.__setattr__
_addressof = ctypes.addressof

_lock = new_lock()
# The names that each class with an unresolved annotation can see, beside its module's.
_waiting: "weakref.WeakKeyDictionary[type, dict[str, Any]]" = weakref.WeakKeyDictionary()


def _scope(cls: type) -> tuple[str, str]:
    return cls.__module__, cls.__qualname__.rpartition(".")[0]


def _is_type_like(value: Any) -> bool:
    return issubclass(type(value), type | types.ModuleType | types.UnionType) or (
        type(value).__module__ == "typing"
    )


def _note_subclasses(cls: Any, has_some: bool) -> None:
    """A reference to a class that has none can be loaded without asking the object its shape."""
    cls._vm_only_shape, cls._vm_has_subclasses = None, has_some


class StructType(_StructureType):  # type: ignore[misc]
    def __new__(mcs, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any) -> Any:
        for refused, instead in _REFUSED.items():
            if refused in body and "_vm_is_builtin" not in body:
                raise TypeError(f"A Struct cannot define {refused}: {instead}.")
        return super().__new__(mcs, name, bases, {"__slots__": (), **body}, **more)

    def __init__(
        cls, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any
    ) -> None:
        super().__init__(name, bases, body, **more)
        if "_vm_is_builtin" in body:
            return
        frame = sys._getframe(1)
        local_names = {} if frame.f_locals is frame.f_globals else frame.f_locals
        names = {key: value for key, value in local_names.items() if _is_type_like(value)}
        with _lock:
            for ancestor in cls.__mro__[1:]:
                if isinstance(ancestor, StructType):
                    _note_subclasses(ancestor, True)
            _note_subclasses(cls, False)
            for other, seen in _waiting.items():
                if _scope(other) == _scope(cls):
                    seen.setdefault(name, cls)
            _waiting[cls] = {**names, name: cls}
            with contextlib.suppress(NameError):  # a forward reference can wait until first use
                _prepare(cls)

    def _refuse(cls, *arguments: Any) -> NoReturn:
        raise TypeError(
            f"{cls.__name__} lives in an arena: use arena.new() or arena.from_address()"
        )

    from_address = from_buffer = from_buffer_copy = in_dll = __mul__ = __rmul__ = _refuse


_REFUSED = {
    "__del__": "a handle's end is not its object's, so use arena.finalize()",
    "__init__": "arena.new() sets the fields, so write a function that calls it",
    "__slots__": "annotate its fields",
    "_fields_": "annotate its fields",
}


def _scalar_setter(field: Field, kind: Scalar, what: str) -> Callable[[Any, Any], None]:
    name, convert = field.name, fast_converter(kind, what)
    return lambda handle, value: _set_plainly(handle, name, convert(value))


def _reference_setter(field: Field, kind: Referent, what: str) -> Callable[[Any, Any], None]:
    def set_reference(handle: Any, value: Any) -> None:
        store = handle._vm_store
        store.store(_addressof(handle) + field.offset, kind.encode(store, value, what))

    return set_reference


def _reference_getter(field: Field, kind: Referent) -> property:
    offset, load, raw = field.offset, kind.load, f"_vm_raw_{field.name}"
    if not isinstance(kind, Reference):
        return property(lambda handle: load(handle._vm_store, _addressof(handle) + offset))
    return property(
        lambda handle: (
            load(handle._vm_store, _addressof(handle) + offset) if getattr(handle, raw) else None
        )
    )


def _inherited_fields(cls: Any) -> dict[str, Field]:
    inherited: dict[str, Field] = {}
    for base in cls.__bases__:
        if isinstance(base, StructType) and base is not Struct:
            fields = (vars(base).get("_vm_shape") or _prepare(base)).fields
            if inherited and fields:
                raise TypeError(f"{cls.__name__} can inherit fields from only one Struct")
            inherited = inherited or fields
    return inherited


def _prepare(cls: Any) -> StructShape:
    own = vars(type)["__annotations__"].__get__(cls)
    module_names = getattr(sys.modules.get(cls.__module__), "__dict__", {})
    annotations = typing.get_type_hints(
        type("Annotations", (), {"__annotations__": own}), module_names, _waiting[cls], True
    )
    fields = lay_out(cls.__name__, _inherited_fields(cls), annotations, dict(vars(cls)))
    for name in fields:
        if name.startswith("_vm_") or hasattr(Struct, name) or name == "_fields_":
            raise TypeError(f"{cls.__name__} cannot have a field called {name}")
    at_address = _StructureType.from_address.__get__(cls)
    shape = StructShape(cls, fields, at_address, vars(Struct)["_vm_store"].__set__)
    setters = {}
    for name, descriptor in shape.descriptors().items():
        field, what = fields[name], f"{cls.__name__}.{name}"
        if isinstance(field.kind, Scalar):
            setattr(cls, name, descriptor)
            setters[name] = _scalar_setter(field, field.kind, what)
        else:
            setattr(cls, f"_vm_raw_{name}", descriptor)
            setattr(cls, name, _reference_getter(field, field.kind))
            setters[name] = _reference_setter(field, field.kind, what)
    cls._vm_setters, cls._vm_shape = setters, shape
    cls._vm_only_shape = None if cls._vm_has_subclasses else shape
    del _waiting[cls]
    return shape


def shape_of(cls: Any) -> StructShape:
    if not isinstance(cls, StructType) or "_vm_is_builtin" in vars(cls):
        raise TypeError(f"expected a subclass of vmarena.Struct, not {cls!r}")
    with _lock:
        try:
            return vars(cls).get("_vm_shape") or _prepare(cls)
        except NameError as error:
            raise TypeError(f"An annotation of {cls.__name__} is unresolved: {error}") from None


class _Closed:
    """Comes first among the bases of the class that a handle takes when its object is gone."""

    __slots__ = ()
    _vm_is_gone = True

    def __init_subclass__(cls) -> None:
        """The user's own hooks must not see these classes."""

    def _vm_refuse(self, *arguments: Any) -> NoReturn:
        raise ClosedError(f"This {type(self).__name__}'s arena has been closed.")

    __setattr__ = _vm_refuse

    def _vm_close(self) -> None:
        pass

    def __repr__(self) -> str:
        return f"<{type(self).__name__}, closed>"


def _closed_class(cls: Any) -> type:
    with _lock:
        if "_vm_closed_class" not in vars(cls):
            names = [name for field in cls._vm_setters for name in (field, f"_vm_raw_{field}")]
            body: dict[str, Any] = dict.fromkeys(
                names, property(_Closed._vm_refuse, _Closed._vm_refuse)
            )
            body.update(_vm_is_builtin=True, __module__=cls.__module__)
            cls._vm_closed_class = type(cls)(cls.__name__, (_Closed, cls), body)
        closed: type = cls._vm_closed_class
        return closed


def _brief(value: Any) -> str:
    if isinstance(value, Handle):
        return f"<{getattr(value, '_type_name', type(value).__name__)} at {value._vm_address:#x}>"
    if value is None or isinstance(value, int | float | str | bytes):
        text = repr(value)
        return text if len(text) <= 40 else text[:37] + "..."
    return f"<{type(value).__name__} object>"


if TYPE_CHECKING:

    @dataclass_transform(eq_default=False, kw_only_default=True)
    class Struct(Handle): ...

else:

    class Struct(Handle, ctypes.Structure, metaclass=StructType):
        """Annotate a subclass's fields as for a dataclass, and make one with `arena.new`."""

        __slots__ = HANDLE_SLOTS
        _vm_is_builtin = True
        _vm_address = property(_addressof)

        def __setattr__(self, name: str, value: Any) -> None:
            if setter := self._vm_setters.get(name):
                setter(self, value)
            elif hasattr(getattr(type(self), name, None), "__set__") and not (
                name.startswith("_vm_") or hasattr(Struct, name)
            ):
                _set_plainly(self, name, value)  # a property of the user's
            else:
                raise AttributeError(
                    f"{type(self).__name__} has no field {name!r}: "
                    f"it has {', '.join(self._vm_setters) or 'none'}"
                )

        def __delattr__(self, name: str) -> None:
            raise AttributeError(f"A field of {type(self).__name__} cannot be deleted.")

        def _vm_close(self) -> None:
            _set_plainly(self, "__class__", _closed_class(type(self)))

        def __repr__(self) -> str:
            fields = (f"{name}={_brief(getattr(self, name))}" for name in self._vm_setters)
            return f"{type(self).__name__}({', '.join(fields)})"
