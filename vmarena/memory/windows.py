"""Virtual memory on Windows."""

import ctypes
import mmap
import sys
from ctypes import c_size_t, c_uint32, c_void_p

from ..checks import pretty_size
from ..errors import ResourceError

assert sys.platform == "win32"

PAGE_SIZE = mmap.PAGESIZE

_MEM_COMMIT = 0x1000
_MEM_RESERVE = 0x2000
_MEM_DECOMMIT = 0x4000
_MEM_RELEASE = 0x8000
_MEM_TOP_DOWN = 0x100000
_MEM_WRITE_WATCH = 0x200000
_PAGE_READWRITE = 4

# These calls keep the GIL: they are short, and getting it back may not be.
_kernel32 = ctypes.PyDLL("kernel32", use_last_error=True)
_kernel32.VirtualAlloc.argtypes = [c_void_p, c_size_t, c_uint32, c_uint32]
_kernel32.VirtualAlloc.restype = c_size_t
_kernel32.VirtualFree.argtypes = [c_void_p, c_size_t, c_uint32]


def _call(name: str, base: int, size: int, *arguments: int) -> int:
    result: int = getattr(_kernel32, name)(base, size, *arguments)
    if not result:
        error = ctypes.WinError(ctypes.get_last_error())
        raise ResourceError(f"{name} of {pretty_size(size)} failed: {error.strerror}", error.errno)
    return result


def reserve(size: int, top_down: bool) -> int:
    flags = _MEM_RESERVE | _MEM_WRITE_WATCH | (_MEM_TOP_DOWN if top_down else 0)
    return _call("VirtualAlloc", 0, size, flags, _PAGE_READWRITE)


def commit(base: int, size: int) -> None:
    _call("VirtualAlloc", base, size, _MEM_COMMIT, _PAGE_READWRITE)


def decommit(base: int, size: int) -> None:
    _call("VirtualFree", base, size, _MEM_DECOMMIT)


def release(base: int, size: int) -> None:
    _call("VirtualFree", base, 0, _MEM_RELEASE)


def resident(base: int, size: int) -> int:
    return size
