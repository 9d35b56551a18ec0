"""Registered threads, which a flip stops."""

from ..errors import ResourceError
from ..kernel import records
from ..kernel.constants import THREADS
from ..kernel.library import kernel
from .heap import Heap, Resource


class Thread(Resource):
    """Registers the thread that makes it."""

    _noun = "thread"
    _list = THREADS

    def __init__(self, heap: Heap) -> None:
        super().__init__(heap, records.Thread())
        self._open()

    def _attach(self) -> None:
        self._record.os = kernel.thread_retain()
        if not self._record.os:
            raise ResourceError("There is no memory to register the thread.")
        super()._attach()

    def _detach(self) -> None:
        super()._detach()
        system_thread, self._record.os = self._record.os, 0
        if system_thread:
            kernel.thread_release(system_thread)

    @property
    def identity(self) -> int:
        """The same for all registrations of one thread, and no other's while any is open."""
        identity: int = self._record.os
        return identity
