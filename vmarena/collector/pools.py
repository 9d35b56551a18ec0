"""Pools. A pool class is a few flags on the one collector."""

import ctypes
import enum
from typing import NamedTuple, Protocol

from .. import checks
from ..errors import StateError
from ..kernel import records
from ..kernel.constants import (
    AMBIGUOUS,
    BLOCK_SIZE,
    EXACT,
    FRAMED,
    LEAF,
    LOOSE,
    MANUAL,
    MOVES,
    POINTS_ONLY,
    SPACE_SIGNATURE,
    SPACES,
    STRUCTS,
    WEAK,
)
from ..kernel.library import kernel
from .engine import Engine
from .formats import Chain, Format
from .heap import HasHeap, Resource, heap_of
from .scanners import clear_weak_roots_into

LARGEST_REQUEST = 1 << 60  # as in the kernel, where sums of such sizes must not wrap
_SIZE_NOTE = 16


class PoolClass(enum.Enum):
    """The Memory Pool System's pool classes."""

    AMC = 1  # objects move
    AMCZ = 2  # objects move and hold no references
    AMS = 3  # objects stay put; references are exact or ambiguous
    AWL = 4  # objects stay put; references are exact or weak
    LO = 5  # objects stay put and hold no references
    MVFF = 6  # manual
    MFS = 7  # manual, of one size
    MVT = 8  # manual, from allocation points
    SNC = 9  # a stack of objects for each allocation point, for C alone


class _Traits(NamedTuple):
    flags: int
    ranks: tuple[int, ...]  # the first is the default
    methods: tuple[str, ...]  # that its format must have


_TRAITS = {
    PoolClass.AMC: _Traits(MOVES, (EXACT,), ("scan", "skip", "forward", "is_forwarded")),
    PoolClass.AMCZ: _Traits(MOVES, (LEAF,), ("skip", "forward", "is_forwarded")),
    PoolClass.AMS: _Traits(0, (EXACT, AMBIGUOUS), ("scan", "skip")),
    PoolClass.AWL: _Traits(0, (EXACT, WEAK), ("scan", "skip")),
    PoolClass.LO: _Traits(0, (LEAF,), ("skip",)),
    PoolClass.MVFF: _Traits(MANUAL, (LEAF,), ()),
    PoolClass.MFS: _Traits(MANUAL, (LEAF,), ()),
    PoolClass.MVT: _Traits(MANUAL | POINTS_ONLY, (LEAF,), ()),
    PoolClass.SNC: _Traits(MANUAL | POINTS_ONLY | FRAMED, (LEAF,), ("scan", "skip")),
}


class HasEngine(HasHeap, Protocol):
    @property
    def _engine(self) -> Engine: ...


def _checked_class(kind: PoolClass | str) -> PoolClass:
    if isinstance(kind, str):
        if kind.upper() not in PoolClass.__members__:
            raise ValueError(
                f"kind must be one of {', '.join(PoolClass.__members__)}, not {kind!r}"
            )
        return PoolClass[kind.upper()]
    if not isinstance(kind, PoolClass):
        raise TypeError(f"kind must be a PoolClass or its name, not {type(kind).__name__}")
    return kind


