"""Why an object is alive: a path to it from a root or a handle."""

import ctypes
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..collector.roots import Rank
from ..kernel import records
from ..kernel.constants import WEAK
from ..kernel.library import kernel
from ..objects import region
from ..objects.arrays import Array
from ..objects.foreign import BOX, foreign_of
from ..objects.handles import ARRAY_HEADER, WORD, Handle, word_at
from ..objects.kinds import Referent
from ..objects.store import Store
from .walks import references, root_references, shape_of

_SHOWN_AT_EACH_END = 10


@dataclass(frozen=True)
class Path:
    """`objects[0]` is held by `root`, and `links[i]` leads from `objects[i]` to the next."""

    root: str
    objects: tuple[Any, ...]
    links: tuple[str, ...]

    def __repr__(self) -> str:
        steps = [
            f"{_name(handle)} at {handle._vm_address:#x} {link}".strip()
            for handle, link in zip(self.objects, (*self.links, ""), strict=True)
        ]
        if (hidden := len(steps) - 2 * _SHOWN_AT_EACH_END) > 1:
            steps[_SHOWN_AT_EACH_END:-_SHOWN_AT_EACH_END] = [f"({hidden} more)"]
        return " -> ".join([self.root, *steps])


def _name(handle: Any) -> str:
    if isinstance(handle, Array):
        return handle._type_name
    return type(handle).__name__ if hasattr(handle, "_vm_shape") else "object"


def _link(holder: Any, target: int) -> str:
    places: Iterable[tuple[str, int]] = ()
    if isinstance(holder, Array):
        places = ((f"[{i}]", ARRAY_HEADER + WORD * i) for i in range(len(holder)))
    elif hasattr(holder, "_vm_shape"):
        fields = [f for f in holder._vm_shape.fields.values() if isinstance(f.kind, Referent)]
        places = ((f".{field.name}", field.offset) for field in fields)
    return next((name for name, at in places if word_at(holder._vm_address + at) == target), "")


class _Search:
    """Breadth first, through native references and through payloads to their handles."""

    def __init__(self, store: Store, pin: int) -> None:
        self._store, self._pin = store, pin
        self.parents: dict[int, int | str] = {}  # or the name of what holds a start
        self._payload_types: dict[int, str] = {}  # by box
        self._passed = set(map(id, region.namespaces_of(store)))

    def _inside_payload(self, box: int) -> list[int]:
        self._store.touch(box)
        payload = foreign_of(self._store).payload(word_at(box + WORD))
        self._payload_types[box] = type(payload).__name__
        found = region.spread([payload], lambda key: key not in self._passed)
        self._passed.update(found)
        return [handle._vm_address for handle in region.handles_among(self._store, found.values())]

    def _successors(self, holder: int) -> list[int]:
        heap = self._store.heap
        space = heap.space_at(holder)
        if shape_of(self._store, holder, space) is BOX:
            return self._inside_payload(holder)
        if records.Space.from_address(space).rank == WEAK:
            return []
        return [word for _, word in references(heap, holder)]

    def finds(self, target: int, starts: Iterable[tuple[str, int]]) -> bool:
        queue: deque[int] = deque()

        def reach(word: int, parent: int | str) -> None:
            address = word if word in self.parents else kernel.pin(self._pin, word)
            if address and address not in self.parents:
                self.parents[address] = parent
                queue.append(address)

        for name, word in starts:
            reach(word, name)
        while queue and target not in self.parents:
            for word in self._successors(holder := queue.popleft()):
                reach(word, holder)
        return target in self.parents

    def path_to(self, target: int) -> Path:
        objects, links = [self._store.find(target)], []
        address, through = target, ""
        while isinstance(parent := self.parents[address], int):
            if parent in self._payload_types:
                through = f" (through a Python {self._payload_types[parent]})"
            else:
                objects.append(self._store.find(parent))
                links.append((_link(objects[-1], address) + through).strip())
                through = ""
            address = parent
        return Path(parent + through, tuple(reversed(objects)), tuple(reversed(links)))


def _starts(store: Store, asked: Handle) -> Iterator[list[tuple[str, int]]]:
    """In groups, of which the earlier explain more. A handle that only payloads have is none."""
    found = root_references(store.heap)
    yield [(root.name, address) for root, address in found if root.rank is not Rank.WEAK]
    in_payloads = set(map(id, region.guess_region(store, list(foreign_of(store).payloads))))
    starts = []
    for holder in store.pins.holders.copy().values():
        if isinstance(holder, ctypes.Array):
            starts.append(("a buffer", ctypes.addressof(holder) - ARRAY_HEADER))
        elif isinstance(holder, Handle) and holder is not asked and id(holder) not in in_payloads:
            starts.append(("a handle", holder._vm_address))
    yield [start for start in starts if start[1] != asked._vm_address]
    yield starts


def why_alive(store: Store, handle: Handle) -> Path | None:
    """The caller has the heap exclusively, and nothing may flip."""
    store.pins.sweep_all()
    pin = store.pins.take()
    try:
        search, target = _Search(store, pin), handle._vm_address
        is_found = any(search.finds(target, starts) for starts in _starts(store, handle))
        return search.path_to(target) if is_found else None
    finally:
        store.pins.give_back(pin)
