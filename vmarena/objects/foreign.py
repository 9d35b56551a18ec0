"""Python objects held natively, and finalizers.

A native object holds a Python object, its payload, by referring to a box: a two-word object whose
token is the payload's key in a table. The kernel watches each box, and sends notice when it dies.
"""

import itertools
import sys
import threading
from collections.abc import Callable
from typing import Any

from ..kernel import records
from ..kernel.constants import LEAF, NOTICE_DEATH, NOTICE_FINAL
from ..kernel.library import kernel
from ..locks import new_lock
from .handles import WORD, Handle, Shape
from .store import Store

BOX = Shape("box", LEAF, 2 * WORD)

_WATCH_SIZE = 64
_OVERHEAD = 256  # bytes that a payload costs here, in all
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
        self.least_weight = _OVERHEAD  # of one, as what it owns cannot be seen cheaply
        self.before_adding: Callable[[], None] = lambda: None
        self.find_lent: Callable[[int], Any] | None = None  # while the cycle collector has some
        self._late: list[int] = []  # tokens that died while their payloads were lent
        self._lock = new_lock()
        self._serials = itertools.count(1)
        self._delivering = threading.local()

    def _new_token(self, size: int) -> int:
        with self._lock:
            return next(self._serials) << _WEIGHT_BITS | (size * 2 // 3).bit_length()

    def _watch(self, handle: Handle, kind: int, token: int) -> None:
        store = self._store
        while need := kernel.watch(store.heap.address, handle._vm_address, kind, token):
            store.engine.supply(need, 0, _WATCH_SIZE)

    def box(self, payload: Any) -> Handle:
        self.before_adding()
        token = self._new_token(min(max(shallow_size(payload), self.least_weight), 1 << 40))
        box: Handle = self._store.allocate_cell(BOX, token)
        self._watch(box, NOTICE_DEATH, token)
        self.payloads[token] = payload
        with self._lock:
            self.weight += _weight(token)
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
        token = self._new_token(0)
        self._watch(handle, NOTICE_FINAL, token)
        self.finalizers[token] = callback

    def _release(self, token: int) -> None:
        if self.payloads.pop(token, _ABSENT) is not _ABSENT:
            with self._lock:
                self.weight -= _weight(token)
        elif self.find_lent:
            self._late.append(token)

    def _deliver_one(self) -> bool:
        store = self._store
        pin = store.pins.take()
        try:
            token = kernel.take_notice(pin)
            address = records.Pin.from_address(pin).object
            handle = store.hold(pin, address) if address else None
        finally:
            store.pins.give_back(pin)
        if callback := self.finalizers.pop(token, None):
            callback(handle)
        elif token:
            self._release(token)
        return bool(token)

    def deliver(self) -> None:
        """Release the payloads of dead boxes and run due finalizers. The caller holds no lock.
        If finalizers raise, all still run and the first exception is passed on."""
        heap = self._store.heap
        if not (self._late or heap.figures().notices) or getattr(self._delivering, "now", False):
            return
        first_error = None
        try:
            self._delivering.now = True
            while self._late and not self.find_lent:
                self._release(self._late.pop())
            more = True
            while more and not heap.closed:
                try:
                    more = self._deliver_one()
                except Exception as error:
                    first_error = first_error or error
                    more = not heap.busy
        finally:
            self._delivering.now = False
        if first_error:
            raise first_error


def shallow_size(value: Any) -> int:
    try:
        return value.nbytes if type(value) is memoryview else sys.getsizeof(value)
    except Exception:  # a class's own __sizeof__ may do anything
        return 0


def foreign_of(store: Store) -> Foreign:
    foreign: Foreign = store.heap.services[Foreign]
    return foreign


def read_box(store: Store, pin: int, address: int) -> Any:
    return foreign_of(store).payload(kernel.second_word(pin))
