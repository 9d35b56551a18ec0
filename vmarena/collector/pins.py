"""The pins by which Python's handles hold their objects.

The table keeps every handle, and lets go of a pin when a sweep finds that nothing else refers to
its handle. A weak reference would not do: Python's collector clears those before it runs the
finalizers of the same garbage, which may still use the handle or bring it back to life.

To make a handle: take a pin, have the kernel set it, and store the handle in `holders`; or else
`give_back` the pin. Those steps need no lock, as a sweep passes over a pin with no holder.
"""

import ctypes
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, repeat
from sys import getrefcount
from typing import Any

from ..kernel import records
from ..kernel.constants import PINS, PINS_PER_SEGMENT
from ..kernel.library import kernel
from .heap import Heap


def _reference_counts(table: dict[int, Any], keys: Iterable[int]) -> Iterable[int]:
    return map(getrefcount, map(table.__getitem__, keys))


(_ONLY_IN_TABLE,) = _reference_counts({0: object()}, [0])


class Pins:
    def __init__(self, heap: Heap) -> None:
        self._heap = heap
        self.holders: dict[int, Any] = {}  # by the pin's address
        self.lent: Callable[[], dict[int, Any]] = dict  # the holders that the cycle collector has
        self.ready: list[int] = []  # pins to take; when it is empty, call `take`
        self._recent: list[int] = []  # all that have been in `ready` since they were last swept
        self._idle: list[int] = []
        self._segments: list[records.Pins] = []
        self._sweep_all_at = 4 * PINS_PER_SEGMENT
        self.released = 0  # pins let go, in all

    @property
    def table_size(self) -> int:
        return len(self._segments) * ctypes.sizeof(records.Pins)

    def take(self) -> int:
        while True:
            try:
                return self.ready.pop()
            except IndexError:
                with self._heap.lock:
                    if self._heap.busy:
                        self._refill()
                    elif not self.ready:
                        self._heap.exclusively(self._recycle)

    def give_back(self, pin: int) -> None:
        if self.holders.get(pin) is None:
            records.Pin.from_address(pin).object = 0
            self.ready.append(pin)

    def _recycle(self) -> None:
        self.sweep(self._recent)
        self._recent = []
        if len(self._idle) < PINS_PER_SEGMENT and len(self.holders) >= self._sweep_all_at:
            self.sweep_all()
        self._refill()

    def _refill(self) -> None:
        if len(self._idle) < PINS_PER_SEGMENT:
            self._add_segment()
        batch = self._idle[-PINS_PER_SEGMENT:]
        del self._idle[-PINS_PER_SEGMENT:]
        self._recent = list({*self._recent, *batch}) if self._recent else batch
        self.ready += batch

    def _add_segment(self) -> None:
        segment = records.Pins(arena=self._heap.address)
        start, step = ctypes.addressof(segment.pins), ctypes.sizeof(records.Pin)
        owners = array("Q", [0, ctypes.addressof(segment)]) * PINS_PER_SEGMENT
        ctypes.memmove(start, owners.tobytes(), step * PINS_PER_SEGMENT)
        pins = list(range(start, start + step * PINS_PER_SEGMENT, step))
        self._segments.append(segment)
        kernel.link(self._heap.address, PINS, ctypes.byref(segment))
        self.holders.update(zip(pins, repeat(None)))
        self._idle += pins

    # The caller of these has the heap exclusively.

    def dropped(self, pins: list[int]) -> Iterator[int]:
        """Those of these pins whose handles the program no longer has when they are drawn."""
        counts = _reference_counts(self.holders, pins)
        return compress(pins, map(_ONLY_IN_TABLE.__eq__, counts))

    def release(self, pins: Iterable[int]) -> None:
        """No bytecode runs from drawing the pins to dropping their handles, or another thread could
        get one of those from a weak reference of Python's."""
        words = array("Q")
        steps = (
            map(words.extend, [pins]),
            map(kernel.unpin, map(bytes, [words]), map(len, [words])),
            map(self.holders.update, [zip(words, repeat(None))]),
            map(self._idle.extend, [words]),
        )
        deque(chain(*steps), maxlen=0)
        self.released += len(words)

    def close_in(self, spaces: set[int]) -> None:
        """These spaces are about to go, so no pin may point into them and their handles close.
        Each keeps its pin until a sweep, since the cycle collector may have noted it."""
        for pin, holder in (self.holders | self.lent()).items():
            record = records.Pin.from_address(pin)
            if record.object and self._heap.space_at(record.object) in spaces:
                if holder is not None:
                    holder._vm_close()
                record.object = 0

    def sweep(self, pins: list[int]) -> None:
        self.release(self.dropped(pins))

    def sweep_recent(self) -> None:
        self.sweep(self._recent)

    def sweep_all(self) -> None:
        self.sweep(list(self.holders))
        self._sweep_all_at = 2 * (len(self.holders) - len(self._idle)) + 4 * PINS_PER_SEGMENT
