"""The nodes of tests/c/support.h, made and read from Python by their addresses."""

import ctypes
import functools
from types import SimpleNamespace

import vmarena as va
from support.programs import built
from vmarena.cli.run import open_program


def words(count):
    return (ctypes.c_size_t * count)()


def call_native(case, *addresses):
    assert open_program(built("natives"))(["natives", case, *map(str, addresses)]) == 0


@functools.cache
def native():
    names = ["scan", "skip", "forward", "is_forwarded", "scan_words", "scan_badly"]
    addresses = words(len(names))
    call_native("list_functions", ctypes.addressof(addresses))
    return SimpleNamespace(**dict(zip(names, addresses, strict=True)))


def node_format(arena, **options):
    methods = {
        name: getattr(native(), name) for name in ("scan", "skip", "forward", "is_forwarded")
    }
    return va.Format(arena, **{**methods, **options})


def node_words(value, *references):
    return [(16 + 8 * len(references)) << 2 | 1, value, *references]


def read(address, index=1):
    """By default a node's value. Its references start at index 2."""
    return ctypes.c_size_t.from_address(address + 8 * index).value


class Nodes:
    def __init__(self, arena, kind="AMC", rank=None):
        self.pool = va.Pool(arena, kind, node_format(arena))
        self.point = va.AllocationPoint(self.pool, rank)

    def make(self, value, *references):
        content = node_words(value, *references)
        while True:
            address = self.point.reserve(8 * len(content))
            (ctypes.c_size_t * len(content)).from_address(address)[:] = content
            if self.point.commit(address, 8 * len(content)):
                return address

    @property
    def used(self):
        return self.pool.total_size - self.pool.free_size
