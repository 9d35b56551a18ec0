"""Virtual memory on Linux and macOS."""

import ctypes
import errno
import mmap
import os
import sys
from ctypes import c_int, c_size_t, c_ssize_t, c_void_p

from ..checks import pretty_size, round_up
from ..errors import ResourceError
from .residence import resident as resident

PAGE_SIZE = os.sysconf("SC_PAGE_SIZE")

_ALIGNMENT = 65536
_PROT_NONE = 0
_READ_WRITE = mmap.PROT_READ | mmap.PROT_WRITE
_PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
_MAP_FIXED = 0x10
_MADV_NOHUGEPAGE = 15  # on Linux
_MADV_FREE_REUSABLE = 7  # on macOS

# These calls keep the GIL: they are short, and getting it back may not be.
_libc = ctypes.PyDLL(None, use_errno=True)
_libc.mmap.argtypes = [c_void_p, c_size_t, c_int, c_int, c_int, ctypes.c_int64]
_libc.mmap.restype = c_ssize_t
_libc.mprotect.argtypes = _libc.madvise.argtypes = [c_void_p, c_size_t, c_int]
_libc.munmap.argtypes = [c_void_p, c_size_t]


class LockedError(ResourceError, OSError):
    """Linux does not take back pages that the program has locked in RAM."""


def _call(name: str, base: int, size: int, *arguments: object) -> int:
    result: int = getattr(_libc, name)(base, size, *arguments)
    if result == -1:
        code = ctypes.get_errno()
        if (name, code) == ("madvise", errno.EINVAL):
            raise LockedError(f"{pretty_size(size)} cannot be given back: it is locked.", code)
        raise ResourceError(f"{name} of {pretty_size(size)} failed: {os.strerror(code)}", code)
    return result


def reserve(size: int, top_down: bool) -> int:
    slack = max(_ALIGNMENT - mmap.PAGESIZE, 0)
    start = _call("mmap", 0, size + slack, _PROT_NONE, _PRIVATE, -1, 0)
    base = round_up(start, _ALIGNMENT)
    for low, high in ((start, base), (base + size, start + size + slack)):
        if high > low:
            _libc.munmap(low, high - low)  # failing only wastes address space
    if sys.platform == "linux":
        # Or Linux would fill what was released, to make a huge page with what is left around it.
        # It refuses this if it has no huge pages.
        _libc.madvise(base, size, _MADV_NOHUGEPAGE)
    return base


def commit(base: int, size: int) -> None:
    _call("mprotect", base, size, _READ_WRITE)


def reserve_for_code(size: int, top_down: bool) -> int:
    """If the system will not have it, say so now and not when the first object is made."""
    if sys.platform == "darwin" and os.uname().machine == "arm64":
        raise ResourceError(
            "A heap cannot hold code on Apple silicon: a thread there may either write to such "
            "memory or run it, and it cannot be given back in parts.",
            errno.ENOTSUP,
        )
    trial = reserve(PAGE_SIZE, top_down)
    try:
        commit_for_code(trial, PAGE_SIZE)
    except ResourceError as error:
        raise ResourceError(
            f"The system forbids this process memory that is both writable and executable: {error}",
            error.errno,
        ) from None
    finally:
        release(trial, PAGE_SIZE)
    return reserve(size, top_down)


def commit_for_code(base: int, size: int) -> None:
    _call("mprotect", base, size, _READ_WRITE | mmap.PROT_EXEC)


def decommit(base: int, size: int) -> None:
    """The pages stay accessible, since each change of protection would split the mapping."""
    if sys.platform == "linux":
        _call("madvise", base, size, mmap.MADV_DONTNEED)
    else:
        # Only a fresh mapping is sure to empty the pages and take them off the process's account.
        # But macOS keeps the old ones while any of their neighbours is mapped, so first it is
        # told that they need no saving. It is free to refuse that.
        _libc.madvise(base, size, _MADV_FREE_REUSABLE)
        _call("mmap", base, size, _READ_WRITE, _PRIVATE | _MAP_FIXED, -1, 0)


def discard(base: int, size: int) -> None:
    if sys.platform == "linux":
        _libc.madvise(base, size, mmap.MADV_DONTNEED)


def release(base: int, size: int) -> None:
    _call("munmap", base, size)
