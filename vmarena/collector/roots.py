"""Roots that the kernel scans: areas, formatted blocks, functions and threads."""

import bisect
import ctypes
import enum
from collections.abc import Hashable
from typing import Any, ClassVar, NamedTuple

from .. import checks
from ..kernel import records
from ..kernel.constants import (
    AMBIGUOUS,
    EXACT,
    MANUAL,
    ROOT_AREA,
    ROOT_FORMAT,
    ROOT_FUNCTION,
    ROOT_THREAD,
    ROOTS,
    WEAK,
)
from ..kernel.library import kernel, table
from .functions import NativeFunction, address_of
from .heap import Heap, Resource
from .threads import Thread


class Rank(enum.Enum):
    AMBIGUOUS = AMBIGUOUS
    EXACT = EXACT
    WEAK = WEAK


class Mode(enum.IntFlag):
    """Facts about a root. They are checked and make no difference."""

    NONE = 0
    CONST = 1
    PROT = 2
    PROT_INNER = 4


class Tag(NamedTuple):
    """A word is a reference if its bits under `mask` are `pattern`, or with `or_zero` are all zero.
    With no pattern every word is. Either way those bits are no part of the address."""

    mask: int
    pattern: int | None = None
    or_zero: bool = False


class AreaScanner(NamedTuple):
    function: int
    closure: int = 0
    tag: tuple[int, int] | None = None  # a mask and a pattern, which are then the closure


def checked_rank(rank: Rank) -> int:
    if not isinstance(rank, Rank):
        raise TypeError(f"rank must be a vmarena.Rank, not {type(rank).__name__}")
    return rank.value


def check_mode(mode: int) -> None:
    mode = checks.word(mode, "mode")
    if mode > Mode.CONST + Mode.PROT + Mode.PROT_INNER:
        raise ValueError(f"mode must be a sum of CONST, PROT and PROT_INNER, not {mode}")
    if mode & Mode.PROT_INNER and not mode & Mode.PROT:
        raise ValueError("mode cannot have PROT_INNER without PROT")


def scanner_for(tag: Tag | tuple[int, int] | None) -> AreaScanner:
    if tag is None:
        return AreaScanner(table.scan_area)
    if not isinstance(tag, tuple) or not 0 < len(tag) <= len(Tag._fields):
        raise TypeError(f"tag must be a Tag or a (mask, pattern) pair, not {tag!r}")
    mask, pattern, or_zero = Tag(*tag)
    mask = checks.word(mask, "a tag's mask")
    if pattern is None:
        return AreaScanner(table.scan_area_masked, tag=(mask, 0))
    if checks.word(pattern, "a tag's pattern") & ~mask:
        raise ValueError(f"The pattern {pattern:#x} has bits outside the mask {mask:#x}.")
    function = table.scan_area_tagged_or_zero if or_zero else table.scan_area_tagged
    return AreaScanner(function, tag=(mask, pattern))


class RootRegister:
    """What an arena's roots cover, so that no reference is fixed by two."""

    def __init__(self) -> None:
        self.extents: list[tuple[int, int]] = []  # in order
        self.keys: set[Hashable] = set()  # of the roots that have no extent


class Root(Resource):
    """References that the collector starts from. `name` is what why_alive calls it."""

    _noun = "root"
    _list: ClassVar[int | None] = ROOTS

    def __init__(
        self, heap: Heap, kind: int, rank: Rank, mode: int, thread: Thread | None = None
    ) -> None:
        check_mode(mode)
        super().__init__(heap, records.Root(kind=kind, rank=checked_rank(rank)), (thread,))
        kind_name = {ROOT_FUNCTION: "scan", ROOT_FORMAT: "format", ROOT_AREA: "area"}.get(kind)
        self.name = f"{kind_name or 'thread'} root"
        self._key: Hashable = None
        self._extent: tuple[int, int] | None = None
        self._kept: Any = None  # whatever must last as long as the root
        self._owns_thread = False
        self._register: RootRegister = heap.services.setdefault(RootRegister, RootRegister())

    @property
    def rank(self) -> Rank:
        return Rank(self._record.rank)

    def _scan_with(self, scanner: AreaScanner) -> None:
        record = self._record
        if not scanner.function:
            raise ValueError("A root needs a scanner.")
        record.scan, record.closure = scanner.function, scanner.closure
        if scanner.tag:
            record.tag[:] = scanner.tag
            record.closure = ctypes.addressof(record.tag)

    def _check_new(self) -> None:
        if self._key is not None and self._key in self._register.keys:
            raise ValueError(f"This {self.name} is already registered.")
        if not self._extent:
            return
        base, limit = self._extent
        extents = self._register.extents
        at = bisect.bisect(extents, self._extent)
        for low, high in extents[max(at - 1, 0) : at + 1]:
            if low < limit and base < high:
                problem = "is already" if (low, high) == self._extent else "overlaps"
                raise ValueError(
                    f"[{base:#x}, {limit:#x}) {problem} the root [{low:#x}, {high:#x}): "
                    "no reference may be in two roots."
                )
        if pool := self._pool_around(base, limit):
            self._uses.append(pool)

    def _pool_around(self, base: int, limit: int) -> Resource | None:
        """The manual pool that this memory is in, if the arena has any of it."""
        heap = self._heap
        blocks = [chunk.record for chunk in heap.ledger.chunks]
        if not any(found.base < limit and base < found.base + found.capacity for found in blocks):
            return None
        space = kernel.space_at(heap.address, base, limit)
        if space and not records.Space.from_address(space).flags & MANUAL:
            problem = "in an automatic pool, whose memory may move or be freed"
        elif heap.space_at(base) and heap.space_at(limit - 1):
            return heap.resources.get(records.Space.from_address(space).pool)
        else:
            problem = "in the arena but in no pool, so it may be reused"
        raise ValueError(
            f"[{base:#x}, {limit:#x}) is {problem}: put a root in a manual pool or outside the "
            "arena."
        )

    def _attach(self) -> None:
        if self._extent:
            bisect.insort(self._register.extents, self._extent)
        elif self._key is not None:
            self._register.keys.add(self._key)
        super()._attach()

    def _detach(self) -> None:
        super()._detach()
        extents = self._register.extents
        if self._extent:
            at = bisect.bisect_left(extents, self._extent)
            if extents[at : at + 1] == [self._extent]:
                del extents[at]
        self._register.keys.discard(self._key)
        self._kept = None

    def _close_exclusively(self) -> None:
        super()._close_exclusively()
        if self._owns_thread:
            self._uses[0]._dispose()

    def __repr__(self) -> str:
        return f"<vmarena {self.name}, {self.rank.name.lower()}{', closed' * self.closed}>"


