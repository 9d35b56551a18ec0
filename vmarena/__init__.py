"""A moving, generational garbage collector for native memory."""

import typing

from . import capi as _capi
from .arena import Arena, ClientArena
from .building import get_cmake_dir, get_include
from .capi import calls as _C_REPORTING_CALLS  # noqa: F401
from .capi import silent_calls as _C_CALLS  # noqa: F401
from .capi.header import c_header
from .collector.control import State
from .collector.formats import Format
from .collector.points import AllocationPoint
from .collector.pools import Pool, PoolClass
from .collector.roots import Mode, Rank, Root, Tag
from .collector.scanners import ScanState
from .errors import ClosedError, CommitLimitError, Error, ResourceError, StateError
from .introspect import paths as _paths  # noqa: F401 (now, as a __del__ at exit could not)
from .introspect.stats import Stats
from .objects.arrays import Array
from .objects.dicts import Dict
from .objects.habits import Field, asdict, fields, replace
from .objects.handles import Handle
from .objects.kinds import Weak, f32, f64, i8, i16, i32, i64, u8, u16, u32, u64
from .objects.lists import List
from .objects.specifiers import field
from .objects.store import address
from .objects.structs import Struct
from .objects.uniques import Unique
from .objects.weak import WeakReference, weakref
from .version import __version__

__all__ = [
    "AllocationPoint",
    "Arena",
    "Array",
    "ClientArena",
    "ClosedError",
    "CommitLimitError",
    "Dict",
    "Error",
    "Field",
    "Format",
    "Handle",
    "List",
    "Mode",
    "Pool",
    "PoolClass",
    "Rank",
    "ResourceError",
    "Root",
    "ScanState",
    "State",
    "StateError",
    "Stats",
    "Struct",
    "Tag",
    "Unique",
    "Weak",
    "WeakReference",
    "__version__",
    "address",
    "asdict",
    "c_header",
    "f32",
    "f64",
    "field",
    "fields",
    "get_cmake_dir",
    "get_include",
    "i8",
    "i16",
    "i32",
    "i64",
    "replace",
    "u8",
    "u16",
    "u32",
    "u64",
    "weakref",
]

_capi.start()

if not typing.TYPE_CHECKING:  # which would take this to mean that any name will do

    def __getattr__(name: str) -> object:
        """import_vmarena() finds _C_API and the two modules of calls by name."""
        if name == "_C_API":
            return _capi.extensions.table_capsule()
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
