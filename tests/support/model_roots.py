"""Every kind of root, each as a few words that a model can write and read."""

import ctypes
import functools
import threading

import vmarena as va

from .programs import built

KINDS = ("area", "tagged area", "format", "native scan", "python scan", "thread")
WORDS = 4

_Words = ctypes.c_size_t * WORDS
_TAG = va.Tag(mask=7, pattern=5)
_NODE_HEADER = 8 * (2 + WORDS) << 2 | 1  # as in tests/c/support.h


@functools.cache
def _library():
    return ctypes.CDLL(built("model"))


class ModelRoot:
    def __init__(self, arena, kind, rank):
        self.kind, self.rank = kind, rank
        self.targets = [None] * WORDS  # the model's side
        self._tag = _TAG.pattern if kind == "tagged area" else 0
        self._interior = 8 if rank is va.Rank.AMBIGUOUS else 0
        self._decoys = {}
        self._words = _Words()
        self._thread, self._finished = None, threading.Event()
        self._root = getattr(self, "_open_" + kind.replace(" ", "_"))(arena)

    def _open_area(self, arena):
        return arena.area_root(self._words, self.rank)

    def _open_tagged_area(self, arena):
        return arena.area_root(self._words, self.rank, tag=_TAG)

    def _open_format(self, arena):
        node = (ctypes.c_size_t * (2 + WORDS))(_NODE_HEADER)
        self._words = _Words.from_buffer(node, 16)
        return arena.format_root(node, _library().scan_nodes, self.rank)

    def _open_native_scan(self, arena):
        words = ctypes.addressof(self._words)
        return arena.scan_root(_library().scan_words, self.rank, closure=words, size=WORDS)

    def _open_python_scan(self, arena):
        def scan(state):
            self._words[:] = [state.fix(word) for word in self._words]

        return arena.scan_root(scan, self.rank)

    def _open_thread(self, arena):
        opened, roots = threading.Event(), []

        @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        def lend(address):
            with arena.thread_root(rank=self.rank) as root:
                self._words = _Words.from_address(address)
                roots.append(root)
                opened.set()
                self._finished.wait()

        self._thread = threading.Thread(
            target=_library().lend_stack_words, args=[lend], daemon=True
        )
        self._thread.start()
        assert opened.wait(60)
        return roots[0]

    def write(self, index, handle):
        self._decoys.pop(index, None)
        self._words[index] = va.address(handle) + self._interior + self._tag

    def clear(self, index):
        """With a tag, the address stays behind under another, which the collector must ignore."""
        self._words[index] = self._decoys[index] = self._words[index] & ~7 | 1 if self._tag else 0

    def read(self, arena, index):
        word = self._words[index]
        if index in self._decoys:
            assert word == self._decoys[index]
            return None
        if not word & ~7:
            return None
        assert word & 7 == self._tag
        return arena.from_address(word - self._interior - self._tag)

    def close(self):
        if self._thread:
            self._finished.set()
            self._thread.join()
        self._root.close()
