"""Arrays and lists share the slots in native/python/sequences.c, which leave the rest to this."""

import operator
from collections.abc import Iterable
from typing import Any, NoReturn

from .containers import ContainerShape, parts_of
from .kinds import Text
from .native import hook
from .store import owner_of


class SequenceShape(ContainerShape):
    """Each method's first argument is a handle of this shape."""

    noun: str
    base: Any  # the native type, whose slots no subclass can override

    def get_slice(self, sequence: Any, part: slice) -> Any:
        raise NotImplementedError

    def set_slice(self, sequence: Any, part: slice, values: Any) -> None:
        raise NotImplementedError

    def delete(self, sequence: Any, index: Any) -> None:
        raise NotImplementedError

    def position(self, sequence: Any, index: Any) -> int:
        """An exact int that is in range."""
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"{self.noun.split()[1]} indices must be ints or slices, not {type(index).__name__}"
            )
        position, length = int(operator.index(index)), self.base.__len__(sequence)
        if not -length <= position < length:
            raise IndexError(f"index {position} is out of range for {self.noun} of {length}")
        return position

    def fill(self, sequence: Any, positions: range, items: Iterable[Any]) -> None:
        store = self.base.__setitem__
        for position, item in zip(positions, items, strict=True):
            store(sequence, position, item)

    def check(self, sequence: Any, items: list[Any]) -> list[Any]:
        """The items, in a form that can be stored with no error of their making."""
        place, owner = self.places[0], owner_of(sequence)
        converted = [place.kind.convert(item, place.what, owner) for item in items]
        return items if isinstance(place.kind, Text) else converted


@hook
def get_items(sequence: Any, index: Any) -> Any:
    shape = parts_of(sequence, SequenceShape)[1]
    if isinstance(index, slice):
        return shape.get_slice(sequence, index)
    return shape.base.__getitem__(sequence, shape.position(sequence, index))


@hook
def set_items(sequence: Any, index: Any, value: Any) -> None:
    shape = parts_of(sequence, SequenceShape)[1]
    if isinstance(index, slice):
        shape.set_slice(sequence, index, value)
    else:
        shape.base.__setitem__(sequence, shape.position(sequence, index), value)


@hook
def delete_items(sequence: Any, index: Any) -> None:
    parts_of(sequence, SequenceShape)[1].delete(sequence, index)


@hook
def refuse_index(sequence: Any, index: int) -> NoReturn:
    shape = parts_of(sequence, SequenceShape)[1]
    shape.position(sequence, index)
    raise IndexError(f"index {index} was out of range for {shape.noun} that has since grown")
