"""Why an object is alive: the shortest path to it from a root or a handle."""

import ctypes
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..collector.roots import Rank
from ..kernel import records
from ..kernel.constants import WEAK
from ..kernel.library import kernel
from ..objects.arrays import Array
from ..objects.handles import ARRAY_HEADER, WORD, Handle
from ..objects.store import Store
from .walks import references, root_references


@dataclass(frozen=True)
class Path:
    """`objects[0]` is held by `root`, and `links[i]` leads from `objects[i]` to the next."""

    root: str
    objects: tuple[Any, ...]
    links: tuple[str, ...]

    def __str__(self) -> str:
        steps = [
            f"{getattr(handle, '_type_name', _name(handle))} at {handle._vm_address:#x}"
            + (f" {link}" if link else "")
            for handle, link in zip(self.objects, (*self.links, ""), strict=True)
        ]
        if len(steps) > 21:
            steps[10:-10] = [f"({len(steps) - 20} more)"]
        return " -> ".join([self.root, *steps])


def _name(handle: Any) -> str:
    return type(handle).__name__ if hasattr(handle, "_vm_shape") else "object"


def _link(holder: Any, target: int) -> str:
    def word(offset: int) -> int:
        return ctypes.c_size_t.from_address(holder._vm_address + offset).value

    if isinstance(holder, Array):
        items = (i for i in range(len(holder)) if word(ARRAY_HEADER + WORD * i) == target)
        return next((f"[{i}]" for i in items), "")
    fields = holder._vm_shape.fields.values() if hasattr(holder, "_vm_shape") else ()
    references = (field for field in fields if hasattr(holder, f"_vm_raw_{field.name}"))
    return next((f".{field.name}" for field in references if word(field.offset) == target), "")


def _starts(store: Store, target: int) -> Iterator[tuple[str, int]]:
    """Roots come first, since a handle explains less. The handle that was asked about is none."""
    for root, address in root_references(store.heap):
        if root.rank is not Rank.WEAK:
            yield root.name, address
    for holder in list(store.pins.holders.values()):
        if isinstance(holder, Handle) and holder._vm_address != target:
            yield "a handle", holder._vm_address
        elif isinstance(holder, ctypes.Array):
            yield "a buffer", ctypes.addressof(holder) - ARRAY_HEADER


def why_alive(store: Store, target: int) -> Path | None:
    """The caller has the heap exclusively, and nothing may flip."""
    heap = store.heap
    store.pins.sweep_all()
    parents: dict[int, int | str] = {}
    queue: deque[int] = deque()
    pin = store.pins.take()

    def reach(word: int, parent: int | str) -> None:
        address = word if word in parents else kernel.pin(pin, word)
        if address and address not in parents:
            parents[address] = parent
            queue.append(address)

    try:
        for name, address in _starts(store, target):
            reach(address, name)
        while queue and target not in parents:
            holder = queue.popleft()
            space = kernel.space_at(heap.address, holder, holder + 1)
            if records.Space.from_address(space).rank != WEAK:
                for _, word in references(heap, holder):
                    reach(word, holder)
    finally:
        store.pins.give_back(pin)
    if target not in parents:
        return None
    addresses = [target]
    while isinstance(parent := parents[addresses[-1]], int):
        addresses.append(parent)
    addresses.reverse()
    handles = tuple(map(store.find, addresses))
    return Path(parent, handles, tuple(map(_link, handles, addresses[1:])))
