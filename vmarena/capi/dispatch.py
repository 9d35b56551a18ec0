"""Receiving calls from C: finding the function, and turning what it raises into a result."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

from ..errors import (
    ClosedError,
    CommitLimitError,
    ResourceError,
    ScanError,
    TooSmallError,
)
from ..kernel import records
from ..kernel.constants import Result
from ..kernel.library import kernel

F = TypeVar("F", bound=Callable[..., Any])


class MisuseError(ValueError):
    """A client broke the interface's rules. With no result code to say so, the program stops."""


class _Function(NamedTuple):
    run: Callable[..., Any]
    has_result_code: bool


FUNCTIONS: dict[str, _Function] = {}


class _ThisThread(threading.local):
    error: Exception | None = None  # behind the latest failure
    result: int = Result.OK
    text = ctypes.create_string_buffer(b"")
    context = 0  # the hot end of the C caller


this_thread = _ThisThread()


def with_result(function: F) -> F:
    """The C function returns MPS_RES_OK if this returns None."""
    FUNCTIONS[function.__name__] = _Function(function, True)
    return function


def without_result(function: F) -> F:
    """The C function returns what this does, if anything."""
    FUNCTIONS[function.__name__] = _Function(function, False)
    return function


_RESULTS = (
    (CommitLimitError, Result.COMMIT_LIMIT),
    (TooSmallError, Result.MEMORY),
    (ResourceError, Result.RESOURCE),
    (MemoryError, Result.MEMORY),
    (NotImplementedError, Result.UNIMPL),
    (OSError, Result.IO),
    (ValueError | TypeError | OverflowError, Result.PARAM),
)


def _result_for(error: Exception) -> int:
    if isinstance(error, ScanError):
        return error.result
    return next((result for kind, result in _RESULTS if isinstance(error, kind)), Result.FAIL)


def stop(name: str, reason: object) -> NoReturn:
    os.write(2, f"vmarena: {name}: {reason}\n".encode(errors="replace"))
    os.abort()


def _report(name: str, function: _Function, error: Exception) -> int:
    if function.has_result_code:
        # A traceback would keep the frames' handles, and so their objects.
        if type(error).__module__.startswith("vmarena"):
            error = error.with_traceback(None)
        this_thread.error, this_thread.result = error, _result_for(error)
        return this_thread.result
    if isinstance(error, MisuseError):
        stop(name, error)
    if not isinstance(error, ClosedError):  # Python closed the arena, and did the rest with it
        sys.stderr.write(f"Exception ignored in {name}:\n")
        sys.excepthook(type(error), error, error.__traceback__)
    return 0


def _dispatch(address: int) -> None:
    call = records.Call.from_address(address)
    name = call.name.decode()
    function = FUNCTIONS.get(name)
    if not function:
        stop(name, "this vmarena is older than the one that the program was built with")
    words = (ctypes.c_size_t * call.count).from_address(call.words)[:] if call.count else []
    outer_context = this_thread.context
    try:
        this_thread.context = call.context
        call.result, call.done = int(function.run(*words) or 0), True
    except Exception as error:
        call.result, call.done = _report(name, function, error), True
    finally:
        this_thread.context = outer_context


@without_result
def vmarena_last_error() -> int:
    text = str(this_thread.error or "").encode(errors="replace")
    this_thread.text = ctypes.create_string_buffer(text)
    return ctypes.addressof(this_thread.text)


@with_result
def refuse(reason: int) -> None:
    raise ValueError(ctypes.string_at(reason).decode())


@with_result
def report_closed() -> None:
    raise ClosedError("The arena has been closed.")


def connect() -> None:
    def address_of(function: Any) -> int | None:
        return ctypes.cast(function, ctypes.c_void_p).value

    names = (
        "PyObject_CallFunction Py_DecRef PyGILState_Ensure PyGILState_Release PyErr_Fetch "
        "PyErr_Restore PyThread_get_thread_ident PyThreadState_SetAsyncExc"
    )
    functions = [address_of(ctypes.pythonapi[name]) for name in names.split()]
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_dispatch))  # C may call it to the very end
    kernel.connect(ctypes.byref(records.Python(id(_dispatch), *functions)))
    ctypes.pythonapi.Py_AtExit(kernel.disconnect)
