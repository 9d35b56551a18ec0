"""Closing an arena that Python may still have handles and buffers into."""

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

from ..collector.heap import Resource
from ..interrupts import complete
from ..locks import without_python_collector
from .deferring import after_collection
from .foreign import foreign_of
from .handles import Handle
from .store import Store

# Closed arenas with buffers still out, and each buffer's address and size by its pin.
_lingering: dict[Store, dict[int, tuple[int, int]]] = {}


class _Watch:
    """Makes a cycle with a loan, and puts it back in the pin table when both are garbage."""

    def __init__(self, store: Store, pin: int, loan: Any) -> None:
        self._watched = [store, pin, loan]
        loan._vm_watch = self

    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        if not is_finalizing():
            store, pin, loan = vars(self).pop("_watched")
            store.pins.holders[pin] = loan
            after_collection(functools.partial(_look_again, store))


def _look_again(store: Store) -> None:
    with store.heap.lock:
        without_python_collector(complete, lambda: _release_unless_borrowed(store))


def _release_unless_borrowed(store: Store) -> None:
    """Give back all memory but what buffers use. C may be in the middle of an object, so every
    page stays until it destroys what it made."""
    if store.heap.borrowers:
        return
    holders, extents = store.pins.holders, _lingering.setdefault(store, {})
    for pin in list(store.pins.dropped(list(holders))):
        extents.pop(pin, None)
        del holders[pin]
    for pin, loan in list(holders.items()):
        if isinstance(loan, ctypes.Array):
            extents[pin] = ctypes.addressof(loan), len(loan) or 1
            del holders[pin]
            _Watch(store, pin, loan)
    if store.heap.ledger.close(list(extents.values())):
        del _lingering[store]


def close(store: Store) -> None:
    """The caller has the heap exclusively."""

    def work() -> None:
        if store.observer:
            store.observer.take_back()
        store.heap.shut()
        holders = store.pins.holders
        for pin in list(holders):
            if isinstance(holders[pin], Handle):
                holders[pin]._vm_close()
            if not isinstance(holders[pin], ctypes.Array):
                del holders[pin]
        _release_unless_borrowed(store)

    complete(work)


def give_back(store: Store, borrower: Resource) -> None:
    """C has destroyed this. If Python closed the arena meanwhile, the last one frees the memory."""
    with store.heap.lock:
        store.heap.borrowers.discard(borrower)
        if store.heap.closed:
            _look_again(store)


def release_payloads(store: Store) -> None:
    """After closing, under no lock. Finalizers do not run, as in the Memory Pool System."""
    foreign = foreign_of(store)
    foreign.finalizers.clear()
    foreign.payloads.clear()
