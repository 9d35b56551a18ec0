"""What the library is told of the interpreter, in place of including Python.h."""

import ctypes
import sys
from typing import Any

_WORD = 8
_HEADER_SIZES = (16, 32)  # the second is with no GIL, or in a build that traces references


def _unknown(why: str) -> ImportError:
    return ImportError(
        f"vmarena does not know this interpreter ({sys.implementation.name} "
        f"{sys.version.split()[0]}): {why}. Use a release of CPython that it supports, or a newer "
        "vmarena."
    )


def _is_laid_out_as_known(sample: object, header_size: int) -> bool:
    """Its id must be its address, and the last word of its header its type. Only its own memory is
    read, and only once that is known to be so."""
    address = ctypes.c_size_t.from_buffer_copy(ctypes.py_object(sample)).value
    return (
        address == id(sample)
        and type(sample).__basicsize__ >= header_size
        and ctypes.c_size_t.from_address(address + header_size - _WORD).value == id(type(sample))
    )


def _header_size() -> int:
    if sys.implementation.name != "cpython" or ctypes.sizeof(ctypes.c_void_p) != _WORD:
        raise _unknown("it is not a 64-bit CPython")
    size: int = getattr(object, "__basicsize__", 0)
    samples = object(), 1.5, [0], _unknown
    if size not in _HEADER_SIZES or not all(_is_laid_out_as_known(it, size) for it in samples):
        raise _unknown("its objects are laid out in another way")
    return size


HEADER_SIZE = _header_size()
HAS_GIL = HEADER_SIZE < 32 or not hasattr(sys, "_is_gil_enabled")  # as it was built, not as it runs

_OBJECTS = {
    "none": None,
    "yes": True,
    "no": False,
    "not_implemented": NotImplemented,
    "exception": Exception,
    "key_error": KeyError,
    "int_type": int,
    "float_type": float,
    "str_type": str,
    "bytes_type": bytes,
    "memoryview_type": memoryview,
}

# All are in the stable ABI, but for PyGILState_Check and the last two.
_FUNCTIONS = {
    "incref": "Py_IncRef",
    "decref": "Py_DecRef",
    "call_function": "PyObject_CallFunction",
    "call_method": "PyObject_CallMethod",
    "call_vector": "PyObject_Vectorcall",
    "get_attribute": "PyObject_GetAttrString",
    "get_slot": "PyType_GetSlot",
    "module_of": "PyType_GetModule",
    "is_subtype": "PyType_IsSubtype",
    "track": "PyObject_GC_Track",
    "untrack": "PyObject_GC_UnTrack",
    "is_tracked": "PyObject_GC_IsTracked",
    "from_signed": "PyLong_FromLongLong",
    "from_unsigned": "PyLong_FromUnsignedLongLong",
    "from_double": "PyFloat_FromDouble",
    "from_utf8": "PyUnicode_DecodeUTF8",
    "from_bytes": "PyBytes_FromStringAndSize",
    "as_signed": "PyLong_AsLongLongAndOverflow",
    "as_unsigned": "PyLong_AsUnsignedLongLong",
    "as_double": "PyFloat_AsDouble",
    "as_utf8": "PyUnicode_AsUTF8AndSize",
    "as_bytes": "PyBytes_AsStringAndSize",
    "tuple_pack": "PyTuple_Pack",
    "tuple_size": "PyTuple_Size",
    "tuple_item": "PyTuple_GetItem",
    "list_size": "PyList_Size",
    "list_item": "PyList_GetItem",
    "list_append": "PyList_Append",
    "dict_item": "PyDict_GetItemWithError",
    "error_occurred": "PyErr_Occurred",
    "error_matches": "PyErr_ExceptionMatches",
    "error_set": "PyErr_SetObject",
    "error_clear": "PyErr_Clear",
    "no_memory": "PyErr_NoMemory",
    "error_fetch": "PyErr_Fetch",
    "error_restore": "PyErr_Restore",
    "error_normalize": "PyErr_NormalizeException",
    "gil_ensure": "PyGILState_Ensure",
    "gil_release": "PyGILState_Release",
    "has_gil": "PyGILState_Check",
    "is_running": "Py_IsInitialized",
    "thread_ident": "PyThread_get_thread_ident",
    "thread_state": "PyGILState_GetThisThreadState",
    "interpreter_of": "PyThreadState_GetInterpreter",
    "first_thread": "PyInterpreterState_ThreadHead",
    "next_thread": "PyThreadState_Next",
}


class Api(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_size_t) for name in ("header_size", "type_offset", *_OBJECTS, *_FUNCTIONS)
    ]


def function(name: str, result: Any, *arguments: Any) -> Any:
    """One of the interpreter's, with types of its own: those of `ctypes.pythonapi` are shared."""
    try:
        return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))
    except AttributeError:
        raise _unknown(f"it has no {name}") from None


def api() -> Api:
    functions = [ctypes.cast(function(name, None), ctypes.c_void_p) for name in _FUNCTIONS.values()]
    objects = map(id, _OBJECTS.values())
    return Api(HEADER_SIZE, HEADER_SIZE - _WORD, *objects, *(f.value for f in functions))


_current = function("PyInterpreterState_Get", ctypes.c_void_p)
_number_of = function("PyInterpreterState_GetID", ctypes.c_int64, ctypes.c_void_p)


def is_main() -> bool:
    return bool(_number_of(_current()) == 0)


def keep_for_ever(value: object) -> None:
    function("Py_IncRef", None, ctypes.c_void_p)(id(value))
