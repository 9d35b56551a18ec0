"""One trial: letting Python's collector judge which handles and boxes are garbage.

The kernel surveys the native objects that nothing but some suspect handles reach. Their graph is
mirrored in Python lists, and for a moment the suspects and the payloads are held by that mirror in
place of the arena's tables. Python's collector then clears weak references to what is garbage and
runs its finalizers. It frees nothing, because each mirror that dies brings itself back to life;
that is also why a raw id stays good throughout.
"""

import ctypes
import gc
import threading
from array import array
from collections import defaultdict, deque
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any

from ..interrupts import complete
from ..kernel import records
from ..kernel.constants import DO_FULL, DO_SURVEY
from .foreign import foreign_of
from .store import Store


def _python_function(name: str) -> Any:
    """It takes an id. Given a py_object, ctypes would ask its class, which runs a proxy's code."""
    return ctypes.PYFUNCTYPE(None, ctypes.c_void_p)((name, ctypes.pythonapi))


_untrack, _track = map(_python_function, ("PyObject_GC_UnTrack", "PyObject_GC_Track"))


def make_young(objects: list[Any]) -> None:
    """Put these in Python's youngest generation, so that collecting it alone will do. No bytecode
    runs in between, or another thread could track a dict that is about to be tracked again."""
    tracked = list(map(id, filter(gc.is_tracked, objects)))
    deque(zip(map(_untrack, tracked), map(_track, tracked), strict=True), maxlen=0)


def _from_ids(ids: Any) -> list[Any]:
    words = array("Q", ids)
    objects: list[Any] = (ctypes.py_object * len(words)).from_buffer(words)[:]
    return objects


def _address_of(words: "array[int]") -> int:
    return words.buffer_info()[0]


def _set_mirror(handle: Any, mirror: Any) -> None:
    type(handle)._vm_mirror.__set__(handle, mirror)


class _Mirror:
    """Holds a handle for its pin, and its object's node; or a payload for its box, and no node."""

    __slots__ = ("held", "key", "node", "rescue")

    # A method written in Python could be cut short by Ctrl-C.
    __del__ = property(attrgetter("rescue"))

    def __init__(self, key: int, held: Any, node: Any, dead: list[Any]) -> None:
        self.key, self.held, self.node = key, held, node
        self.rescue: Any = partial(dead.append, self)


