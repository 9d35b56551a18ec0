"""Closing an arena that Python may still have handles and buffers into."""

import ctypes
import gc
import threading
from typing import Any

from ..collector.heap import Resource
from ..interrupts import complete
from .foreign import foreign_of
from .handles import Handle
from .store import Store

# Closed arenas with a buffer still out, whose pages stay until it is dropped.
_lingering: list[Store] = []
_lock = threading.Lock()


def _release_unless_lent(store: Store) -> bool:
    """Give back all memory but what buffers use. True if that was all of it."""
    holders = store.pins.holders
    for pin in store.pins.dropped(list(holders)):
        del holders[pin]
    loans = [loan for loan in list(holders.values()) if isinstance(loan, ctypes.Array)]
    return store.heap.ledger.close([(ctypes.addressof(loan), len(loan) or 1) for loan in loans])


def _look_at_lingering(phase: str, details: dict[str, Any]) -> None:
    if phase == "stop" and _lingering and _lock.acquire(blocking=False):
        try:
            for store in list(_lingering):
                if store.pins.dropped(list(store.pins.holders)) and _release_unless_lent(store):
                    _lingering.remove(store)
        finally:
            _lock.release()


def _release_unless_borrowed(store: Store) -> None:
    """C may be in the middle of an object, so every page stays until it destroys what it made."""
    if not (store.heap.borrowers or store in _lingering or _release_unless_lent(store)):
        _lingering.append(store)
        if _look_at_lingering not in gc.callbacks:
            gc.callbacks.append(_look_at_lingering)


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
            complete(lambda: _release_unless_borrowed(store))


def release_payloads(store: Store) -> None:
    """After closing, under no lock. Finalizers do not run, as in the Memory Pool System."""
    foreign = foreign_of(store)
    foreign.finalizers.clear()
    foreign.payloads.clear()