def named(root: Root, name: str) -> Root:
    root.name = str(name or root.name)
    return root


def block_root(
    heap: Heap,
    kind: int,
    rank: Rank,
    mode: int,
    extent: tuple[int, int],
    scanner: AreaScanner,
    kept: Any = None,
) -> Root:
    """An area, or a block of formatted objects."""
    base, limit = extent
    if limit < base or (limit > base and not base):
        raise ValueError(f"[{base:#x}, {limit:#x}) is not a block of memory")
    if kind == ROOT_AREA and (base % 8 or limit % 8):
        raise ValueError(f"An area must be whole aligned words, unlike [{base:#x}, {limit:#x}).")
    root = Root(heap, kind, rank, mode)
    root._scan_with(scanner)
    root._record.base, root._record.limit = extent
    root._extent = extent if limit > base else None
    root._kept = kept
    root._open()
    return root


def buffer_root(heap: Heap, buffer: Any, rank: Rank, mode: int, tag: Tag | None) -> Root:
    extent, loan = buffer_extent(buffer)
    return block_root(heap, ROOT_AREA, rank, mode, extent, scanner_for(tag), loan)


def format_root(heap: Heap, buffer: Any, scan: NativeFunction, rank: Rank, mode: int) -> Root:
    extent, loan = buffer_extent(buffer)
    scanner = AreaScanner(address_of(scan, "scan"))
    return block_root(heap, ROOT_FORMAT, rank, mode, extent, scanner, (loan, scan))


def function_root(
    heap: Heap, rank: Rank, mode: int, function: int, closure: int, size: int, kept: Any = None
) -> Root:
    root = Root(heap, ROOT_FUNCTION, rank, mode)
    root._scan_with(AreaScanner(function, closure))
    root._record.size = size
    root._key, root._kept = (function, closure, size), kept
    root._open()
    return root


def stack_root(
    thread: Thread, rank: Rank, mode: int, scanner: AreaScanner, cold: int, key: Hashable
) -> Root:
    root = Root(thread._heap, ROOT_THREAD, rank, mode, thread)
    root._scan_with(scanner)
    root._record.thread, root._record.limit = thread._address, cold
    root._key = key
    root._open()
    return root


def own_stack_root(heap: Heap, rank: Rank, scanner: AreaScanner, purpose: Hashable) -> Root:
    """The whole stack of the calling thread, which is registered for as long as the root is."""
    thread = Thread(heap)
    try:
        thread._is_internal = True
        root = stack_root(thread, rank, Mode.NONE, scanner, 0, (purpose, thread.identity))
    except BaseException:
        for resource in (*thread._users, thread):
            resource.close()
        raise
    root._owns_thread = True
    return root


def buffer_extent(buffer: Any) -> tuple[tuple[int, int], Any]:
    """Where a writable buffer is, and an object that keeps it there."""
    try:
        view = memoryview(buffer)
    except TypeError:
        raise TypeError(f"buffer must be a writable buffer, not {type(buffer).__name__}") from None
    with view:
        if view.readonly or not view.c_contiguous:
            raise TypeError("buffer must be writable and contiguous")
        loan = (ctypes.c_char * view.nbytes).from_buffer(buffer)
        return (ctypes.addressof(loan), ctypes.addressof(loan) + view.nbytes), loan
