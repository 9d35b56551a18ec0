"""Checking the heap by a trace that is not the collector's, and the ledger against the kernel."""

import ctypes
import mmap
from typing import NamedTuple

from ..checks import pretty_size
from ..collector.control import Control
from ..collector.heap import Heap
from ..collector.scanners import with_python_roots
from ..errors import Error, ResourceError
from ..kernel import records
from ..kernel.constants import (
    BLOCK_SIZE,
    BUDGET,
    DANGLING,
    FORWARDED,
    IN_USE,
    MISSHAPEN,
    OVERLAPPING,
    UNSCANNABLE,
)
from ..kernel.library import kernel

_FAULTS = {
    DANGLING: "{holder} refers to {target:#x}, where no object starts",
    FORWARDED: "the object at {target:#x} has moved, but is still referred to",
    MISSHAPEN: "the format's skip method gives an impossible size for the object at {target:#x}",
    OVERLAPPING: "the object at {target:#x} overlaps another",
    UNSCANNABLE: "the scanner of {holder} failed",
}


class Reachable(NamedTuple):
    objects: int
    bytes: int


def _trace(heap: Heap, context: int) -> records.Verdict:
    verdict = records.Verdict()
    # Only Python adds memory, and this thread has its lock, so the size cannot change.
    size = kernel.verify(heap.address, 0, 0, ctypes.byref(verdict), context)
    try:
        scratch = mmap.mmap(-1, size)  # zeroed, and costing only what is touched
    except OSError as error:
        message = f"Verifying the heap needs {pretty_size(size)} of its own: {error.strerror}"
        raise ResourceError(message, error.errno) from None
    with scratch:
        address = ctypes.addressof(ctypes.c_char.from_buffer(scratch))
        kernel.verify(heap.address, address, size, ctypes.byref(verdict), context)
    return verdict


def _check_ledger(heap: Heap) -> None:
    ledger, figures = heap.ledger, heap.figures()
    owners = b"".join(chunk.owners() for chunk in ledger.chunks)
    given = BLOCK_SIZE * (len(owners) - len(owners.translate(None, bytes([BUDGET, IN_USE]))))
    counted = figures.budget + figures.young + figures.old + figures.manual
    if given != counted:
        raise Error(f"The ledger gave the kernel {given} bytes, but the kernel counts {counted}.")
    if not given <= ledger.committed <= min(ledger.commit_limit, ledger.reserved + ledger.outside):
        raise Error(
            f"The ledger's {ledger.committed} committed bytes do not fit its other figures."
        )


def verify(heap: Heap, context: int) -> Reachable:
    """The caller has the heap exclusively."""
    verdict = with_python_roots(heap, lambda: _trace(heap, context))
    if verdict.fault:
        address = verdict.where.holder
        root = heap.resources.get(address)
        holder = repr(root) if root else f"the object at {address:#x}" if address else "a handle"
        fault = _FAULTS[verdict.fault].format(holder=holder, target=verdict.where.target)
        raise Error(f"The heap is damaged: {fault}.")
    _check_ledger(heap)
    return Reachable(verdict.objects, verdict.bytes)


def verify_swept(control: Control, context: int) -> Reachable:
    """So that handles which the program has dropped do not count."""
    control.pins.sweep_all()
    return verify(control.heap, context)
