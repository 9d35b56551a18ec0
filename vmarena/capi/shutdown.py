"""The interpreter's end, which daemon threads and C threads may outlive."""

import atexit
import ctypes
import sys
import time

from .. import locks
from ..collector.heap import open_heaps
from ..kernel.library import kernel

_PATIENCE = 5.0  # seconds for other threads to finish what they are doing in an arena


def keep_for_ever(value: object) -> None:
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))


class _LastWord:
    """An argument of an atexit function is dropped after all such functions have run, the earlier
    ones too, and just before Python starts to end other threads wherever they are."""

    def __del__(self) -> None:
        if sys._getframe().f_back:  # atexit was only cleared, as in a child of multiprocessing
            return
        deadline = time.monotonic() + _PATIENCE
        while kernel.bar_other_threads() and time.monotonic() < deadline:
            time.sleep(0.001)
        locks.take_all([], _PATIENCE)  # or a thread could end with one that a __del__ needs
        for heap in open_heaps():
            keep_for_ever(heap)


class _Farewell:
    """Dropped as Python empties the package's modules, after which they can answer no call."""

    __del__ = kernel.disconnect


def prepare() -> None:
    atexit.register(id, _LastWord())
    package = sys.modules[__name__.rpartition(".")[0]]  # imported last, so emptied first
    vars(package)["_farewell"] = _Farewell()
    keep_for_ever(package)
    ctypes.pythonapi.Py_AtExit(kernel.disconnect)
