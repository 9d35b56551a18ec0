"""Writing the C header for some Structs. What it relies on is in vmarena_structs.h."""

import re
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..objects.arrays import ArrayShape
from ..objects.containers import ContainerShape
from ..objects.kinds import CELL, Kind, Reference, Scalar, Text, WeakReferent
from ..objects.layout import StructShape
from ..objects.shapes import TEXT_SHAPES, Shape
from .c_containers import container_functions
from .c_text import HEAP, function, layout, point, pointer_to, stored_type
from .declarations import Declaration, declaration_of, declarations

# Keywords of C and C++, and the macros that compilers, the C library and Python.h define.
_RESERVED_WORDS = """
    alignas alignof and_eq asm auto bitand bitor bool case catch char co_await co_return co_yield
    compl complex concept const const_cast consteval constexpr constinit decltype default delete do
    double dynamic_cast enum errno explicit export extern false far float friend goto i386 imaginary
    inline int interface linux long math_errhandling mutable namespace near new noexcept noreturn
    not_eq nullptr operator or_eq private protected public register reinterpret_cast requires
    restrict short signed sizeof small st_atime st_ctime st_mtime static static_assert static_cast
    stderr stdin stdout struct switch template this thread_local throw true typedef typeid typename
    typeof typeof_unqual union unix unsigned using virtual void volatile xor xor_eq
    BUFSIZ EOF FILE I INFINITY NAN NULL
"""
_RESERVED = frozenset(_RESERVED_WORDS.split())

_HEADER = """\
/* Written by vmarena.c_header() for {given}. Do not edit it. */
#ifndef {guard}
#define {guard}

#include <{support}>

{body}
#endif
"""

_BINDING = """\
/* These types in one arena, with allocation points: for one thread at a time. */
typedef struct vmarena_structs_s {{
    mps_arena_t arena;
    mps_ap_t points_[VMARENA_POINTS_];
{images}
}} vmarena_structs_s;

/* `classes` is what c_header() was given. Needs the GIL; returns -1 with an exception set. */
static inline int vmarena_structs_bind(vmarena_structs_s *heap, PyObject *arena,
                                       PyObject *classes) {{
    const vmarena_type_s_ types[] = {{
{entries}
    }};
    heap->arena = vmarena_bind_(heap->points_, types, {count}, arena, classes);
    return heap->arena ? 0 : -1;
}}

/* Harmless if the binding is all zeros, has failed or has been unbound. */
static inline void vmarena_structs_unbind(vmarena_structs_s *heap) {{
    vmarena_unbind_(heap->points_);
}}
"""


def _is_reserved(name: str) -> bool:
    return name in _RESERVED or bool(re.fullmatch(r"_[A-Z_].*|(size|u?int\d+)_t", name))


def _member_names(shape: StructShape) -> dict[str, str]:
    names: dict[str, str] = {}
    for field in shape.fields:
        name = field
        if _is_reserved(name):
            name += "_"
            while name in shape.fields or name in names.values():
                name += "_"
        names[field] = name
    return names


def _accessors(kind: Kind, name: str, place: str, slot: str) -> Iterator[str]:
    """`name` has a gap for get or set. `slot` is an lvalue made of the parameters `place`."""
    getter, setter, both = name.format("get"), name.format("set"), f"{HEAP}, {place}"
    store = f"(heap->arena, &{slot}"
    if isinstance(kind, Reference):
        yield function(
            "void", setter, f"{both}, {pointer_to(kind)}target", f"vmarena_set_{store}, target)"
        )
    elif isinstance(kind, Text):
        text = declaration_of(TEXT_SHAPES[kind.python_type])
        call = f"return vmarena_set_text_{store}, {point(text)}, {layout(text)}, bytes, length)"
        yield function("mps_res_t", setter, f"{both}, const char *bytes, size_t length", call)
    elif isinstance(kind, WeakReferent):
        pointer, cell = pointer_to(kind.strong), declaration_of(CELL)
        call = f"return vmarena_set_weak_{store}, {point(cell)}, {layout(cell)}, target)"
        yield function("mps_res_t", setter, f"{both}, {pointer}target", call)
        yield function(
            pointer, getter, f"const {place}", f"return ({pointer})vmarena_get_weak_({slot})"
        )
    elif not isinstance(kind, Scalar):
        call = f"return vmarena_set_object_{store}, value)"
        yield function("int", setter, f"{both}, PyObject *value", call)
        call = f"return vmarena_held(heap->arena, {slot})"
        yield function("PyObject *", getter, f"{HEAP}, const {place}", call)


