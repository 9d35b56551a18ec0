"""The hash table by which the kernel finds an address's chunk."""

import ctypes

from ..kernel import records
from .chunks import Chunk


class ChunkIndex:
    def __init__(self) -> None:
        # The kernel reads without a lock, so no table that it has seen is ever freed.
        self._tables: list[tuple[records.Index, ctypes.Array[ctypes.c_size_t]]] = []
        self._entries = 0

    def including(self, chunks: list[Chunk]) -> int:
        """The address of an index of `chunks`, of which only the last is new."""
        if self._tables:
            index, slots = self._tables[-1]
            if self._entries + len(_granules(chunks[-1], index.shift)) <= len(slots) // 2:
                self._insert(chunks[-1])
                return ctypes.addressof(index)
        # Start a quarter full at most, with granules as fine as that allows.
        length = max(512, 1 << (16 * len(chunks)).bit_length())
        shift = 16
        while sum(len(_granules(chunk, shift)) for chunk in chunks) > length // 4:
            shift += 1
        slots = (ctypes.c_size_t * length)()
        index = records.Index(shift, length - 1, ctypes.addressof(slots))
        self._tables.append((index, slots))
        self._entries = 0
        for chunk in chunks:
            self._insert(chunk)
        return ctypes.addressof(index)

    def _insert(self, chunk: Chunk) -> None:
        index, slots = self._tables[-1]
        for granule in _granules(chunk, index.shift):
            while slots[granule & index.mask]:
                granule += 1
            self._entries += 1
            slots[granule & index.mask] = ctypes.addressof(chunk.record)


def _granules(chunk: Chunk, shift: int) -> range:
    record = chunk.record
    return range(record.base >> shift, ((record.base + record.capacity - 1) >> shift) + 1)
