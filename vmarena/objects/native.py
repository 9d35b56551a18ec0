"""The types whose slots are in C, and the hooks to which those leave whatever is unusual."""

import ctypes
import sys
import types
from collections.abc import Callable
from typing import Any, TypeVar

from ..kernel import records
from ..kernel.constants import ARRAY, DICT, HANDLE, HOST, ITERATOR, LIST, MIRROR, STRUCT, UNIQUE
from ..kernel.interpreter import HEADER_SIZE, function
from ..kernel.library import kernel

F = TypeVar("F", bound=Callable[..., Any])

# Each type keeps this module, which is how C finds the hooks of the type's own interpreter.
hooks = types.ModuleType("vmarena hooks")

_from_spec = function("PyType_FromModuleAndSpec", ctypes.py_object, *[ctypes.c_void_p] * 3)
_new_getset = function("PyDescr_NewGetSet", ctypes.py_object, ctypes.c_void_p, ctypes.c_void_p)


def hook(work: F) -> F:
    setattr(hooks, work.__name__, work)
    return work


def _make_type(number: int, base: type = object) -> Any:
    spec = records.Spec.from_buffer_copy(records.Spec.from_address(kernel.type_spec(number)))
    spec.size += HEADER_SIZE
    bases = (base,)
    made = _from_spec(id(hooks), ctypes.byref(spec), id(bases))
    setattr(hooks, made.__name__, made)
    return made


HandleType = _make_type(HANDLE)
BASES = tuple(_make_type(form, HandleType) for form in (STRUCT, ARRAY, LIST, DICT, UNIQUE))
StructBase, ArrayBase, ListBase, DictBase, UniqueBase = BASES
Iterator, Host, Mirror = map(_make_type, (ITERATOR, HOST, MIRROR))
size_of = hook(sys.getsizeof)


def descriptor(cls: type, field: records.Field) -> Any:
    """The record must last as long as the class."""
    kernel.describe(ctypes.byref(field))
    return _new_getset(id(cls), ctypes.byref(field))
