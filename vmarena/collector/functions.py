"""Addresses of native functions, which the kernel calls with other threads stopped."""

import ctypes
from _ctypes import CFuncPtr
from typing import Any

from .. import checks

NativeFunction = Any  # an address, or a ctypes function from a library


def is_native(function: object) -> bool:
    return isinstance(function, int | ctypes.c_void_p | CFuncPtr)


def address_of(function: NativeFunction | None, what: str) -> int:
    """0 for None."""
    if function is None:
        return 0
    if not is_native(function):
        raise TypeError(
            f"{what} must be a native function's address or a ctypes function, "
            f"not {type(function).__name__}"
        )
    if isinstance(function, int):
        return checks.word(function, what)
    kept = function._objects
    if isinstance(kept, dict) and any(type(k).__name__ == "CThunkObject" for k in kept.values()):
        raise TypeError(f"{what} is a Python callback, but no Python can run in a collection")
    return ctypes.c_size_t.from_address(ctypes.addressof(function)).value