def _members(shape: StructShape | ArrayShape) -> list[str]:
    if isinstance(shape, ArrayShape):
        return ["size_t length", f"{stored_type(shape.kinds[0])}items[VMARENA_ANY_LENGTH_]"]
    names = _member_names(shape)
    members = [stored_type(field.kind) + names[field.name] for field in shape.fields.values()]
    return members or ["size_t _vm_unused"]


def _definition(name: str, shape: StructShape | ArrayShape) -> str:
    lines = "".join(f"    {member};\n" for member in ["const void *_vm_layout", *_members(shape)])
    text = f"VMARENA_STRUCT_ {name} {{\n{lines}}};\n"
    if isinstance(shape, StructShape):  # a #pragma pack in force would change the layout
        checks = [f"sizeof(struct {name}) == {shape.layout.size}"] + [
            f"offsetof(struct {name}, {member}) == {shape.fields[field].offset}"
            for field, member in _member_names(shape).items()
        ]
        condition = " &&\n    ".join(checks)
        text += f"typedef char {name}_is_laid_out_as_in_python_[\n    {condition} ? 1 : -1];\n"
    return text


def _is_kind_of(other: Declaration, shape: Shape) -> bool:
    if isinstance(shape, StructShape) and isinstance(other.shape, StructShape):
        return issubclass(other.shape.cls, shape.cls)
    return other.shape is shape


def _functions(own: Declaration, shape: Shape, every: list[Declaration]) -> Iterator[str]:
    name, pointer = own.name, f"struct {own.name} *"
    if isinstance(shape, StructShape):
        call = f"return vmarena_copy_(self_o, {point(own)}, &heap->{name}_, {shape.layout.size})"
        yield function("mps_res_t", f"{name}_new", f"{HEAP}, {pointer}*self_o", call)
        for field, member in _member_names(shape).items():
            kind = shape.fields[field].kind
            yield from _accessors(kind, f"{name}_{{}}_{field}", f"{pointer}self", f"self->{member}")
    elif not isinstance(shape, ArrayShape):
        yield from container_functions(own)
    else:
        item = shape.kinds[0].size
        call = f"return vmarena_array_(self_o, {point(own)}, {layout(own)}, length, {item}, NULL)"
        yield function("mps_res_t", f"{name}_new", f"{HEAP}, {pointer}*self_o, size_t length", call)
        place = f"{pointer}self, size_t index"
        yield from _accessors(shape.kinds[0], f"{name}_{{}}", place, "self->items[index]")
    tests = " ||\n           ".join(
        f"vmarena_has_layout_(object, {layout(other)})"
        for other in every
        if _is_kind_of(other, shape)
    )
    yield function("bool", f"{name}_check", f"{HEAP}, const void *object", f"return {tests}")
    call = f"return ({pointer})vmarena_unwrap_as_(heap->arena, {layout(own)}, handle)"
    yield function(pointer, f"{name}_unwrap", f"{HEAP}, PyObject *handle", call)


def _binding(every: list[Declaration]) -> str:
    images = [
        f"    struct {name} {name}_;" if isinstance(shape, StructShape) else f"    void *{name}_;"
        for name, _, shape in every
    ]
    entries = [f'        {{"{name}", "{text}", &heap->{name}_}},' for name, text, _ in every]
    return _BINDING.format(images="\n".join(images), entries="\n".join(entries), count=len(every))


def c_header(*structs: Any) -> str:
    """The text of a C header for these Structs or container types, and those they lead to."""
    if not structs:
        raise TypeError("c_header() needs at least one Struct")
    every = list(declarations(structs).values())
    typed = [
        (own, own.shape) for own in every if isinstance(own.shape, StructShape | ContainerShape)
    ]
    names = [own.name for own, _ in typed]
    for name in filter(_is_reserved, names):
        raise ValueError(f"A Struct cannot be called {name} in C: rename the class.")
    parts = ["".join(f"typedef struct {name} {name};\n" for name in names)]
    fixed = [(own, shape) for own, shape in typed if isinstance(shape, StructShape | ArrayShape)]
    parts += [_definition(own.name, shape) for own, shape in fixed]
    parts.append(_binding(every))
    for own, shape in typed:
        parts += _functions(own, shape, every)
    body = "\n".join(parts)
    names += re.findall(r"^static inline .*?(\w+)\(", body, re.MULTILINE)
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"Two things would be called {name} in C: rename a class or a field.")
    given = ", ".join(own.name for own, _ in typed)
    guard = f"VMARENA_GENERATED_{zlib.crc32(body.encode()):08X}_H"
    support = "vmarena_structs.h" if len(fixed) == len(typed) else "vmarena_containers.h"
    return _HEADER.format(given=given, guard=guard, support=support, body=body)
