"""An arena's parts: putting them together, taking them apart, and the work that spans several.

The facade and the C interface both use these. A `context` is a C caller's hot end, or 0.
"""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from . import checks
from .checks import Size
from .collector import trackers
from .collector.engine import Engine
from .collector.heap import Closable, Heap
from .errors import StateError
from .introspect import telemetry, traces, verify, walks
from .kernel.library import kernel
from .memory.chunks import Manner
from .memory.ledger import Ledger
from .objects import closing, deferring, native
from .objects.foreign import Foreign
from .objects.handles import Handle
from .objects.lists import new_list
from .objects.making import make_carefully
from .objects.pressure import Pressure
from .objects.store import Store, checked_handle, owner_of

T = TypeVar("T")

if TYPE_CHECKING:
    _Host = object
else:
    _Host = native.Host


class Memory(NamedTuple):
    size: int
    base: int | None = None  # if it is the client's
    top_down: bool = False
    is_executable: bool = False


def _all_are_executable() -> bool:
    text = os.environ.get("VMARENA_EXECUTABLE") or "0"
    if text not in ("0", "1"):
        raise ValueError(f"VMARENA_EXECUTABLE must be 0 or 1, not {text!r}")
    return text == "1"


class Assembly(Closable, _Host):
    __slots__ = ("__weakref__", "_control", "_engine", "_foreign", "_heap", "_pressure", "_store")

    def _open(
        self,
        memory: Memory,
        commit_limit: Size | None,
        spare_commit_limit: Size,
        pause_time: float,
        tracker: str,
    ) -> None:
        if hasattr(self, "_heap"):
            raise StateError("An arena cannot be opened twice: make a new one.")
        limit = checks.size_or_none(commit_limit, "commit_limit")
        spare_limit = checks.size(spare_commit_limit, "spare_commit_limit")
        pause_time = checks.amount(pause_time, "pause_time")
        chosen = trackers.choose(tracker, is_client=memory.base is not None)
        manner = Manner(memory.top_down, memory.is_executable or _all_are_executable())
        first = Ledger.first_chunk(memory.size, memory.base, manner)
        heap = self._heap = Heap(first, manner, chosen)
        try:
            heap.owner = self
            self._engine = Engine(heap, pause_time)
            self._control = self._engine.control
            self._store = Store(self)
            self._foreign = Foreign(self._store)
            self._pressure = Pressure(self._store, self._foreign)
            self._engine.after_work.insert(0, self._foreign.deliver)
            self._control.check = lambda context: verify.verify(heap, context)
            heap.open()
            self._store.open()
            self._change(heap.ledger.set_spare_limit, spare_limit)
            self._change(heap.ledger.set_commit_limit, limit)
            telemetry.follow(self._engine)
        except BaseException:
            heap.shut()
            heap.ledger.close([])
            raise

    def _close(self) -> None:
        def work() -> None:
            if self._heap.is_nested:
                self._heap.unnested(self._close)
            else:
                traces.flush(self._heap)
                closing.close(self._store)

        with self._heap.lock:
            if not self._heap.closed:
                self._heap.exclusively(work)
        if self._heap.closed:  # finalizers do not run, as in the Memory Pool System
            kernel.release_entries(id(self))
            self._engine.alarms.every.clear()

    def __del__(self, is_ending: list[bool] = deferring.is_ending) -> None:
        if not is_ending[0] and hasattr(self, "_heap") and not self._heap.closed:
            deferring.after_collection(self._close)

    def _new_carefully(self, cls: Any, /, *arguments: Any, **fields: Any) -> Any:
        """What the native `new` does not take for the usual case."""
        return make_carefully(self._store, cls, arguments, fields)

    def _list_carefully(self, item: Any, items: Any = (), /) -> Any:
        return new_list(self._store, item, items)

    def _own(self, handle: Handle) -> Handle:
        self._heap.check_open()
        if owner_of(checked_handle(handle, "handle")) is not self:
            raise ValueError("The handle is for an object in another arena.")
        return handle

    def _read(self, figure: Callable[[Ledger], T]) -> T:
        return self._heap.reading(figure, self._heap.ledger)

    def _change(self, setter: Callable[[T], object], value: T) -> None:
        def work() -> None:
            setter(value)
            self._control.ease()

        self._heap.exclusively(work)

    def _inspect(self, look: Callable[..., T], *arguments: Any) -> T:
        return self._heap.exclusively(lambda: walks.without_flips(self._control, look, *arguments))

    def _collect(self, context: int) -> None:
        self._pressure.collect_cycles(context)
        self._pressure.collect_natively(self._control.collect, context)

    def _step(self, interval: float, multiplier: float, context: int) -> bool:
        times = checks.amount(interval, "interval"), checks.amount(multiplier, "multiplier")
        if self._pressure.use_idle_time(times[0] * times[1], context):
            return True
        return self._engine.run(self._control.step, *times, context)
