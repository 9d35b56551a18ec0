"""The facade."""

import builtins
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, Self, SupportsIndex, TypeVar, overload

from . import checks, introspect
from .assembly import Assembly, Memory
from .checks import Size
from .collector import roots, scanners
from .collector.alarms import Alarm
from .collector.control import State
from .collector.roots import Mode, Rank, Root, Tag
from .collector.scanners import ScanState
from .errors import StateError
from .introspect import traces, walks
from .introspect.verify import Reachable, verify
from .memory.ledger import DEFAULT_SPARE_LIMIT
from .objects.arrays import Array, ArrayShape
from .objects.dicts import Dict, DictShape
from .objects.handles import Handle
from .objects.lists import List
from .objects.structs import Struct
from .objects.uniques import Unique, UniqueShape

P = ParamSpec("P")
S = TypeVar("S", bound=Struct)
H = TypeVar("H", bound=Handle)
T = TypeVar("T")
K = TypeVar("K")

_Entries = Mapping[Any, Any] | Iterable[tuple[Any, Any]]

DEFAULT_SIZE = 1 << 20
DEFAULT_PAUSE_TIME = 0.005


class Arena(Assembly):
    """A collected heap in virtual memory. `size` is the address space to reserve at first."""

    __slots__ = ()
    _noun = "arena"

    def __init__(
        self,
        size: Size = DEFAULT_SIZE,
        *,
        commit_limit: Size | None = None,
        spare_commit_limit: Size = DEFAULT_SPARE_LIMIT,
        pause_time: float = DEFAULT_PAUSE_TIME,
        top_down: bool = False,
        tracker: str = "auto",
        executable: bool = False,
    ) -> None:
        memory = Memory(checks.size(size, "size"), None, bool(top_down), bool(executable))
        self._open(memory, commit_limit, spare_commit_limit, pause_time, tracker)

    # ---- Closing ----

    def close(self) -> None:
        """Close everything in the arena, and give back its memory. Closing twice does nothing."""
        self._close()

    @property
    def closed(self) -> bool:
        return self._heap.closed

    def __enter__(self) -> Self:
        self._heap.check_open()
        return self

    def __repr__(self) -> str:
        with self._heap.lock:
            if self.closed:
                return f"<{type(self).__name__}, closed>"
            committed, reserved = map(checks.pretty_size, (self.committed, self.reserved))
            state = self.state.name.lower()
        return f"<{type(self).__name__}, {state}, {committed} committed of {reserved} reserved>"

    # ---- Objects ----

    if TYPE_CHECKING:  # they are native

        def new(self, cls: Callable[P, S], /, *args: P.args, **fields: P.kwargs) -> S:
            """Make a Struct from its fields."""

        @overload
        def list(self, item: type[T], items: Iterable[Any] = (), /) -> List[T]: ...
        @overload
        def list(self, item: object, items: Iterable[Any] = (), /) -> List[Any]: ...
        def list(self, item: Any, items: Iterable[Any] = (), /) -> List[Any]:
            """Make a List with this type of item."""

    @overload
    def array(self, item: type[T], length: SupportsIndex | Iterable[Any], /) -> Array[T]: ...
    @overload
    def array(self, item: object, length: SupportsIndex | Iterable[Any], /) -> Array[Any]: ...
    def array(self, item: Any, length: SupportsIndex | Iterable[Any], /) -> Array[Any]:
        """Make an array of zeros or Nones; or, given items in place of a length, of those."""
        shape = ArrayShape.admitted(self._store, (item,), "an array")
        array: Array[Any] = shape.make(self._store, length)
        return array

    @overload
    def dict(self, key: type[K], value: type[T], items: _Entries = (), /) -> Dict[K, T]: ...
    @overload
    def dict(self, key: type[K], value: object, items: _Entries = (), /) -> Dict[K, Any]: ...
    @overload
    def dict(self, key: object, value: type[T], items: _Entries = (), /) -> Dict[Any, T]: ...
    @overload
    def dict(self, key: object, value: object, items: _Entries = (), /) -> Dict[Any, Any]: ...
    def dict(self, key: Any, value: Any, items: _Entries = (), /) -> Dict[Any, Any]:
        """Make a Dict with these types of key and value, from a mapping or from pairs."""
        shape = DictShape.admitted(self._store, (key, value), "a dict")
        made: Dict[Any, Any] = shape.make(self._store, items)
        return made

    def unique(self, cls: type[S], /) -> Unique[S]:
        """Make an empty table of Structs, in which no two have the same fields."""
        shape = UniqueShape.admitted(self._store, (cls,), "a unique table")
        made: Unique[S] = shape.empty(self._store)
        return made

    def from_address(self, address: int) -> Any:
        """A handle for the object at this address."""
        return self._store.at(checks.word(address, "address"))

    def finalize(self, handle: H, callback: Callable[[H], object]) -> None:
        """Call `callback` once, with a new handle, after a collection finds the object dead."""
        self._foreign.finalize(self._own(handle), callback)

    # ---- Figures and limits ----

    @property
    def reserved(self) -> int:
        """Bytes of address space."""
        return self._read(lambda ledger: ledger.reserved)

    @property
    def committed(self) -> int:
        """Bytes of memory, including the spare and the collector's tables."""
        return self._read(lambda ledger: ledger.committed)

    @property
    def spare_committed(self) -> int:
        """Committed bytes that are free, and kept for reuse."""
        return self._read(lambda ledger: ledger.spare)

    @property
    def collections(self) -> int:
        """The number of flips so far."""
        return self._read(lambda _: int(self._heap.figures().flips))

    @property
    def tracker(self) -> str:
        """How writes to old objects are found: userfaultfd, write-watch, cards or none.
        Cards that "auto" chose become none once code that does not report its writes gets in."""
        return self._heap.tracker.name

    @property
    def commit_limit(self) -> int:
        """The most that may be committed. With no limit, which None sets, it is 2**64 - 1."""
        return self._read(lambda ledger: ledger.commit_limit)

    @commit_limit.setter
    def commit_limit(self, limit: Size | None) -> None:
        self._change(self._heap.ledger.set_commit_limit, checks.size_or_none(limit, "commit_limit"))

    @property
    def spare_commit_limit(self) -> int:
        return self._read(lambda ledger: ledger.spare_limit)

    @spare_commit_limit.setter
    def spare_commit_limit(self, limit: Size) -> None:
        self._change(self._heap.ledger.set_spare_limit, checks.size(limit, "spare_commit_limit"))

    @property
    def pause_time(self) -> float:
        """The seconds that a pause should stay within."""
        return self._read(lambda _: self._control.pause_time)

    @pause_time.setter
    def pause_time(self, seconds: float) -> None:
        self._change(self._control.set_pause_time, checks.amount(seconds, "pause_time"))

    def on_low_memory(self, callback: Callable[[int], object], share: float = 0.8) -> Alarm:
        """After each major that leaves more than this share of the commit limit live, and before
        any CommitLimitError, call `callback` with the excess in bytes. Close the result to stop."""
        return self._engine.alarms.add(callback, share)

    def stats(self) -> "introspect.stats.Stats":
        return introspect.stats.read_stats(self._heap)

    # ---- States ----

    @property
    def state(self) -> State:
        return self._read(lambda _: self._control.state)

    def clamp(self) -> None:
        """Stop objects from moving or being freed."""
        self._engine.run(self._control.enter, State.CLAMPED)

    def park(self) -> None:
        """Clamp, and finish any collection that is running."""
        self._engine.run(self._control.enter, State.PARKED)

    def release(self) -> None:
        """Let collections happen again."""
        self._engine.run(self._control.enter, State.UNCLAMPED)

    def clamped(self) -> contextlib.AbstractContextManager[None]:
        """Clamp for the length of a `with`, and then go back to the earlier state."""
        return self._engine.holding(State.CLAMPED)

    def parked(self) -> contextlib.AbstractContextManager[None]:
        return self._engine.holding(State.PARKED)

    def expose(self, remember: bool = False) -> None:
        """Finish any collection and leave the arena clamped. No page is ever protected."""
        self._engine.run(self._control.expose, 0)

    def restore_protection(self) -> None:
        """There is nothing to restore, and the arena stays clamped."""
        if self.state is State.UNCLAMPED:
            raise StateError("restore_protection() belongs between expose() and release().")

    # ---- Collecting ----

    def collect(self) -> None:
        """Free all that is unreachable, shrink the arena, and leave it parked: see `release`."""
        self._collect(0)

    def start_collect(self) -> None:
        """Release the arena and start a major, which allocation and `step` then advance."""
        self._engine.run(self._control.start_collect)

    def step(self, interval: float, multiplier: float = 0.0) -> bool:
        """Use up to `interval` idle seconds; false if there was nothing to do. A major starts only
        if it is due, or should end within `multiplier` such calls."""
        return self._step(interval, multiplier, 0)

    # ---- Roots ----

    def area_root(
        self,
        buffer: Any,
        rank: Rank = Rank.EXACT,
        mode: int = Mode.NONE,
        tag: Tag | None = None,
        *,
        name: str = "",
    ) -> Root:
        """Make each word of a writable buffer a reference. `name` is for `why_alive`."""
        self._heap.distrust()
        return roots.named(roots.buffer_root(self._heap, buffer, rank, mode, tag), name)

    def format_root(
        self,
        buffer: Any,
        scan: Any,
        rank: Rank = Rank.EXACT,
        mode: int = Mode.NONE,
        *,
        name: str = "",
    ) -> Root:
        """Make a root of a buffer full of objects that the native scan method `scan` knows."""
        self._heap.distrust()
        return roots.named(roots.format_root(self._heap, buffer, scan, rank, mode), name)

    def thread_root(
        self, tag: Tag | None = None, rank: Rank = Rank.AMBIGUOUS, *, name: str = ""
    ) -> Root:
        """Register the calling thread, and make its registers and whole stack a root."""
        root = roots.own_stack_root(self._heap, rank, roots.scanner_for(tag), "thread_root")
        return roots.named(root, name)

    def scan_root(
        self,
        scanner: Callable[[ScanState], object] | Any,
        rank: Rank = Rank.EXACT,
        mode: int = Mode.NONE,
        *,
        closure: int = 0,
        size: int = 0,
        name: str = "",
    ) -> Root:
        """Make a root of what `scanner` fixes. A native one is also passed `closure` and `size`."""
        self._heap.distrust()
        return roots.named(scanners.scan_root(self._heap, scanner, rank, mode, closure, size), name)

    # ---- Looking inside ----

    def has_addr(self, address: int) -> bool:
        """Whether the address is in memory that one of the arena's pools has."""
        address = checks.word(address, "address")
        return self._read(lambda _: bool(self._heap.space_at(address)))

    def walk(self) -> Iterator[Any]:
        """A handle for each object that has not been collected. Collect first for only the live."""
        return iter(self._inspect(walks.handles, self._store))

    def walk_roots(self) -> Iterator[walks.RootReference]:
        """Each reference to an object in a root. The arena must be parked."""
        found = self._heap.exclusively(walks.parked_root_references, self._control, 0)
        self._heap.distrust()
        return iter(found)

    def verify(self) -> Reachable:
        """Trace the heap without the collector's help and count it. Raises if it is damaged."""
        return self._heap.exclusively(verify, self._heap, 0)

    def census(self) -> builtins.list[walks.CensusRow]:
        """The objects that have not been collected, by type and pool, largest first."""
        return self._inspect(walks.census, self._store)

    def why_alive(self, handle: Handle) -> "introspect.paths.Path | None":
        """A path from a root, or else from another handle. None if only this one keeps it."""
        return self._inspect(introspect.paths.why_alive, self._store, self._own(handle))

    def trace(self, path: str | os.PathLike[str]) -> traces.Trace:
        """Record pauses and memory in a file for Perfetto or `vmarena plot`."""
        return traces.Trace(self._engine, path, is_shared=False)


class ClientArena(Arena):
    """An arena in memory that the program supplies, and must leave alone until it is closed."""

    __slots__ = ()

    def __init__(
        self,
        buffer: Any,
        *,
        commit_limit: Size | None = None,
        spare_commit_limit: Size = DEFAULT_SPARE_LIMIT,
        pause_time: float = DEFAULT_PAUSE_TIME,
        tracker: str = "auto",
        executable: bool = False,
    ) -> None:
        (base, limit), loan = roots.buffer_extent(buffer)
        memory = Memory(limit - base, base, is_executable=bool(executable))
        self._open(memory, commit_limit, spare_commit_limit, pause_time, tracker)
        self._heap.ledger.chunks[0].loan = loan

    def extend(self, buffer: Any) -> None:
        """Add more memory."""
        (base, limit), loan = roots.buffer_extent(buffer)
        self._change(lambda size: self._heap.ledger.extend(base, size, loan), limit - base)
