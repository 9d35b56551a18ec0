"""Why an object is alive: a path to it from a root or a handle."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..collector.roots import Rank
from ..kernel import records
from ..kernel.constants import EVERY_PAYLOAD, WEAK
from ..kernel.interpreter import HEADER_SIZE
from ..kernel.library import kernel
from ..objects import region, reprs
from ..objects.dicts import DictShape
from ..objects.handles import ARRAY_HEADER, Handle, is_handle, last_address, word_at
from ..objects.kinds import Referent
from ..objects.layout import StructShape
from ..objects.sequences import SequenceShape
from ..objects.shapes import BOX
from ..objects.store import Store, handle_shape, owner_of
from .walks import pins, references, root_references, shape_of

_SHOWN_AT_EACH_END = 10


@dataclass(frozen=True)
class Path:
    """`objects[0]` is held by `root`, and `links[i]` leads from `objects[i]` to the next."""

    root: str
    objects: tuple[Any, ...]
    links: tuple[str, ...]

    def __repr__(self) -> str:
        steps = [
            f"{_name(handle)} at {last_address(handle):#x} {link}".strip()
            for handle, link in zip(self.objects, (*self.links, ""), strict=True)
        ]
        if (hidden := len(steps) - 2 * _SHOWN_AT_EACH_END) > 1:
            steps[_SHOWN_AT_EACH_END:-_SHOWN_AT_EACH_END] = [f"({hidden} more)"]
        return " -> ".join([self.root, *steps])


def _name(handle: Any) -> str:
    shape = handle_shape(handle)
    return shape.name if shape and (shape.whole or not shape.is_internal) else "object"


def _key_name(key: Any) -> str:
    return f"<{_name(key)} at {last_address(key):#x}>" if is_handle(key) else reprs.brief(key)


def _link(holder: Any, target: int, payloads: dict[int, Any]) -> str:
    """`target` is the address of an object, or of one of these payloads' boxes."""
    shape, address = handle_shape(holder), last_address(holder)

    def is_target(value: Any) -> bool:
        if target in payloads:
            return value is payloads[target]
        return is_handle(value) and last_address(value) == target

    names: Iterable[str] = ()
    if isinstance(shape, SequenceShape):
        names = (f"[{i}]" for i, item in enumerate(holder) if is_target(item))
    elif isinstance(shape, DictShape):
        names = (
            ".keys()" if is_target(key) else f"[{_key_name(key)}]"
            for key, value in holder.items()
            if is_target(key) or is_target(value)
        )
    elif isinstance(shape, StructShape):
        fields = [field for field in shape.fields.values() if isinstance(field.kind, Referent)]
        names = (f".{it.name}" for it in fields if word_at(address + it.offset) == target)
    with contextlib.suppress(RuntimeError):  # another thread is changing the dict
        return next(iter(names), "")
    return ""


class _Search:
    """Breadth first, through native references and through payloads to their handles."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.parents: dict[int, int | str] = {}  # or the name of what holds a start
        self._payloads: dict[int, Any] = {}  # by box
        self._passed = region.namespaces()

    def _inside_payload(self, box: int) -> list[int]:
        heap, pinned = self._store.heap, self._store.at(box)
        payload = self._payloads[box] = kernel.payload(id(pinned))
        found = region.spread([payload], self._passed)
        self._passed.update(found)
        handles = [item for item in found.values() if issubclass(type(item), Handle)]
        return [last_address(handle) for handle in handles if owner_of(handle) is heap.owner]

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
            is_known = word in self.parents
            address = word if is_known else kernel.object_around(self._store.heap.address, word)
            if address and address not in self.parents:
                self.parents[address] = parent
                queue.append(address)

        for name, word in starts:
            reach(word, name)
        while queue and target not in self.parents:
            for word in self._successors(holder := queue.popleft()):
                reach(word, holder)
        return target in self.parents

    def _is_within_container(self, address: int) -> bool:
        """Whether the path comes to this from a container, whose contents it has."""
        shape = shape_of(self._store, address, self._store.heap.space_at(address))
        return bool(shape and shape.whole) and isinstance(self.parents[address], int)

    def path_to(self, target: int) -> Path:
        objects, links = [self._store.find(target)], []
        address, linked, through = target, target, ""
        while isinstance(parent := self.parents[address], int):
            if parent in self._payloads:
                linked, through = (
                    parent,
                    f" (through a Python {type(self._payloads[parent]).__name__})",
                )
            elif not self._is_within_container(parent):
                objects.append(self._store.find(parent))
                links.append((_link(objects[-1], linked, self._payloads) + through).strip())
                linked, through = parent, ""
            address = parent
        return Path(parent + through, tuple(reversed(objects)), tuple(reversed(links)))


def _starts(store: Store, asked: Handle) -> Iterator[list[tuple[str, int]]]:
    """In groups, of which the earlier explain more. A handle that only payloads have is none."""
    found = root_references(store.heap)
    yield [(root.name, address) for root, address in found if root.rank is not Rank.WEAK]
    in_payloads = region.exclusive(store.payloads(EVERY_PAYLOAD))
    passed_over = {id(found) + HEADER_SIZE for found in (asked, *in_payloads)}
    starts = [("a buffer", address - ARRAY_HEADER) for address, _ in store.loans.extents()]
    starts += [("a handle", address) for pin, address in pins(store.heap) if pin not in passed_over]
    yield [start for start in starts if start[1] != last_address(asked)]
    yield starts


def why_alive(store: Store, handle: Handle) -> Path | None:
    """The caller has the heap exclusively, and nothing may flip."""
    search, target = _Search(store), last_address(handle)
    is_found = any(search.finds(target, starts) for starts in _starts(store, handle))
    return search.path_to(target) if is_found else None
