"""The function behind `arena.new` for each Struct, written out as source as a dataclass's is.

The usual call makes no Python call of its own: struct.pack checks the scalars and one kernel call
does the rest. Whatever is unusual goes to `_make_carefully`.
"""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from ..kernel.constants import NEEDS_REVIEW
from ..kernel.library import kernel
from .handles import WORD
from .kinds import Reference, Referent, Scalar
from .layout import REQUIRED, Field, StructShape
from .store import Store
from .structs import shape_of

_SOURCE = """
def make({parameters}):
{references}
    try:
        _vm_pin = _vm_ready.pop()
    except _vm_IndexError:
        _vm_pin = _vm_pins.take()
    try:
        _vm_address = _vm_new(_vm_pack(_vm_pin, {layout}, {words}))
        if _vm_address > {needs}:
            _vm_handle = _vm_at_address(_vm_address)
            _vm_set_store(_vm_handle, _vm_store)
            _vm_holders[_vm_pin] = _vm_handle
            if _vm_store.observer or _vm_heap.closed:
                _vm_store.touch({addresses})
            return _vm_handle
    except _vm_bad_scalar:
        pass
    except _vm_BaseException:
        _vm_pins.give_back(_vm_pin)
        raise
    _vm_pins.give_back(_vm_pin)
    return _vm_make_carefully([{words}])
"""

_ENCODE = """
    {name} = _vm_kind_{i}.encode(_vm_store, {name}, {what!r})
    _vm_word_{i} = 0 if {name} is None else {name}._vm_address
"""
_SHORT_CUT = """
    if _vm_type({name}) is _vm_class_{i} and {name}._vm_store is _vm_store:
        _vm_word_{i} = _vm_addressof({name})
    elif {name} is None and {is_optional}:
        _vm_word_{i} = 0
    else:
"""

# Without argtypes, ctypes passes bytes at half the cost.
_new = kernel["vmk_new"]
_new.restype = ctypes.c_size_t


def _packer(shape: StructShape) -> Callable[..., bytes]:
    """Packs a pin's address and then the object."""
    codes, end = "=QQ", WORD
    for field in shape.fields.values():
        codes += f"{field.offset - end}x{field.kind.code}"
        end = field.offset + field.kind.size
    return struct.Struct(f"{codes}{shape.layout.size - end}x").pack


def _make_carefully(
    store: Store, shape: StructShape, pack: Callable[..., bytes], words: list[Any]
) -> Any:
    fields = list(shape.fields.values())
    for i, field in enumerate(fields):
        if isinstance(field.kind, Scalar):
            words[i] = field.kind.convert(words[i], f"{shape.name}.{field.name}")
    handle = store.allocate(
        shape, shape.layout.size, lambda pin: _new(pack(pin, shape.address, *words))
    )
    store.touch(*(words[i] for i, field in enumerate(fields) if isinstance(field.kind, Referent)))
    return handle


def _preparation(i: int, field: Field, what: str) -> str:
    """The lines that turn an argument into what is packed."""
    name, kind = field.name, field.kind
    if isinstance(kind, Scalar):  # struct.pack would take anything for a bool
        return f"    {name} = _vm_kind_{i}.convert({name}, {what!r})\n" * (kind.code == "?")
    encode = _ENCODE.format(name=name, i=i, what=what)
    if not isinstance(kind, Reference):
        return encode
    short_cut = _SHORT_CUT.format(name=name, i=i, is_optional=kind.is_optional)
    return short_cut + encode.replace("\n    ", "\n        ")


def _maker(store: Store, shape: StructShape) -> Callable[..., Any]:
    pack, fields = _packer(shape), list(shape.fields.values())
    names: dict[str, Any] = {
        "IndexError": IndexError,
        "BaseException": BaseException,
        "bad_scalar": (struct.error, OverflowError),
        "type": type,
        "addressof": ctypes.addressof,
        "new": _new,
        "pack": pack,
        "store": store,
        "heap": store.heap,
        "pins": store.pins,
        "ready": store.pins.ready,
        "holders": store.pins.holders,
        "at_address": shape.at_address,
        "set_store": shape.set_store,
        "make_carefully": lambda words: _make_carefully(store, shape, pack, words),
    }
    parameters, words = [], []
    for i, field in enumerate(fields):
        names[f"kind_{i}"], names[f"default_{i}"] = field.kind, field.default
        names[f"class_{i}"] = getattr(field.kind, "only_class", None)
        parameters.append(field.name + f"=_vm_default_{i}" * (field.default is not REQUIRED))
        words.append(field.name if isinstance(field.kind, Scalar) else f"_vm_word_{i}")
    source = _SOURCE.format(
        parameters=", ".join(["*", *parameters]) if parameters else "",
        references="".join(
            _preparation(i, field, f"{shape.name}.{field.name}") for i, field in enumerate(fields)
        ),
        layout=shape.address,
        words=", ".join(words),
        addresses=", ".join(word for word in words if word.startswith("_vm_word")),
        needs=NEEDS_REVIEW,
    )
    namespace = {f"_vm_{name}": value for name, value in names.items()}
    exec(compile(source, f"<vmarena maker of {shape.name}>", "exec"), namespace)
    make: Callable[..., Any] = namespace["make"]
    make.__qualname__ = shape.name  # which Python's errors about arguments use
    return make


class Makers(dict[type, Callable[..., Any]]):
    def __init__(self, store: Store) -> None:
        self._store = store

    def __missing__(self, cls: type) -> Callable[..., Any]:
        shape = shape_of(cls)
        self._store.admit(shape)
        maker = self[cls] = _maker(self._store, shape)
        return maker
