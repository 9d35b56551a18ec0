"""Shapes: what the kernel and the native slots know about each type of object."""

import ctypes
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ..kernel import records
from ..kernel.constants import HANDLE, LEAF, REFERENCE
from .handles import ARRAY_HEADER, WORD, Handle


class _Required:
    def __repr__(self) -> str:
        return "<none>"


REQUIRED: Any = _Required()


class Storable(Protocol):
    """A kind of value: see kinds.py."""

    @property
    def size(self) -> int: ...
    def describe(self, record: records.Field) -> None: ...
    def convert(self, value: Any, what: str, owner: object = None) -> Any: ...


class Place(NamedTuple):
    """A Struct's field, or any item of a container. `what` is what errors call it."""

    name: str
    kind: Storable
    offset: int
    what: str
    default: Any = REQUIRED


class Shape:
    is_internal = True  # its objects are parts of others, and users never see them
    form = HANDLE
    whole: "Shape | None" = None  # the container, if this is where one keeps its contents

    def __init__(
        self,
        name: str,
        rank: int,
        size: int,
        item_size: int = 0,
        places: Sequence[Place] = (),
        handle_class: type = Handle,
        references: Sequence[int] | None = None,
    ) -> None:
        """`references` has their offsets, if they are not simply where the places are."""
        self.name, self.handle_class = name, handle_class
        self.places = [place._replace(name=sys.intern(place.name)) for place in places]
        self._names = [place.name.encode() for place in places]
        self.field_records = (records.Field * len(places))()
        self.record = records.Shape(
            type=id(handle_class),
            form=self.form,
            fields=ctypes.addressof(self.field_records),
            field_count=len(places),
        )
        self.address = ctypes.addressof(self.record)
        for record, place, text in zip(self.field_records, self.places, self._names, strict=True):
            record.getset.name, record.name = text, id(place.name) if place.name else 0
            record.owner, record.place = self.address, id(place)
            record.offset, record.size = place.offset, place.kind.size
            record.fallback = 0 if place.default is REQUIRED else id(place.default)
            place.kind.describe(record)
        if references is None:
            references = [field.offset for field in self.field_records if field.kind >= REFERENCE]
        offsets = (ctypes.c_size_t * len(references))(*references)
        self.record.layout = records.Layout(
            size, item_size, rank, len(offsets), ctypes.addressof(offsets)
        )
        self.layout = self.record.layout
        self.for_kernel = self.record, self.field_records, offsets  # all that C reads with no GIL

    def needs(self) -> "Sequence[Shape]":
        """The shapes of what the library may make for an object of this one."""
        return ()

    def with_all_needs(self) -> "dict[int, Shape]":
        found, waiting = {}, [self]
        while waiting:
            if (shape := waiting.pop()).address not in found:
                found[shape.address] = shape
                waiting += shape.needs()
        return found


BOX = Shape("box", LEAF, 2 * WORD)
TEXT_SHAPES: dict[type, Shape] = {
    python_type: Shape(python_type.__name__, LEAF, ARRAY_HEADER, 1) for python_type in (str, bytes)
}
