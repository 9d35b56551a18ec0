"""Struct: the base of classes whose instances live in an arena.

A Struct's handle is a ctypes object at the Struct's address, so that reading a scalar runs no
Python. It declares no ctypes fields, so its buffer is empty and gives no way to the raw bytes.
"""

import contextlib
import ctypes
import keyword
import sys
import types
import typing
import weakref
from collections.abc import Container
from typing import TYPE_CHECKING, Any, NoReturn, dataclass_transform

from ..errors import ClosedError
from ..locks import new_lock
from .accessors import reference_getter, reference_setter, scalar_setter, set_plainly
from .handles import HANDLE_SLOTS, Handle
from .kinds import Scalar, type_name
from .layout import Field, StructShape, lay_out

_StructureType: Any = type(ctypes.Structure)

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

    def __setattr__(cls, name: str, value: Any) -> None:
        _check_names([name])
        if name in vars(cls).get("_vm_setters", ()) or name == "__bases__":
            raise TypeError(f"{cls.__name__}.{name} is part of its layout, and cannot be replaced.")
        super().__setattr__(name, value)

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


def _check_names(names: Container[str]) -> None:
    for refused, instead in _REFUSED.items():
        if refused in names:
            raise TypeError(f"A Struct cannot define {refused}: {instead}.")


def _check_mixin(base: type) -> None:
    if isinstance(base, _StructureType):
        raise TypeError(f"A Struct cannot inherit from the ctypes structure {base.__name__}.")
    for ancestor in base.__mro__[:-1]:
        _check_names(vars(ancestor).keys() - {"__slots__"})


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
        is_taken = name.startswith("_vm_") or hasattr(Struct, name) or name in _REFUSED
        if is_taken or not name.isidentifier() or keyword.iskeyword(name):
            raise TypeError(f"{cls.__name__} cannot have a field called {name!r}")
    at_address = _StructureType.from_address.__get__(cls, type(cls))  # 3.13 needs both
    shape = StructShape(cls, fields, at_address, vars(Struct)["_vm_store"].__set__)
    setters = {}
    for name, descriptor in shape.descriptors().items():
        field, what = fields[name], f"{cls.__name__}.{name}"
        if isinstance(field.kind, Scalar):
            setattr(cls, name, descriptor)
            setters[name] = scalar_setter(field, field.kind, descriptor, what)
        else:
            setattr(cls, f"_vm_raw_{name}", descriptor)
            setattr(cls, name, reference_getter(field, field.kind))
            setters[name] = reference_setter(field, field.kind, what)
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
    _vm_address = property(lambda handle: handle._vm_last_address)

    def __init_subclass__(cls) -> None:
        """The user's own hooks must not see these classes."""

    def _vm_refuse(self, *arguments: Any) -> NoReturn:
        raise ClosedError(f"This {type(self).__name__}'s arena has been closed.")

    __setattr__ = _vm_refuse

    def _vm_close(self) -> None:
        pass

    def __repr__(self) -> str:
        return f"<{type(self).__name__}, closed>"


def _closed_class(cls: Any) -> Any:
    """This runs under an arena's lock, so it takes no other. Two threads may each make a class."""
    if "_vm_closed_class" not in vars(cls):
        names = [name for field in cls._vm_setters for name in (field, f"_vm_raw_{field}")]
        refusal = property(_Closed._vm_refuse, _Closed._vm_refuse)
        body: dict[str, Any] = dict.fromkeys(names, refusal)
        body.update(_vm_is_builtin=True, __module__=cls.__module__)
        body.update(_vm_nowhere=ctypes.create_string_buffer(cls._vm_shape.layout.size))
        cls._vm_closed_class = type(cls)(cls.__name__, (_Closed, cls), body)
    return cls._vm_closed_class


def _close(handle: Any) -> None:
    """A base's descriptors still work, as through super(), so they get other memory to work on."""
    closed = _closed_class(type(handle))
    address = ctypes.addressof(handle)
    set_plainly(handle, "_vm_last_address", address)
    set_plainly(handle, "__class__", closed)
    pointer = ctypes.c_size_t.from_address(id(handle) + object.__basicsize__)
    if pointer.value == address:  # which is where every CPython so far keeps it
        pointer.value = ctypes.addressof(closed._vm_nowhere)


def _brief(value: Any) -> str:
    if isinstance(value, Handle):
        return f"<{type_name(value)} at {value._vm_address:#x}>"
    if value is None or isinstance(value, int | float | str | bytes):
        text = repr(value)
        return text if len(text) <= 40 else text[:37] + "..."
    return f"<{type(value).__name__} object>"


if TYPE_CHECKING:

    @dataclass_transform(eq_default=False, kw_only_default=True)
    class Struct(Handle):
        def __init__(self) -> None: ...

else:

    class Struct(Handle, ctypes.Structure, metaclass=StructType):
        """Annotate a subclass's fields as for a dataclass, and make one with `arena.new`."""

        __slots__ = (*HANDLE_SLOTS, "_vm_last_address")
        _vm_is_builtin = True
        _vm_is_gone = False
        _vm_address = property(ctypes.addressof)

        def __setattr__(self, name: str, value: Any) -> None:
            if setter := self._vm_setters.get(name):
                setter(self, value)
            elif hasattr(getattr(type(self), name, None), "__set__") and not (
                name.startswith("_vm_") or hasattr(Struct, name)
            ):
                set_plainly(self, name, value)  # a property of the user's
            else:
                raise AttributeError(
                    f"{type(self).__name__} has no field {name!r}: "
                    f"it has {', '.join(self._vm_setters) or 'none'}"
                )

        def __delattr__(self, name: str) -> None:
            if name in self._vm_setters or not isinstance(
                getattr(type(self), name, None), property
            ):
                raise AttributeError(f"{type(self).__name__}.{name} cannot be deleted.")
            ctypes.Structure.__delattr__(self, name)

        _vm_close = _close

        def __repr__(self) -> str:
            fields = (f"{name}={_brief(getattr(self, name))}" for name in self._vm_setters)
            return f"{type(self).__name__}({', '.join(fields)})"
