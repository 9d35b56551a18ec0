import dataclasses
import math
import sys
import typing

import numpy as np
import pytest
from support.programs import run_python
from support.samples import Node, collect

import vmarena as va

INTEGERS = {
    **{f"i{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"u{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}


def struct_with(**annotations):
    return type("Sample", (va.Struct,), {"__annotations__": annotations})


@pytest.mark.parametrize("name", INTEGERS)
def test_an_integer_field_holds_its_whole_range_and_no_more(arena, name):
    cls = struct_with(before=va.u8, field=getattr(va, name), after=va.u8)
    low, high = INTEGERS[name]
    for value in (low, high):
        assert arena.new(cls, before=1, field=value, after=2).field == value
    sample = arena.new(cls, before=1, field=0, after=2)
    for value in (low, high):
        sample.field = value
        assert sample.field == value
    for value in (low - 1, high + 1, 2**64 + 5):
        with pytest.raises(OverflowError, match=f"Sample.field .* from {low} to {high}"):
            sample.field = value
        with pytest.raises(OverflowError, match=r"Sample\.field"):
            arena.new(cls, before=1, field=value, after=2)
    assert (sample.before, sample.field, sample.after) == (1, high, 2)


@pytest.mark.parametrize(
    ("annotation", "given", "read"),
    [
        (int, -(2**63), -(2**63)),
        (int, np.int32(7), 7),
        (int, True, 1),
        (float, 0.1, 0.1),
        (float, 3, 3.0),
        (va.f64, -math.inf, -math.inf),
        (va.f32, 0.1, float(np.float32(0.1))),
        (va.f32, math.inf, math.inf),
        (bool, True, True),
        (bool, np.True_, True),
        (str, "", ""),
        (str, "nul\0 é 🜁 \udc80", "nul\0 é 🜁 \udc80"),
        pytest.param(str, "long" * 50_000, "long" * 50_000, id="long"),
        (str | None, "", ""),
        (str | None, None, None),
        (bytes, b"\0\xff", b"\0\xff"),
        (bytes, bytearray(b"ab"), b"ab"),
        (bytes, memoryview(b"abcd")[::2], b"ac"),
        (bytes | None, b"", b""),
        (object, {"any": [1]}, {"any": [1]}),
        (typing.Any, None, None),
        (typing.NewType("Count", int), 4, 4),
        (typing.Annotated[va.u8, ["a note"]], 4, 4),
    ],
)
def test_a_value_comes_back_after_a_collection(arena, annotation, given, read):
    cls = struct_with(made=annotation, stored=annotation)
    blank = {str: "x", bytes: b"x", bool: False}.get(type(read), None if read is None else 1)
    samples = arena.array(cls, [arena.new(cls, made=given, stored=blank)])
    samples[0].stored = given
    collect(arena)
    for found in (samples[0].made, samples[0].stored):
        assert (found, type(found)) == (read, type(read))


@pytest.mark.parametrize(
    ("annotation", "good", "bad", "error", "message"),
    [
        (int, 1, 1.0, TypeError, "must be an int, not float"),
        (int, 1, None, TypeError, "must be an int, not NoneType"),
        (float, 1.0, "1", TypeError, "must be a float, not str"),
        (float, 1.0, 10**400, OverflowError, "64-bit float"),
        (va.f32, 1.0, 1e39, OverflowError, "32-bit float"),
        (bool, True, 1, TypeError, "must be a bool, not int"),
        (str, "a", b"a", TypeError, "must be str, not bytes"),
        (str, "a", None, TypeError, "must be str, not NoneType"),
        (bytes, b"a", 5, TypeError, "must be bytes, not int"),
        (Node | None, None, 4096, TypeError, "must be Node or None, not int"),
        (va.Weak[Node], None, [], TypeError, "must be Node or None, not list"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_value_is_refused_and_the_old_one_stays(
    arena, annotation, good, bad, error, message
):
    cls = struct_with(field=annotation)
    sample = arena.new(cls, field=good)
    with pytest.raises(error, match=f"Sample.field .*{message}"):
        sample.field = bad
    with pytest.raises(error, match=f"Sample.field .*{message}"):
        arena.new(cls, field=bad)
    assert sample.field == good


def test_a_reference_takes_only_what_its_annotation_names(arena):
    other = struct_with(x=int)
    cls = struct_with(one=Node, either=Node | va.Array[int], anything=va.Handle)
    node, numbers = arena.new(Node), arena.array(int, 1)
    sample = arena.new(cls, one=node, either=node, anything=node)
    sample.either = sample.anything = numbers
    for field, value, message in [
        ("one", None, "must be Node, not NoneType"),
        ("one", arena.new(other, x=0), "must be Node, not Sample"),
        ("either", arena.array(float, 1), r"Node or Array\[int\], not Array\[float\]"),
    ]:
        with pytest.raises(TypeError, match=message):
            setattr(sample, field, value)
    assert (sample.one, sample.either, sample.anything) == (node, numbers, numbers)


@pytest.mark.parametrize("field", ["next", "parent"])
def test_a_reference_into_another_arena_is_refused(arena, field):
    node = arena.new(Node)
    with va.Arena() as other:
        stranger = other.new(Node)
        for attempt in (
            lambda: setattr(node, field, stranger),
            lambda: arena.new(Node, **{field: stranger}),
            lambda: arena.array(Node, [stranger]),
            lambda: arena.finalize(stranger, print),
        ):
            with pytest.raises(ValueError, match="another arena"):
                attempt()
        node.payload = stranger
        assert node.payload is stranger
    assert getattr(node, field) is None


def test_defaults_fill_in_and_other_fields_are_required(arena):
    class Sample(va.Struct):
        count: va.i16 = -3
        needed: float
        label: str = "none"
        shared: typing.ClassVar[list] = []

    assert repr(arena.new(Sample, needed=2)) == "Sample(count=-3, needed=2.0, label='none')"
    with pytest.raises(TypeError, match=r"Sample\(\) missing .* 'needed'"):
        arena.new(Sample)
    with pytest.raises(TypeError, match="takes 3 positional arguments but 4 were given"):
        arena.new(Sample, 1, 2, "three", 4)


def test_a_misspelt_field_is_an_error(arena):
    node = arena.new(Node, value=1)
    with pytest.raises(TypeError, match="valeu"):
        arena.new(Node, valeu=1)
    with pytest.raises(AttributeError, match="no field 'valeu': it has value, next"):
        node.valeu = 2
    with pytest.raises(AttributeError, match="valeu"):
        _ = node.valeu
    with pytest.raises(AttributeError, match="cannot be deleted"):
        del node.value
    assert node.value == 1


def test_fields_may_have_the_names_that_new_uses_itself(arena):
    names = ["self", "cls", "make", "type", "IndexError", "_item", "_type_name"]
    cls = struct_with(**dict.fromkeys(names, int))
    holder = struct_with(held=cls)
    held = arena.new(holder, held=arena.new(cls, **{name: len(name) for name in names})).held
    assert all(getattr(held, name) == len(name) for name in names)


def test_a_struct_may_be_empty_or_larger_than_a_block(arena):
    empty, wide = struct_with(), struct_with(**{f"f{i}": int for i in range(4200)}, last=Node)
    assert arena.new(empty) != arena.new(empty)
    sample = arena.new(wide, **{f"f{i}": i for i in range(4200)}, last=arena.new(Node, value=9))
    collect(arena)
    assert (sample.f4199, sample.last.value) == (4199, 9)


def test_a_subclass_adds_fields_and_is_read_back_as_itself(arena):
    class Shape(va.Struct):
        sides: va.u8 = 0
        inner: "Shape | None" = None

    outer = arena.new(Shape, inner=arena.new(Shape))
    assert type(outer.inner) is Shape

    class Square(Shape):
        sides = 4
        label: str = "square"

    outer.inner = arena.new(Square, inner=outer)
    collect(arena)
    inner = outer.inner
    assert (type(inner), inner.sides, inner.label, inner.inner) == (Square, 4, "square", outer)
    assert arena.new(Shape).sides == 0


def test_local_classes_may_refer_to_each_other_before_they_exist(arena):
    class Parent(va.Struct):
        children: "va.Array[Child]"
        eldest: typing.Optional["Child"] = None

    with pytest.raises(TypeError, match=r"Parent is unresolved: .*Child"):
        arena.new(Parent)

    class Child(va.Struct):
        parent: va.Weak["Parent"]

    parent = arena.new(Parent, children=arena.array(Child, 1))
    parent.eldest = parent.children[0] = arena.new(Child, parent=parent)
    assert parent.eldest.parent == parent


def test_postponed_annotations_and_type_statements_work():
    alias = "type Small = va.u8" if sys.version_info >= (3, 12) else "Small = va.u8"
    code = f"""
        from __future__ import annotations
        import vmarena as va
        {alias}
        class Tree(va.Struct):
            leaves: va.Array[Leaf] | None = None
        class Leaf(va.Struct):
            weight: Small = 255
        def local():
            Number = va.i16
            class Inner(va.Struct):
                number: Number = -1
                other: Inner | Tree | None = None
            return Inner
        arena = va.Arena()
        tree = arena.new(Tree, leaves=arena.array(Leaf, [arena.new(Leaf)]))
        inner = arena.new(local(), other=tree)
        print(inner.number, inner.other.leaves[0])
    """
    assert run_python(code).stdout == "-1 Leaf(weight=255)\n"


def test_methods_properties_and_mixins_work(arena):
    class Doubling:
        def doubled(self):
            return 2 * self.celsius

    class Reading(Doubling, va.Struct):
        celsius: float = 0.0

        @property
        def kelvin(self):
            return self.celsius + 273

        @kelvin.setter
        def kelvin(self, value):
            self.celsius = value - 273

        @kelvin.deleter
        def kelvin(self):
            self.kelvin = 0

        @classmethod
        def boiling(cls, arena):
            return arena.new(cls, celsius=100)

    reading = Reading.boiling(arena)
    reading.kelvin += 1
    assert (reading.kelvin, reading.doubled()) == (374, 202)
    del reading.kelvin
    assert reading.celsius == -273
    with pytest.raises(AttributeError, match="no field 'extra'"):
        reading.extra = 1


def test_special_methods_do_not_confuse_the_arena(arena):
    class Odd(va.Struct):
        other: "Odd | None" = None
        payload: object = None

        def __eq__(self, other):
            raise AssertionError

        def __bool__(self):
            return False

        def __getattr__(self, name):
            return "anything"

    odd, dead = arena.new(Odd, other=arena.new(Odd)), arena.new(Odd)
    dead.payload, gone, kept = [dead], va.weakref(dead), va.weakref(odd.other)
    del dead
    collect(arena)
    assert gone() is None
    assert va.address(kept()) == va.address(odd.other)


def test_a_weak_field_reads_as_none_only_once_its_target_is_dead(arena):
    kept = arena.new(Node, next=arena.new(Node, value=1))
    faithful, bereft = arena.new(Node, parent=kept.next), arena.new(Node, parent=arena.new(Node))
    collect(arena)
    assert (faithful.parent, bereft.parent) == (kept.next, None)
    kept.next = None
    collect(arena)
    assert faithful.parent is None


def test_the_repr_of_a_cycle_is_short(arena):
    node = arena.new(Node, name="x" * 1000, payload=[])
    node.next = node
    assert f"next=<Node at {va.address(node):#x}>" in repr(node)
    assert len(repr(node)) < 160


class WithInit:
    def __init__(self): ...


@pytest.mark.parametrize(
    ("bases", "annotations", "body", "error", "message"),
    [
        ((), {"x": list[int]}, {}, TypeError, "Bad.x cannot be list"),
        ((), {"x": int | None}, {}, TypeError, r"be int \| None in .* a number cannot be None"),
        ((), {"x": int | str}, {}, TypeError, r"cannot be int \| str in"),
        ((), {"x": va.Dict[tuple[int, int], int]}, {}, TypeError, "tuples: intern the parts"),
        ((), {"x": va.Weak[str]}, {}, TypeError, "Weak only for a Struct"),
        ((), {"x": va.Array[dict]}, {}, TypeError, "an item of Bad.x cannot be dict"),
        ((), {"x": va.u8}, {"x": 256}, OverflowError, "the default of Bad.x"),
        ((), {"x": Node}, {"x": None}, TypeError, "default of Bad.x must be Node"),
        ((), {"x": object}, {"x": []}, ValueError, "shared by all"),
        ((), {"x": object}, {"x": dataclasses.field(default={})}, ValueError, "shared by all"),
        ((), {"x": int}, {"x": dataclasses.field(init=False)}, TypeError, "cannot have init=False"),
        ((), {"x": int}, {"x": va.field(default_factory=3)}, TypeError, "must be callable"),
        ((), {"x": va.Dict[object, int]}, {}, TypeError, "keys cannot be object"),
        ((), {"x": va.Dict[va.List[int], int]}, {}, TypeError, r"keys cannot be List\[int"),
        ((), {"x": va.Dict[int]}, {}, TypeError, "needs a key's and a value's"),
        ((), {"x": va.Unique[int]}, {}, TypeError, "must be of one Struct class"),
        ((), {"a b": int}, {}, TypeError, "cannot have a field called 'a b'"),
        ((), {"_vm_shape": int}, {}, TypeError, "cannot have a field called"),
        ((), {}, {"__del__": print}, TypeError, "use arena.finalize"),
        ((), {}, {"__init__": print}, TypeError, "cannot define __init__"),
        ((), {}, {"_fields_": []}, TypeError, "cannot define _fields_"),
        ((WithInit,), {}, {}, TypeError, "cannot define __init__"),
        ((Node,), {"value": float}, {}, TypeError, "inherited, and must stay int"),
        ((Node, struct_with(x=int)), {}, {}, TypeError, "from only one Struct"),
    ],
)
def test_a_bad_class_is_refused_where_it_is_defined(bases, annotations, body, error, message):
    with pytest.raises(error, match=message):
        type("Bad", (*bases, va.Struct), {"__annotations__": annotations, **body})


def test_a_layout_cannot_be_changed_afterwards(arena):
    cls = struct_with(value=int)
    for name, value in [("value", 3), ("__bases__", (Node,))]:
        with pytest.raises(TypeError, match="part of its layout"):
            setattr(cls, name, value)
    with pytest.raises(TypeError, match="cannot define __init__"):
        dataclasses.dataclass(cls)
    cls.twice = lambda self: 2 * self.value
    assert arena.new(cls, value=4).twice() == 8


@pytest.mark.parametrize("cls", [int, va.Struct, va.Array, "Node", None])
def test_new_takes_only_a_struct_class(arena, cls):
    with pytest.raises(TypeError, match=r"expected a subclass of vmarena\.Struct"):
        arena.new(cls)
