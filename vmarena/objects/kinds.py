"""What a field or an array's item may hold, and how Python's values become that."""

import ctypes
import math
import operator
import struct
import types
import typing
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

from ..kernel.constants import LEAF
from ..kernel.library import kernel
from .foreign import foreign_of, read_box
from .handles import ARRAY_HEADER, Handle, PlainHandle, Shape
from .store import Store
from .weak import new_cell, read_cell


class Scalar(NamedTuple):
    name: str
    code: str  # for struct and memoryview
    ctype: Any

    @property
    def size(self) -> int:
        return ctypes.sizeof(self.ctype)

    def convert(self, value: Any, what: str) -> Any:
        """An exact int, float or bool that is in range."""
        if self.code == "?":
            if type(value) is not bool and type(value).__name__ not in ("bool", "bool_"):  # NumPy's
                raise TypeError(f"{what} must be a bool, not {type(value).__name__}")
            return bool(value)
        is_float = self.code in "fd"
        if not (hasattr(value, "__index__") or (is_float and hasattr(value, "__float__"))):
            expected = "a float" if is_float else "an int"
            raise TypeError(f"{what} must be {expected}, not {type(value).__name__}")
        try:
            number = float(value) if is_float else int(operator.index(value))
            struct.pack("=" + self.code, number)
        except (struct.error, OverflowError):
            raise OverflowError(f"{what} is too far from zero for {self._range()}") from None
        return number

    def _range(self) -> str:
        if self.code in "fd":
            return f"a {8 * self.size}-bit float"
        low, high = self.bounds
        return f"{self.name}, which goes from {low} to {high}"

    @property
    def bounds(self) -> tuple[int, int]:
        low = -(1 << 8 * self.size - 1) if self.code.islower() else 0
        return low, low + (1 << 8 * self.size) - 1

    @property
    def usual(self) -> tuple[type, Any, Any]:
        """A type and a range, within which a value needs no converting."""
        if self.code in "fd":
            most = math.inf if self.code == "d" else 3.4e38
            return float, -most, most
        return (bool, False, True) if self.code == "?" else (int, *self.bounds)


_INT = Scalar("int", "q", ctypes.c_int64)
_FLOAT = Scalar("float", "d", ctypes.c_double)

i8: TypeAlias = Annotated[int, Scalar("i8", "b", ctypes.c_int8)]
i16: TypeAlias = Annotated[int, Scalar("i16", "h", ctypes.c_int16)]
i32: TypeAlias = Annotated[int, Scalar("i32", "i", ctypes.c_int32)]
i64: TypeAlias = Annotated[int, _INT]
u8: TypeAlias = Annotated[int, Scalar("u8", "B", ctypes.c_uint8)]
u16: TypeAlias = Annotated[int, Scalar("u16", "H", ctypes.c_uint16)]
u32: TypeAlias = Annotated[int, Scalar("u32", "I", ctypes.c_uint32)]
u64: TypeAlias = Annotated[int, Scalar("u64", "Q", ctypes.c_uint64)]
f32: TypeAlias = Annotated[float, Scalar("f32", "f", ctypes.c_float)]
f64: TypeAlias = Annotated[float, _FLOAT]

_WEAKLY = "vmarena.Weak"
H = TypeVar("H")
Weak: TypeAlias = Annotated[H | None, _WEAKLY]


class Referent:
    """A kind that is stored as a reference. Equal kinds have equal keys."""

    size = 8
    code = "Q"

    def __init__(self, name: str, key: Any = None) -> None:
        self.name = name
        self._key = name if key is None else key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Referent) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def check(self, value: Any, what: str) -> None:
        """Raise if no arena could store this value."""

    def encode(self, store: Store, value: Any, what: str) -> Handle | None:
        """A handle for the object to refer to."""
        raise NotImplementedError

    def load(self, store: Store, slot: int) -> Any:
        raise NotImplementedError


Kind: TypeAlias = Scalar | Referent


class ArrayOf(NamedTuple):
    array_class: Any
    item: Kind | None  # None for any

    @property
    def name(self) -> str:
        return f"Array[{self.item.name}]" if self.item else "Array"


def type_name(value: Any) -> str:
    name: str = type(value).__name__
    return getattr(value, "_type_name", name) if isinstance(value, PlainHandle) else name


class Reference(Referent):
    """To a Struct of one of some classes, or an array of one of some kinds."""

    def __init__(self, targets: tuple[Any, ...], is_optional: bool) -> None:
        names = [getattr(target, "__name__", None) or target.name for target in targets]
        self.targets, self.is_optional = targets, is_optional
        self.expected = " or ".join(names + ["None"] * is_optional)
        self.only_class: Any = (
            targets[0] if [type(t) is ArrayOf for t in targets] == [False] else None
        )
        super().__init__(" | ".join(names), (frozenset(targets), is_optional))

    def _fits(self, value: Any, target: Any) -> bool:
        if not isinstance(target, ArrayOf):
            return issubclass(type(value), target)
        return isinstance(value, target.array_class) and target.item in (None, value._item)

    def check(self, value: Any, what: str) -> None:
        if value is None and self.is_optional:
            return
        if not any(self._fits(value, target) for target in self.targets):
            raise TypeError(f"{what} must be {self.expected}, not {type_name(value)}")

    def encode(self, store: Store, value: Any, what: str) -> Handle | None:
        if type(value) is not self.only_class or value._vm_store is not store:
            self.check(value, what)
            if value is not None:
                store.check_own(value, what)
        handle: Handle | None = value
        return handle

    def load(self, store: Store, slot: int) -> Any:
        return store.load(slot, self.only_class and self.only_class._vm_only_shape)


