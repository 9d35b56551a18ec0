"""Virtual memory on Windows."""

import ctypes
import errno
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
_PAGE_EXECUTE_READWRITE = 0x40

# ERROR_OUTOFMEMORY, ERROR_NO_SYSTEM_RESOURCES, ERROR_PAGEFILE_QUOTA and ERROR_COMMITMENT_LIMIT,
# for which Python's errno is EINVAL.
_SHORTAGES = (14, 1450, 1454, 1455)

_JOB_EXTENDED_LIMITS = 9
_JOB_MEMORY_USAGE = 28  # two words, of which the first is what all its processes have committed
_JOB_LIMITS_PROCESS_MEMORY = 0x100
_JOB_LIMITS_JOB_MEMORY = 0x200


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    _fields_ = (
        ("times", c_size_t * 2),
        ("flags", c_uint32),
        ("other_limits_and_counters", c_size_t * 11),
        ("process_memory", c_size_t),
        ("job_memory", c_size_t),
        ("peaks", c_size_t * 2),
    )


class _Region(ctypes.Structure):
    """MEMORY_BASIC_INFORMATION"""

    _fields_ = (
        ("base", c_size_t),
        ("allocation", c_size_t * 2),
        ("size", c_size_t),
        ("state", c_uint32),
        ("protection_and_type", c_uint32 * 2),
    )


# These calls keep the GIL: they are short, and getting it back may not be.
_kernel32 = ctypes.PyDLL("kernel32", use_last_error=True)
_kernel32.VirtualAlloc.argtypes = [c_void_p, c_size_t, c_uint32, c_uint32]
_kernel32.VirtualAlloc.restype = c_size_t
_kernel32.VirtualFree.argtypes = [c_void_p, c_size_t, c_uint32]
_query_region = _kernel32.VirtualQuery
_query_region.argtypes = [c_void_p, c_void_p, c_size_t]
_query_job = _kernel32.QueryInformationJobObject


def _call(name: str, base: int, size: int, *arguments: int) -> int:
    result: int = getattr(_kernel32, name)(base, size, *arguments)
    if not result:
        error = ctypes.WinError(ctypes.get_last_error())
        code = errno.ENOMEM if error.winerror in _SHORTAGES else error.errno
        raise ResourceError(f"{name} of {pretty_size(size)} failed: {error.strerror}", code)
    return result


def reserve(size: int, top_down: bool, protection: int = _PAGE_READWRITE) -> int:
    flags = _MEM_RESERVE | _MEM_WRITE_WATCH | (_MEM_TOP_DOWN if top_down else 0)
    return _call("VirtualAlloc", 0, size, flags, protection)


def commit(base: int, size: int) -> None:
    _call("VirtualAlloc", base, size, _MEM_COMMIT, _PAGE_READWRITE)


def reserve_for_code(size: int, top_down: bool) -> int:
    return reserve(size, top_down, _PAGE_EXECUTE_READWRITE)


def commit_for_code(base: int, size: int) -> None:
    _call("VirtualAlloc", base, size, _MEM_COMMIT, _PAGE_EXECUTE_READWRITE)


def decommit(base: int, size: int) -> None:
    _call("VirtualFree", base, size, _MEM_DECOMMIT)


def discard(base: int, size: int) -> None:
    """Windows cannot empty a page without a moment in which it may not be read."""


def release(base: int, size: int) -> None:
    _call("VirtualFree", base, 0, _MEM_RELEASE)


def resident(base: int, size: int) -> int:
    """A job counts what is committed, whether or not it is in RAM."""
    region, address, limit = _Region(), base, base + size
    while address < limit and _query_region(address, ctypes.byref(region), ctypes.sizeof(region)):
        end = min(region.base + region.size, limit)
        if region.state != _MEM_COMMIT:
            size -= end - address
        address = end
    return size


def _job_limits() -> tuple[int | None, int | None]:
    """The most that this process may commit, and the most that all in its job may together."""
    job = _JobLimits()
    if not _query_job(None, _JOB_EXTENDED_LIMITS, ctypes.byref(job), ctypes.sizeof(job), None):
        return None, None
    return (
        job.process_memory if job.flags & _JOB_LIMITS_PROCESS_MEMORY else None,
        job.job_memory if job.flags & _JOB_LIMITS_JOB_MEMORY else None,
    )


def job_limit() -> int | None:
    """The most that the process's job lets it commit."""
    return min(filter(None, _job_limits()), default=None)


def job_use(own: int) -> int:
    """How much of `job_limit` is spoken for, when this process has committed `own`."""
    (for_one, for_all), usage = _job_limits(), (c_size_t * 2)()
    if not (for_all and _query_job(None, _JOB_MEMORY_USAGE, usage, ctypes.sizeof(usage), None)):
        return own
    left: int = for_all - usage[0]
    return max(own, min(for_one or for_all, for_all) - left)
