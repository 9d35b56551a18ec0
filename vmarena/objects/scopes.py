"""Which class each name in a Struct's annotations stands for.

A Struct waits for its layout while an annotation names a class that is yet to be defined, or that
may be about to be defined again: as when a notebook's cell is run again, or a module is reloaded.
"""

import sys
import types
import typing
import weakref
from typing import Any

if sys.version_info >= (3, 14):
    import annotationlib

# The classes that have no layout yet. Each has a Scope as `_vm_scope`.
waiting: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _is_type_like(value: Any) -> bool:
    return issubclass(type(value), type | types.ModuleType | types.UnionType) or (
        type(value).__module__ == "typing"
    )


def _types_in(names: Any) -> dict[str, Any]:
    return {key: value for key, value in list(names.items()) if _is_type_like(value)}


def _own_annotations(cls: Any, names: dict[str, Any]) -> dict[str, Any]:
    """Where they are lazy they are evaluated with these names. The class's own is among them,
    though the statement that makes it may have yet to bind that."""
    annotate = getattr(cls, "__annotate__", None)
    if sys.version_info >= (3, 14) and isinstance(annotate, types.FunctionType):
        cells = zip(annotate.__code__.co_freevars, annotate.__closure__ or (), strict=True)
        closure = [types.CellType(cls) if name == cls.__name__ else cell for name, cell in cells]
        annotate = types.FunctionType(
            annotate.__code__, annotate.__globals__ | names, closure=tuple(closure)
        )
        return annotationlib.call_annotate_function(annotate, annotationlib.Format.VALUE)
    own: dict[str, Any] = vars(type)["__annotations__"].__get__(cls)
    return own


class Scope:
    """Where a Struct was defined."""

    def __init__(self, cls: Any, frame: types.FrameType) -> None:
        self._place = cls.__module__, cls.__qualname__.rpartition(".")[0]
        self._is_top_level = frame.f_locals is frame.f_globals
        self._code, self._position = weakref.ref(frame.f_code), frame.f_lasti
        self._is_outdated = False  # by another class of the same name
        # Those that it can see, beside its module's.
        self.names = {} if self._is_top_level else _types_in(frame.f_locals)
        self.names[cls.__name__] = cls

    def _module_names(self) -> dict[str, Any]:
        return getattr(sys.modules.get(self._place[0]), "__dict__", {})

    def annotations(self, cls: Any) -> dict[str, Any]:
        """Raises NameError if one cannot be resolved yet."""
        own = _own_annotations(cls, self.names if self._is_top_level else {cls.__name__: cls})
        carrier = type("Annotations", (), {"__annotations__": own})
        return typing.get_type_hints(carrier, self._module_names(), self.names, True)

    def may_be_replaced(self, other: Any) -> bool:
        """Whether that class may be left from an earlier run. It is not if this very code has just
        defined it."""
        scope = vars(other).get("_vm_scope") if isinstance(other, type) else None
        if not scope or scope is self or scope._place != self._place or not self._is_top_level:
            return False
        code = self._code()
        return code is None or scope._code() is not code or scope._position > self._position

    def hold_names(self) -> None:
        """While it waits for such a class, the rest keep the meanings that they have now."""
        self.names = _types_in(self._module_names()) | self.names

    def announce(self, cls: Any) -> None:
        """Tell the classes that wait beside this new one."""
        name = cls.__name__
        for other in waiting:
            scope = other._vm_scope
            if scope._place != self._place:
                continue
            scope._is_outdated |= other.__name__ == name
            if name not in scope.names or (
                not scope._is_outdated and scope.may_be_replaced(scope.names[name])
            ):
                scope.names[name] = cls