class Pool(Resource):
    """Objects of a format, which are collected; or blocks that `alloc` and `free` manage."""

    _noun = "pool"

    def __init__(
        self,
        arena: HasEngine,
        kind: PoolClass | str,
        format: Format | None = None,
        *,
        alignment: int | None = None,
        unit_size: checks.Size | None = None,
    ) -> None:
        self._prepare(arena, _checked_class(kind), format, None)
        self._describe(alignment, unit_size)
        self._open()

    def _prepare(
        self, arena: HasEngine, kind: PoolClass, format: Format | None, chain: Chain | None
    ) -> None:
        if not isinstance(format, Format | None):
            raise TypeError(f"format must be a Format, not {type(format).__name__}")
        heap, traits = heap_of(arena), _TRAITS[kind]
        self._engine = arena._engine
        self._kind, self._format = kind, format
        self._is_manual = bool(traits.flags & MANUAL)
        self._patterns: records.Patterns | None = None
        self._spaces = {rank: records.Space(rank=rank) for rank in traits.ranks}
        super().__init__(heap, self._spaces[traits.ranks[0]], (format, chain))
        self._set(signature=SPACE_SIGNATURE, arena=heap.address, pool=self._address)
        self._set(flags=traits.flags, alignment=8)

    def _set(self, **members: int) -> None:
        for space in self._spaces.values():
            for name, value in members.items():
                setattr(space, name, value)

    def _describe(self, alignment: int | None, unit_size: checks.Size | None) -> None:
        kind, format = self._kind, self._format
        if (unit_size is not None) != (kind is PoolClass.MFS):
            raise ValueError("An MFS pool needs a unit size, and no other takes one.")
        if (format is None) == bool(_TRAITS[kind].methods):
            raise ValueError(f"An {kind.name} pool {'takes no' if format else 'needs a'} format.")
        if format:
            if alignment is not None:
                raise ValueError(f"An {kind.name} pool has its format's alignment.")
            if missing := [name for name in _TRAITS[kind].methods if not format._methods[name]]:
                raise ValueError(f"An {kind.name} pool's format needs {' and '.join(missing)}.")
            if self._is_manual and format._header_size:
                raise ValueError(f"An {kind.name} pool's format cannot have headers.")
            self._set(alignment=format._alignment, header=format._header_size)
            self._set(format=format._address)
            self._set(flags=self._record.flags | LOOSE * (format._alignment < 8))
            self._set(**{name: format._methods[name] for name in _TRAITS[kind].methods})
        elif alignment is not None:
            self._set(alignment=max(checks.power_of_two(alignment, "alignment", BLOCK_SIZE), 8))
        if unit_size is not None:
            unit = checks.size(unit_size, "unit_size")
            if not 0 < unit < LARGEST_REQUEST:
                raise ValueError(f"unit_size must be a size that can be allocated, not {unit}")
            self._set(unit=checks.round_up(unit, self._record.alignment))

    def _use_patterns(self, fence: bytes, free: bytes) -> None:
        """See native/heap/patterns.h."""
        unit, header = max(self._record.alignment, 8), self._record.header
        trail = checks.round_up(len(fence), unit)
        lead = checks.round_up(trail + _SIZE_NOTE * self._is_manual, unit) if fence else 0
        if header + lead >= BLOCK_SIZE:
            raise ValueError(f"A fencepost and a header must take under {BLOCK_SIZE} bytes.")
        self._patterns = records.Patterns((fence, len(fence)), (free, len(free)), lead)
        self._set(patterns=ctypes.addressof(self._patterns), fences=lead + trail)
        self._set(header=header + lead, flags=self._record.flags | LOOSE)

    def _damage(self, checks: int) -> str | None:
        """What is wrong with a debugging pool's patterns."""
        self._check_open()
        text = ctypes.create_string_buffer(128)
        for space in self._spaces.values():
            if damage := kernel.check_patterns(ctypes.byref(space), checks, text, len(text)):
                return str(damage.decode())
        return None

    def _records(self) -> object:
        return self._spaces, self._patterns

    def _attach(self) -> None:
        for space in self._spaces.values():
            kernel.link(self._heap.address, SPACES, ctypes.byref(space))

    def _detach(self) -> None:
        for space in self._spaces.values():
            kernel.unlink(self._heap.address, SPACES, ctypes.byref(space))

    def _close_exclusively(self) -> None:
        if self._is_internal:
            raise StateError("This pool holds the arena's Structs, and closes with the arena.")
        if not self._users and not self._is_manual:
            spaces = set(map(ctypes.addressof, self._spaces.values()))
            clear_weak_roots_into(self._heap, spaces)
        super()._close_exclusively()
        self._engine.control.ease()

    @property
    def kind(self) -> PoolClass:
        return self._kind

    def _sizes(self) -> tuple[int, int]:
        total, used = ctypes.c_size_t(), ctypes.c_size_t()
        self._check_open()
        for space in self._spaces.values():
            kernel.space_size(ctypes.byref(space), ctypes.byref(total), ctypes.byref(used))
        return total.value, used.value

    @property
    def total_size(self) -> int:
        """Bytes of the arena that the pool has."""
        return self._heap.reading(self._sizes)[0]

    @property
    def free_size(self) -> int:
        """How many of those hold no object."""
        total, used = self._heap.reading(self._sizes)
        return total - used

    def _checked_size(self, size: checks.Size) -> int:
        self._check_open()
        size, unit = checks.size(size, "size"), self._record.unit
        if size == 0:
            raise ValueError("size must be more than zero")
        if unit and checks.round_up(size, self._record.alignment) != unit:
            raise ValueError(f"size must be this MFS pool's unit size, {unit}, not {size}")
        return min(size, LARGEST_REQUEST)

    def _check_is_for_python(self) -> None:
        if self._patterns or self._kind is PoolClass.SNC:
            raise TypeError("Only C can allocate and free in an SNC pool or a debugging pool.")

    def _check_manual(self) -> None:
        self._check_is_for_python()
        if not self._is_manual:
            raise TypeError(f"An {self._kind.name} pool is automatic: use an AllocationPoint.")

    def alloc(self, size: checks.Size) -> int:
        """The address of `size` bytes, not zeroed, from a manual pool."""
        self._check_manual()
        if self._record.flags & POINTS_ONLY:
            raise TypeError(f"An {self._kind.name} pool has no alloc: use an AllocationPoint.")
        result = ctypes.c_size_t()
        while True:
            with self._heap.lock:
                size = self._checked_size(size)
                if not (need := kernel.alloc(ctypes.byref(result), self._address, size)):
                    return result.value
            self._engine.supply(need, self._address, size)

    def free(self, address: int, size: checks.Size) -> None:
        self._check_manual()
        address = checks.word(address, "address")
        with self._heap.lock:
            if problem := kernel.free(self._address, address, self._checked_size(size)):
                raise ValueError(f"Cannot free {size} bytes at {address:#x}: {problem.decode()}.")

    def __repr__(self) -> str:
        return f"<vmarena {self._kind.name} pool at {self._address:#x}{', closed' * self.closed}>"


class Options(NamedTuple):
    """What a C client may ask of a pool."""

    format: Format | None = None
    chain: Chain | None = None
    alignment: int | None = None
    unit_size: int | None = None
    flags: int = 0
    templates: tuple[bytes, bytes] | None = None  # of fenceposts and free space, for debugging


def client_pool(arena: HasEngine, kind: PoolClass, options: Options) -> Pool:
    pool = Pool.__new__(Pool)
    pool._prepare(arena, kind, options.format, options.chain)
    pool._describe(options.alignment, options.unit_size)
    pool._set(flags=pool._record.flags | options.flags)
    if options.templates:
        pool._use_patterns(*options.templates)
    pool._open()
    return pool


def struct_pool(arena: HasEngine, kind: PoolClass, rank: int) -> Pool:
    """A pool for the objects of the kernel's own format that have this rank. The kernel would take
    any other space of that format for the one in which to allocate that other rank."""
    pool = Pool.__new__(Pool)
    pool._prepare(arena, kind, None, None)
    pool._set(flags=_TRAITS[kind].flags)
    pool._spaces[rank].flags |= STRUCTS
    pool._is_internal = True
    pool._open()
    return pool
