"""Threads whose whole stacks are roots until they exit, with nothing for them to clean up."""

from ..kernel.library import kernel
from .heap import Heap
from .roots import Rank, Root, own_stack_root, scanner_for

_LEAST_TO_CLEAR = 8


class _Attachments:
    def __init__(self) -> None:
        self.roots: dict[int, Root] = {}  # by their threads' identities
        self.clear_at = _LEAST_TO_CLEAR

    def clear_exited(self) -> None:
        for identity, root in list(self.roots.items()):
            if root.closed or kernel.thread_has_exited(identity):
                root.close()
                del self.roots[identity]
        self.clear_at = 2 * len(self.roots) + _LEAST_TO_CLEAR


def attach(heap: Heap) -> None:
    """Make the calling thread's stack a root, unless it is one already."""
    identity = kernel.thread_retain()
    try:
        with heap.lock:
            heap.check_open()
            attachments = heap.services.setdefault(_Attachments, _Attachments())
            if identity in attachments.roots and not attachments.roots[identity].closed:
                return
            if len(attachments.roots) >= attachments.clear_at:
                attachments.clear_exited()
            # An attempt that Ctrl-C cut short may have left a root, so each has a key of its own.
            root = own_stack_root(heap, Rank.AMBIGUOUS, scanner_for(None), object())
            root._is_internal, root.name = True, "attached thread"
            attachments.roots[identity] = root
    finally:
        if identity:
            kernel.thread_release(identity)
