"""What arrays, lists, dicts and unique tables have in common: shapes, and how they are found."""

import contextlib
import os
import struct
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from ..kernel.constants import CHAINS_ITEM_SIZE, CHAINS_SIZE, CONTAINER_SIZE, EXACT, LEAF
from ..kernel.library import kernel
from ..locks import new_lock
from .handles import ARRAY_HEADER, WORD, is_handle
from .kinds import Kind, Scalar, kind_of, written
from .shapes import Place, Shape
from .store import Store, handle_shape, owner_of, refuse_use

if TYPE_CHECKING:
    from .handles import Handle

    ArrayBase = Handle
    ListBase = Handle
    DictBase = Handle
    UniqueBase = Handle
else:
    from .native import ArrayBase, DictBase, ListBase, UniqueBase  # noqa: F401

_shapes: "weakref.WeakValueDictionary[Any, ContainerShape]" = weakref.WeakValueDictionary()
_lock = new_lock()


def rank_for(kind: Kind) -> int:
    return LEAF if isinstance(kind, Scalar) else EXACT


class ContainerShape(Shape):
    is_internal = False
    roles: ClassVar[tuple[str, ...]] = ("an item",)  # of its type's arguments
    empties: tuple[type, ...] = ()  # the default factories that stand for an empty one
    kinds: Sequence[Kind]
    parts: Sequence[Shape] = ()

    def __init__(self, *kinds: Kind) -> None:
        raise NotImplementedError

    @classmethod
    def kind_for(cls, annotation: Any, what: str) -> Kind:
        return kind_of(annotation, what)

    @classmethod
    def of_kinds(cls, *kinds: Kind) -> "ContainerShape":
        key = cls, *(kind.key for kind in kinds)
        with _lock:
            return _shapes.get(key) or _shapes.setdefault(key, cls(*kinds))

    @classmethod
    def of(cls, annotations: Sequence[Any], what: str) -> "ContainerShape":
        """`what` is the container, as errors call it."""
        if len(annotations) != len(cls.roles):
            wanted = " and ".join(f"{role}'s" for role in cls.roles)
            raise TypeError(f"{what} has {len(annotations)} types, but needs {wanted}")
        pairs = zip(annotations, cls.roles, strict=True)
        return cls.of_kinds(*(cls.kind_for(given, f"{role} of {what}") for given, role in pairs))

    @classmethod
    def admitted(cls, store: Store, annotations: tuple[Any, ...], what: str) -> Any:
        with contextlib.suppress(KeyError, TypeError):  # Annotated may hold what cannot be hashed
            return store.containers[cls, annotations]
        store.admit(shape := cls.of(annotations, what))
        with contextlib.suppress(TypeError):
            store.containers[cls, annotations] = shape
        return shape

    def _describe(
        self,
        handle_class: type,
        kinds: Sequence[Kind],
        ranks: Sequence[int],
        references: Sequence[int],
        offset: int = 0,
    ) -> None:
        """For a container that grows, and keeps each of its kinds in an array of that rank."""
        self.kinds = kinds
        name = f"{handle_class.__name__}[{', '.join(map(written, kinds))}]"
        places = [
            Place("", kind, offset, f"{role} of {name}")
            for kind, role in zip(kinds, self.roles, strict=True)
        ]
        Shape.__init__(self, name, EXACT, CONTAINER_SIZE, 0, places, handle_class, references)
        for i, (kind, rank) in enumerate(zip(kinds, ranks, strict=True)):
            self.record.storage[i] = self._add_part(rank, ARRAY_HEADER, kind.size)

    def _add_part(self, rank: int, size: int, item_size: int) -> int:
        part = Shape(self.name, rank, size, item_size)
        part.whole, self.parts = self, [*self.parts, part]
        return part.address

    def _describe_table(
        self, handle_class: type, kinds: Sequence[Kind], ranks: Sequence[int]
    ) -> None:
        """See native/objects/tables.h."""
        self._describe(handle_class, kinds, ranks, range(2 * WORD, CONTAINER_SIZE, WORD))
        self.record.chains = self._add_part(LEAF, CHAINS_SIZE, CHAINS_ITEM_SIZE)
        self.record.secret[:] = struct.unpack("=2Q", os.urandom(16))

    def needs(self) -> Sequence[Shape]:
        return self.parts

    def is_shape_of(self, other: Any, store: Store) -> bool:
        is_ours = is_handle(other) and owner_of(other) is store.heap.owner
        return is_ours and handle_shape(other) is self

    def empty(self, store: Store) -> Any:
        return kernel.new_container(store.heap.address, self.address, 0, 0)

    def make(self, store: Store, contents: Any) -> Any:
        """The shape has been admitted."""
        raise NotImplementedError


def parts_of(container: Any, wanted: type[ContainerShape]) -> tuple[Store, Any]:
    """Its arena's store, and its own shape, whatever its handle's class has been changed to."""
    shape = handle_shape(container)
    if not isinstance(shape, wanted):
        refuse_use(container)
    return owner_of(container)._store, shape
