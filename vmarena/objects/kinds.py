"""What a field or a container's item may hold, and how Python's values become that."""

import ctypes
import operator
import struct
import types
import typing
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

from ..kernel import constants, records
from . import native
from .handles import WORD, Handle, is_handle
from .shapes import BOX, TEXT_SHAPES, Place, Shape
from .store import PARTS, check_alive, handle_shape, owner_of, type_name


class Scalar(NamedTuple):
    name: str
    code: str  # for struct and memoryview
    ctype: Any

    @property
    def size(self) -> int:
        return ctypes.sizeof(self.ctype)

    @property
    def key(self) -> Any:
        return self.name

    def describe(self, record: records.Field) -> None:
        integer = constants.SIGNED if self.code.islower() else constants.UNSIGNED
        others = {"f": constants.FLOAT, "d": constants.FLOAT, "?": constants.BOOL}
        record.kind = others.get(self.code, integer)

    def convert(self, value: Any, what: str, owner: object = None) -> Any:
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
    """A kind that is stored as a reference. Equal kinds have equal keys, which hold no class."""

    size = WORD
    code = "Q"

    def __init__(self, name: str, key: Any = None) -> None:
        self.name = name
        self.key = name if key is None else key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Referent) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def describe(self, record: records.Field) -> None:
        """Tell the native slots what is usual. The record must not outlive this kind."""
        raise NotImplementedError

    def convert(self, value: Any, what: str, owner: object = None) -> Any:
        """The value in a form that they take. `owner` is the arena to store it in, if any."""
        return value


Kind: TypeAlias = Scalar | Referent


def written(kind: Kind) -> str:
    """As in an annotation."""
    return kind.name + " | None" * (isinstance(kind, Reference) and kind.is_optional)


class ContainerOf(NamedTuple):
    cls: Any
    shape: Any  # a ContainerShape, or None for any

    @property
    def name(self) -> str:
        return str(self.shape.name if self.shape else self.cls.__name__)


class Reference(Referent):
    """To an instance of one of some classes of handle, or a container of one of some shapes."""

    def __init__(self, targets: tuple[Any, ...], is_optional: bool) -> None:
        names = [getattr(target, "__name__", None) or target.name for target in targets]
        self.targets, self.is_optional = targets, is_optional
        self.expected = " or ".join(names + ["None"] * is_optional)
        containers = [target for target in targets if isinstance(target, ContainerOf)]
        self.shapes = [target.shape for target in containers if target.shape]
        self.classes = [target for target in targets if not isinstance(target, ContainerOf)]
        self.classes += [target.cls for target in containers if not target.shape]
        # Only these can stand for an object of a client's format.
        self._client_classes = [cls for cls in self.classes if not issubclass(cls, native.BASES)]
        words = [*map(id, self.classes), *(shape.address for shape in self.shapes)]
        self._words = (ctypes.c_size_t * len(words))(*words)
        super().__init__(" | ".join(names), (frozenset(words), is_optional))

    def describe(self, record: records.Field) -> None:
        record.kind, record.is_optional = constants.REFERENCE, self.is_optional
        record.classes, record.class_count = ctypes.addressof(self._words), len(self.classes)
        record.containers = record.classes + WORD * record.class_count
        record.container_count = len(self.shapes)
        if clients := self._client_classes:
            record.client_type = id(clients[0] if len(clients) == 1 else Handle)

    def _fits(self, handle: Handle) -> bool:
        """By the object's own shape, as a handle's class can be changed."""
        shape = handle_shape(handle)
        if shape and (shape in self.shapes or issubclass(shape.handle_class, (*self.classes,))):
            return True
        return issubclass(type(handle), (*self._client_classes,))

    def _advice(self, value: Any) -> str:
        if type_name(value) in self.name.split(" | "):
            return (
                ", which is another type of the same name. If a class has been defined again, so "
                "must be those that refer to it, and their objects made again."
            )
        if self.shapes and isinstance(value, list | tuple | dict):
            return f": make one with {self.shapes[0].handle_class._maker}"
        return ""

    def convert(self, value: Any, what: str, owner: object = None) -> Any:
        if value is None and self.is_optional:
            return None
        if is_handle(value):
            check_alive(value)
        if not (is_handle(value) and self._fits(value)):
            raise TypeError(
                f"{what} must be {self.expected}, not {type_name(value)}{self._advice(value)}"
            )
        if owner is not None and owner_of(value) is not owner:
            raise ValueError(f"{what} cannot refer to an object in another arena")
        return value


