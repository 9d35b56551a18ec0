"""This system's virtual memory. Each module here offers the same names.

PAGE_SIZE                   as read at run time
reserve(size, top_down)     address space that starts on a multiple of 64 KiB
commit(base, size)          make pages usable; repeating it changes nothing
reserve_for_code, commit_for_code   the same, for pages that may be run too
decommit(base, size)        take pages out of the process's footprint
discard(base, size)         the same for pages that stay in use and may become zeros; only a hint
release(base, size)         give back a whole reservation
resident(base, size)        how many of these bytes count against a container, or else more

A failure is a ResourceError with the system's errno. If `decommit` fails because the pages are
locked, that is an OSError too. `resident` never fails.
"""

import sys

if sys.platform == "win32":
    from . import windows as system
else:
    from . import posix as system

__all__ = ["system"]
