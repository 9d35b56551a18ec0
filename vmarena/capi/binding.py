"""Binding a generated header to the classes that it was written from, and to an arena."""

import ctypes
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..collector.points import AllocationPoint
from ..collector.roots import Rank
from ..kernel.constants import EXACT, LEAF, WEAK
from ..objects.arrays import ArrayShape
from ..objects.handles import ARRAY_HEADER, WORD, Handle, word_at
from ..objects.kinds import Referent, Scalar
from ..objects.layout import StructShape
from ..objects.shapes import REQUIRED, Shape
from ..objects.store import Store, unwrapped
from .arguments import arena_at, give_to_c
from .declarations import Declaration, declarations

POINT_RANKS = (EXACT, LEAF, WEAK)  # in the order of a binding's points


class TypeEntry(NamedTuple):
    """vmarena_type_s_, which is three pointers."""

    name: int
    fingerprint: int
    image: int


class _BoundPoint(AllocationPoint):
    """The images refer to the defaults' texts and boxes, which these handles keep in place."""

    defaults: list[Handle]


def _checked_shape(entry: TypeEntry, known: dict[str, Declaration]) -> Shape:
    name, built = (
        ctypes.string_at(entry.name).decode(),
        ctypes.string_at(entry.fingerprint).decode(),
    )
    advice = "Write the header again with vmarena.c_header(), and rebuild the extension."
    if name not in known:
        raise TypeError(
            f"The extension's header has {name}, which the classes given to it do not lead to. "
            f"If they are the right ones, the header is stale. {advice}"
        )
    if known[name].fingerprint != built:
        raise TypeError(
            f"The extension's header is stale: it has {name} as `{built}`, but the class is "
            f"`{known[name].fingerprint}`. {advice}"
        )
    return known[name].shape


def _referent(store: Store, kind: Referent, value: Any, what: str) -> list[Handle]:
    """A handle for what a field with this value refers to, unless that is null."""
    kind.convert(value, what, store.heap.owner)
    store.admit(shape := ArrayShape.of_kinds(kind))
    holder = shape.make(store, [value])
    while True:
        flips, slot = store.heap.figures().flips, unwrapped(holder) + ARRAY_HEADER
        target = store.find(store.heap.reading(word_at, slot))
        if store.heap.figures().flips == flips:  # or it may have moved
            return [] if target is None else [target]


def _image(store: Store, shape: Shape, defaults: list[Handle]) -> bytes:
    if not isinstance(shape, StructShape):
        return struct.pack("=Q", shape.address)
    image = bytearray(struct.pack("=Q", shape.address).ljust(shape.layout.size, b"\0"))
    for name, kind, offset, _, default, *_ in shape.fields.values():
        if default is REQUIRED:
            continue
        if isinstance(kind, Scalar):
            struct.pack_into("=" + kind.code, image, offset, default)
        elif target := _referent(store, kind, default, f"{shape.name}.{name}"):
            defaults += target
            struct.pack_into("=Q", image, offset, unwrapped(target[0]))
    return bytes(image)


def bind(arena: int, points: int, entries: int, count: int, classes: Any) -> None:
    """If this fails, the caller destroys the points that it has been given so far."""
    store = arena_at(arena)._store
    is_several = isinstance(classes, Iterable) and not hasattr(classes, "__origin__")
    known = declarations(classes if is_several else [classes])
    types = [TypeEntry(*words) for words in (ctypes.c_size_t * 3 * count).from_address(entries)]
    shapes = [_checked_shape(entry, known) for entry in types]
    for shape in shapes:
        store.admit(shape)
        for needed in shape.with_all_needs().values():  # which C may make with no GIL
            store.pool_for(needed.layout.rank)
    pools = {shape.layout.rank: store.pool_for(shape.layout.rank) for shape in shapes}
    defaults: list[Handle] = []
    for entry, shape in zip(types, shapes, strict=True):
        image = _image(store, shape, defaults)
        ctypes.memmove(entry.image, image, len(image))
    for rank, pool in pools.items():
        point = _BoundPoint(pool, Rank.WEAK if rank == WEAK else None)
        point.defaults = defaults
        give_to_c(points + WORD * POINT_RANKS.index(rank), point)
