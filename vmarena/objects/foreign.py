"""Python objects held natively, and finalizers.

A native object holds a Python object, its payload, by referring to a box: a two-word object whose
token is the payload's key in a table. The kernel watches each box, and sends notice when it dies.
"""

import itertools
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from ..kernel import records
from ..kernel.constants import LEAF, NOTICE_DEATH, NOTICE_FINAL
from ..kernel.library import kernel
from .handles import WORD, Handle, Shape
from .store import Store, check_alive

BOX = Shape("box", LEAF, 2 * WORD)

_WATCH_SIZE = 64
_OVERHEAD = 256  # bytes that a payload costs here, in all
_HEAVY = 1 << 16
_WEIGHT_BITS = 6  # a token's low bits are the logarithm of its payload's estimated size
_ABSENT = object()


def _weight(token: int) -> int:
    return 1 << token % (1 << _WEIGHT_BITS)


class Foreign:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.payloads: dict[int, Any] = {}
        self.finalizers: dict[int, Callable[[Any], object]] = {}
        self.weight = 0  # of all payloads, estimated
        self._heavy: deque[int] = deque(maxlen=4)  # the ids of the latest big payloads
        self.before_adding: Callable[[], None] = lambda: None
        self.find_lent: Callable[[int], Any] | None = None  # while the cycle collector has some
        self.noticed: list[int] = []  # tokens that are done with; it needs the heap's lock
        self._serials = itertools.count(1)
        self._delivering = threading.local()

    def _new_token(self, size: int) -> int:
        return next(self._serials) << _WEIGHT_BITS | (size * 2 // 3).bit_length()

    def _add_weight(self, change: int) -> None:
        self.weight += change  # with no call in it, no other thread can come between

    def _watch(self, handle: Handle, kind: int, token: int) -> None:
        store = self._store
        while need := kernel.watch(store.heap.address, handle._vm_address, kind, token):
            check_alive(handle)
            store.engine.supply(need, 0, _WATCH_SIZE)

    def _estimate(self, payload: Any) -> int:
        """A big object that is stored over and over counts once."""
        if id(payload) in self._heavy:
            return _OVERHEAD
        size = _shallow_size(payload)
        if size > _HEAVY:
            self._heavy.append(id(payload))
        return min(size + _OVERHEAD, 1 << 40)

    def box(self, payload: Any) -> Handle:
        self.before_adding()
        token = self._new_token(self._estimate(payload))
        box: Handle = self._store.allocate_cell(BOX, token)
        self._watch(box, NOTICE_DEATH, token)
        self.payloads[token] = payload
        self._add_weight(_weight(token))
        return box

    def payload(self, token: int) -> Any:
        """The box must be pinned."""
        if (found := self.payloads.get(token, _ABSENT)) is not _ABSENT:
            return found
        with self._store.heap.lock:
            self._store.heap.check_open()
            if token not in self.payloads and self.find_lent:
                return self.find_lent(token)
            return self.payloads[token]

    def finalize(self, handle: Handle, callback: Callable[[Any], object]) -> None:
        if not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        token = self._new_token(0)
        self._watch(handle, NOTICE_FINAL, token)
        self.finalizers[token] = callback

    def _take_notices(self) -> tuple[Callable[[Any], object], Any] | None:
        """Up to the first that calls for a finalizer, which is returned with its argument."""
        store, noticed = self._store, self.noticed
        pin = store.pins.take()
        try:
            while True:
                noticed.extend(map(kernel.take_notice, [pin]))  # in one step, for Ctrl-C
                if not noticed[-1]:
                    return None
                if (callback := self.finalizers.pop(noticed[-1], None)) is not None:
                    return callback, store.hold(pin, records.Pin.from_address(pin).object)
        finally:
            store.pins.give_back(pin)

    def _release(self) -> None:
        dropped: list[Any] = []  # until the lock is free
        with self._store.heap.lock:
            if not self.find_lent:
                tokens = list(filter(self.payloads.__contains__, self.noticed))
                dropped.extend(map(self.payloads.pop, tokens))
                self.noticed.clear()
                self._add_weight(-sum(map(_weight, tokens)))

    def deliver(self) -> None:
        """Release the payloads of dead boxes and run due finalizers. The caller holds no lock.
        If finalizers raise, all still run and the first exception is passed on."""
        heap = self._store.heap
        if not (self.noticed or heap.figures().notices) or getattr(self._delivering, "now", False):
            return
        first_error = None
        try:
            self._delivering.now = True
            while not heap.closed:
                with heap.lock:
                    if heap.busy:  # this is a root scanner or a signal handler
                        return
                    due = self._take_notices()
                if due:
                    try:
                        due[0](due[1])
                    except Exception as error:
                        first_error = first_error or error
                    continue
                self._release()
                if not heap.figures().notices:
                    break
        finally:
            self._delivering.now = False
        if first_error:
            raise first_error


def _shallow_size(value: Any) -> int:
    try:
        return value.nbytes if type(value) is memoryview else sys.getsizeof(value)
    except Exception:  # a class's own __sizeof__ may do anything
        return 0


def foreign_of(store: Store) -> Foreign:
    foreign: Foreign = store.heap.services[Foreign]
    return foreign


def read_box(store: Store, pin: int, address: int) -> Any:
    return foreign_of(store).payload(kernel.second_word(pin))
