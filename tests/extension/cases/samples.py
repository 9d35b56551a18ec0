"""A field of every kind, for tests/c/sampler.c."""

import vmarena as va


class Scalars(va.Struct):
    flag: bool = True
    big: int = -(2**63)
    tiny: va.i8 = -8
    real: float = 0.25
    byte: va.u8 = 255
    short: va.i16 = -16
    single: va.f32 = 1.5
    word: va.u16 = 65535
    signed: va.i32 = -32
    unsigned: va.u32 = 2**32 - 1
    most: va.u64 = 2**64 - 1
    last: va.u8


class Empty(va.Struct):
    pass


class Node(va.Struct):
    next: "Node | None" = None
    name: str = "naïve"
    data: bytes | None = None
    parent: "va.Weak[Node]" = None
    payload: object = ("default",)
    numbers: va.Array[va.i16] | None = None
    children: "va.Array[Node] | None" = None
    either: Scalars | Empty | None = None
    anything: va.Handle | None = None
    int: va.u8 = 1


class Derived(Node):
    name: str = ""
    int_: va.u8 = 2  # in its base's last word
    Node: va.u8 = 3
    register: Empty | None = None
    errno: va.i32 = 4
    words: va.Array[str] | None = None
    friends: "va.Array[va.Weak[Derived]] | None" = None
    objects: va.Array[object] | None = None


TYPES = (Derived, va.Array[va.Array[float]])