class Trial:
    """All but `touch` need the heap exclusively."""

    def __init__(self, store: Store, pins: list[int], context: int) -> None:
        self._store, self._foreign, self._context = store, foreign_of(store), context
        self._control = store.engine.control
        self._pins = pins
        self._edges = array("Q")
        # The addresses of those that the roots do not reach, by token; 0 for one that has died.
        self.boxes: dict[int, int] = {}
        self.edge_count = 0
        self.is_lent = False
        self._node_ids: dict[int, int] = {}  # by address
        self._mirror_ids: list[int] = []
        self._in_hand: list[Any] = []  # the mirror, until it is let go
        self._returned: list[_Mirror] = []
        self._kept: list[Any] = []
        self._dead: list[_Mirror] = []
        self._touched: defaultdict[int, set[int]] = defaultdict(set)  # by thread
        self._dead_pins: list[int] = []
        self.dead_handles: list[Any] = []  # held, so that their pins cannot pass to others
        self.dead_tokens: list[int] = []

    def _inquiry(self, pins: list[int], watched: "array[int]") -> records.Inquiry:
        addresses, pinned = array("Q", pins), array("Q", pins)
        inquiry = records.Inquiry(
            _address_of(addresses),
            _address_of(pinned),
            len(pins),
            _address_of(watched),
            len(watched) // 2,
            _address_of(self._edges),
            len(self._edges) // 2,
        )
        inquiry.arrays = addresses, pinned, watched
        return inquiry

    def survey(self, most_edges: int) -> bool:
        """False if there are more edges than that, or a root could not be scanned."""
        self._control.pins.sweep_all()
        self._edges = array("Q", bytes(16 * most_edges))
        watched = array("Q", bytes(16 * (len(self._foreign.payloads) + 1024)))
        inquiry = self._inquiry(self._pins, watched)
        self._control.flip(DO_SURVEY, ctypes.addressof(inquiry), self._context)
        self.edge_count = inquiry.edge_count
        del self._edges[2 * inquiry.edge_count :], watched[2 * inquiry.watched_count :]
        self.boxes = dict.fromkeys(self._foreign.noticed, 0)
        self.boxes.update(zip(watched[::2], watched[1::2], strict=True))
        return bool(inquiry.succeeded)

    def lend(self) -> None:
        """Move the suspects and the payloads from the arena's tables to the mirror."""
        holders, foreign = self._store.pins.holders, self._foreign
        sources, targets = self._edges[::2], self._edges[1::2]
        nodes: dict[int, list[Any]] = {target - 1: [] for target in targets if target & 1}
        mirrors: list[_Mirror] = []
        self._in_hand = [nodes, mirrors]
        for i in range(len(self._pins), len(targets)):
            if (node := nodes.get(targets[i] & ~1)) is not None:
                nodes.get(sources[i], self._kept).append(node)
        for pin, target in zip(self._pins, targets, strict=False):
            mirrors.append(_Mirror(pin, holders[pin], nodes.get(target & ~1, ()), self._dead))
        for token in self.boxes.keys() & foreign.payloads.keys():
            mirrors.append(_Mirror(token, foreign.payloads[token], None, self._dead))
            nodes.get(self.boxes[token], []).append(mirrors[-1])
        self._node_ids = dict(zip(nodes, map(id, nodes.values()), strict=True))
        self._kept += [nodes[address] for address in nodes.keys() & self._all_touched()]
        self._mirror_ids = list(map(id, mirrors))
        lent = {mirror.key: id(mirror) for mirror in mirrors if mirror.node is None}
        foreign.find_lent = lambda token: _from_ids([lent[token]])[0].held
        self._store.pins.lent = self._lent_handles
        for mirror in mirrors:
            if mirror.node is None:
                del foreign.payloads[mirror.key]
            else:
                _set_mirror(mirror.held, mirror)
                holders[mirror.key] = None

    def _lent_handles(self) -> dict[int, Any]:
        mirrors = _from_ids(self._mirror_ids)
        return {mirror.key: mirror.held for mirror in mirrors if mirror.node is not None}

    def touch(self, address: int) -> None:
        """The survey is out of date about this object, so all that it reached then is kept."""
        with self._store.heap.lock:
            self._touched[threading.get_ident()].add(address := address & ~1)
            if address in self._node_ids:
                self._kept += _from_ids([self._node_ids.pop(address)])

    def _all_touched(self) -> set[int]:
        return set().union(*self._touched.values())

    def forget_own_touches(self) -> None:
        """Finalizers have ended, so what they kept of their reading shows in reference counts.
        Another thread may be between touching a box and getting its payload."""
        self._touched.pop(threading.get_ident(), None)

    def let_go(self) -> None:
        """Leave Python's next collection to judge."""
        self._in_hand, self.is_lent = [], True

    def take_back(self) -> None:
        """Undo `lend`. It may be repeated."""
        holders, foreign = self._store.pins.holders, self._foreign
        if self._mirror_ids:
            self._returned = mirrors = _from_ids(self._mirror_ids)
            for mirror in mirrors:
                (foreign.payloads if mirror.node is None else holders)[mirror.key] = mirror.held
            dead = [mirror for mirror in self._dead if mirror.node is not None]
            self._dead_pins = [mirror.key for mirror in dead]
            self.dead_handles = [mirror.held for mirror in dead]
            self.dead_tokens = [mirror.key for mirror in self._dead if mirror.node is None]
        self._mirror_ids, self._node_ids = [], {}
        foreign.find_lent, self._store.pins.lent = None, dict
        for mirror in self._returned:
            if mirror.node is not None:
                _set_mirror(mirror.held, None)
            mirror.node, mirror.held, mirror.rescue = None, None, int
        self._in_hand, self._returned, self._kept = [], [], []
        self._dead.clear()

    def execute(self) -> bool:
        """Collect without the dead handles' pins, unless a dead box turns out to be reachable: the
        Python garbage can be reached in no other way. True if the pins were dropped."""
        boxes = {token: self.boxes[token] for token in self.dead_tokens if self.boxes[token]}
        if not self._all_touched().isdisjoint(boxes.values()):
            return False
        inquiry = self._inquiry(self._dead_pins, array("Q", chain.from_iterable(boxes.items())))

        def close_handles() -> None:
            for handle in self.dead_handles if inquiry.succeeded else ():
                handle._vm_close()

        try:
            self._control.flip(DO_FULL, ctypes.addressof(inquiry), self._context)
        finally:
            complete(close_handles)
        if inquiry.succeeded:
            self._store.pins.release(self._dead_pins)
        return bool(inquiry.succeeded)