class WeakReferent(Referent):
    def __init__(self, strong: Reference) -> None:
        self.strong = Reference(strong.targets, is_optional=True)
        super().__init__(f"Weak[{strong.name}]", (_WEAKLY, self.strong))

    def check(self, value: Any, what: str) -> None:
        self.strong.check(value, what)

    def encode(self, store: Store, value: Any, what: str) -> Handle | None:
        target = self.strong.encode(store, value, what)
        return None if target is None else new_cell(target)

    def load(self, store: Store, slot: int) -> Any:
        return store.read(slot, read_cell, None)


class Text(Referent):
    """A str, in UTF-8, or bytes. A null reference is None if that is allowed, or else empty."""

    def __init__(self, python_type: type, is_optional: bool) -> None:
        self.python_type, self.is_optional = python_type, is_optional
        super().__init__(python_type.__name__ + " | None" * is_optional)

    def check(self, value: Any, what: str) -> None:
        allowed = (str,) if self.python_type is str else (bytes, bytearray, memoryview)
        if not (isinstance(value, allowed) or (value is None and self.is_optional)):
            raise TypeError(f"{what} must be {self.name}, not {type(value).__name__}")

    def encode(self, store: Store, value: Any, what: str) -> Handle | None:
        self.check(value, what)
        if value is None:
            return None
        if self.python_type is str:
            data = str.encode(value, "utf-8", "surrogatepass")
        else:
            data = value if type(value) is bytes else memoryview(value).tobytes()
        if not data and not self.is_optional:
            return None
        handle: Handle = store.allocate_array(TEXT_SHAPES[self.python_type], len(data), data)
        return handle

    def _read(self, store: Store, pin: int, address: int) -> str | bytes:
        data = bytearray(kernel.second_word(pin))
        if data:
            kernel.copy_items(pin, ctypes.byref(ctypes.c_char.from_buffer(data)), len(data))
        return data.decode("utf-8", "surrogatepass") if self.python_type is str else bytes(data)

    def load(self, store: Store, slot: int) -> Any:
        return store.read(slot, self._read, None if self.is_optional else self.python_type())


TEXT_SHAPES: dict[type, Shape] = {
    python_type: Shape(python_type.__name__, LEAF, ARRAY_HEADER, 1) for python_type in (str, bytes)
}


class Payload(Referent):
    """Any Python object."""

    def encode(self, store: Store, value: Any, what: str) -> Handle | None:
        return None if value is None else foreign_of(store).box(value)

    def load(self, store: Store, slot: int) -> Any:
        return store.read(slot, read_box, None)


_PLAIN: dict[Any, Kind] = {
    int: _INT,
    float: _FLOAT,
    bool: Scalar("bool", "?", ctypes.c_bool),
    object: Payload("object"),
    Any: Payload("object"),
}


def _target(annotation: Any, what: str) -> Any:
    annotation = _unaliased(annotation)
    origin = typing.get_origin(annotation) or annotation
    if not (isinstance(origin, type) and issubclass(origin, Handle)):
        raise TypeError(
            f"{what} cannot be {getattr(annotation, '__name__', annotation)} in an arena. Use "
            "int, float, bool, a sized number such as va.i32, str, bytes, a Struct, va.Array[...], "
            "va.Weak[...], or object for any Python value; a number cannot be None."
        )
    if not (issubclass(origin, PlainHandle) and hasattr(origin, "_item")):
        return origin
    arguments = typing.get_args(annotation)
    return ArrayOf(origin, item_kind(arguments[0], f"an item of {what}") if arguments else None)


def _unaliased(annotation: Any) -> Any:
    while True:
        if isinstance(annotation, typing.NewType):
            annotation = annotation.__supertype__
        elif type(annotation).__name__ == "TypeAliasType":  # made by a `type` statement
            annotation = annotation.__value__
        else:
            return annotation


def kind_of(annotation: Any, what: str, is_optional: bool = False) -> Kind:
    annotation = _unaliased(annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        if _WEAKLY in [note for note in arguments[1:] if isinstance(note, str)]:
            strong = kind_of(arguments[0], what)
            if not isinstance(strong, Reference):
                raise TypeError(f"{what} can be Weak only for a Struct or an array")
            return WeakReferent(strong)
        sized = [note for note in arguments[1:] if isinstance(note, Scalar)]
        return sized[0] if sized and not is_optional else kind_of(arguments[0], what, is_optional)
    if origin in (typing.Union, types.UnionType):
        choices = [choice for choice in arguments if choice is not type(None)]
        is_optional = is_optional or len(choices) < len(arguments)
        if len(choices) == 1:
            return kind_of(choices[0], what, is_optional)
        return Reference(tuple(_target(choice, what) for choice in choices), is_optional)
    if annotation in (str, bytes):
        return Text(annotation, is_optional)
    for plain, kind in _PLAIN.items():
        if annotation is plain and not (is_optional and isinstance(kind, Scalar)):
            return kind
    return Reference((_target(annotation, what),), is_optional)


def item_kind(annotation: Any, what: str) -> Kind:
    """An array's references are None at first, so they may always be."""
    kind = kind_of(annotation, what)
    return Reference(kind.targets, is_optional=True) if isinstance(kind, Reference) else kind