# An object's references all have one rank, so a weak one lives in a cell of its own.
CELL = Shape(
    "weak cell",
    constants.WEAK,
    2 * WORD,
    places=[Place("target", Reference((Handle,), is_optional=True), WORD, "handle")],
)
PARTS.append(CELL)


class WeakReferent(Referent):
    def __init__(self, strong: Reference) -> None:
        self.strong = Reference(strong.targets, is_optional=True)
        super().__init__(f"Weak[{strong.name}]", (_WEAKLY, self.strong.key))

    def describe(self, record: records.Field) -> None:
        self.strong.describe(record)
        record.kind, record.part = constants.WEAKLY, CELL.address

    def convert(self, value: Any, what: str, owner: object = None) -> Any:
        return self.strong.convert(value, what, owner)


class Text(Referent):
    """A str, in UTF-8, or bytes. A null reference is None if that is allowed, or else empty."""

    def __init__(self, python_type: type, is_optional: bool) -> None:
        self.python_type, self.is_optional = python_type, is_optional
        super().__init__(python_type.__name__ + " | None" * is_optional)

    def describe(self, record: records.Field) -> None:
        record.kind = constants.STR if self.python_type is str else constants.BYTES
        record.is_optional, record.part = self.is_optional, TEXT_SHAPES[self.python_type].address

    def convert(self, value: Any, what: str, owner: object = None) -> Any:
        allowed = (str,) if self.python_type is str else (bytes, bytearray, memoryview)
        if value is None and self.is_optional:
            return None
        if not isinstance(value, allowed):
            raise TypeError(f"{what} must be {self.name}, not {type(value).__name__}")
        if isinstance(value, str):
            return str.encode(value, "utf-8", "surrogatepass")
        return value if type(value) is bytes else memoryview(value).tobytes()


class Payload(Referent):
    """Any Python object."""

    def describe(self, record: records.Field) -> None:
        record.kind, record.part = constants.PAYLOAD, BOX.address


_PLAIN: dict[Any, Kind] = {
    int: _INT,
    float: _FLOAT,
    bool: Scalar("bool", "?", ctypes.c_bool),
    object: Payload("object"),
    Any: Payload("object"),
}


def _target(annotation: Any, what: str, whole: Any = None) -> Any:
    """`whole` is the union that it is a part of."""
    annotation = _unaliased(annotation)
    origin = typing.get_origin(annotation) or annotation
    if not (isinstance(origin, type) and issubclass(origin, Handle)):
        name = whole or getattr(annotation, "__name__", annotation)
        raise TypeError(
            f"{what} cannot be {name} in an arena. Use "
            "int, float, bool, a sized number such as va.i32, str, bytes, a Struct, va.List[...], "
            "va.Dict[...], va.Array[...], va.Unique[...], va.Weak[...], or object for any Python "
            "value; a number cannot be None, and only references can be in a union."
        )
    if not (shape_for := getattr(origin, "_shape_for", None)):
        return origin
    arguments = typing.get_args(annotation)
    return ContainerOf(origin, shape_for(arguments, what) if arguments else None)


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
                raise TypeError(f"{what} can be Weak only for a Struct or a container")
            return WeakReferent(strong)
        sized = [note for note in arguments[1:] if isinstance(note, Scalar)]
        return sized[0] if sized and not is_optional else kind_of(arguments[0], what, is_optional)
    if origin in (typing.Union, types.UnionType):
        choices = [choice for choice in arguments if choice is not type(None)]
        is_optional = is_optional or len(choices) < len(arguments)
        if len(choices) == 1:
            return kind_of(choices[0], what, is_optional)
        return Reference(
            tuple(_target(choice, what, annotation) for choice in choices), is_optional
        )
    if annotation in (str, bytes):
        return Text(annotation, is_optional)
    for plain, kind in _PLAIN.items():
        if annotation is plain and not (is_optional and isinstance(kind, Scalar)):
            return kind
    whole = f"{getattr(annotation, '__name__', annotation)} | None" if is_optional else None
    return Reference((_target(annotation, what, whole),), is_optional)


def python_type(kind: Scalar) -> type:
    return {"f": float, "d": float, "?": bool}.get(kind.code, int)
