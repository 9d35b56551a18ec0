"""What a Struct has in common with a dataclass."""

import copy
import dataclasses
import json
import sys

import pytest
from support.samples import Node, chain

import vmarena as va


class Point(va.Struct, frozen=True):
    x: int = 0
    y: int = 0


class Shape(va.Struct):
    name: str
    corners: va.List[Point] = va.field(default_factory=list)
    weight: va.f32 = dataclasses.field(default=1, kw_only=True, metadata={"unit": "kg"})
    origin: Point = va.field(default_factory=Point)
    notes: va.Dict[str, int] = va.field(default_factory=lambda: {"made": 1})
    extra: object = va.field(default_factory=list, repr=False)


def test_fields_are_given_by_position_by_name_or_by_default(arena):
    for _ in range(2):  # the second time needs no Python
        assert va.asdict(arena.new(Point, 1, y=2)) == {"x": 1, "y": 2}
        shape = arena.new(Shape, "a", arena.list(Point), arena.new(Point, 3), weight=2)
        assert (shape.origin.x, shape.weight) == (3, 2)
        with pytest.raises(TypeError, match=r"Point\(\) got multiple values for argument 'x'"):
            arena.new(Point, 1, x=2)


def test_keyword_only_fields_take_no_position(arena):
    class Marked(Point):
        z: int = 0
        _: dataclasses.KW_ONLY
        label: str = ""

    class Keywords(Point, kw_only=True):
        label: str

    assert (Marked.__match_args__, Keywords.__match_args__) == (("x", "y", "z"), ("x", "y"))
    for cls, count in (Marked, 3), (Keywords, 2):
        assert arena.new(cls, *range(count), label="a").label == "a"
        with pytest.raises(TypeError, match=f"takes {count} positional arguments"):
            arena.new(cls, *range(count), "a")


def test_each_struct_has_its_own_from_a_factory(arena):
    class Plain(va.Struct):
        items: va.List[int] = va.field(default_factory=va.List[int])
        entries: va.Dict[int, int] | None = va.field(default_factory=dict)

    first, second = arena.new(Shape, "a"), arena.new(Shape, "b")
    first.corners.append(first.origin)
    first.extra.append(first.notes.pop("made"))
    assert (second.corners, second.notes, second.extra) == ([], {"made": 1}, [])
    assert first.origin != second.origin
    plains = [arena.new(Plain) for _ in range(3)]
    plains[1].items.append(1)
    assert [(plain.items, plain.entries) for plain in plains] == [([], {}), ([1], {}), ([], {})]


def test_match_takes_the_fields_in_order(arena):
    match arena.new(Shape, "a", origin=arena.new(Point, 1, 2)):
        case Shape("a", [], Point(x, y), weight=1):
            assert (x, y) == (1, 2)
        case _:
            pytest.fail("no match")


def test_fields_has_each_name_annotation_and_default(arena):
    name, corners, weight, *_ = fields = va.fields(Shape)
    assert fields == va.fields(arena.new(Shape, "a")) and len(fields) == 6
    assert (name.name, name.annotation, name.default) == ("name", str, dataclasses.MISSING)
    assert (corners.type, corners.default_factory) == (va.List[Point], list)
    assert (weight.annotation, weight.default, weight.kw_only) == (va.f32, 1, True)
    assert weight.metadata == {"unit": "kg"} and va.fields(Node)[1].annotation == Node | None


def test_a_frozen_struct_is_replaced_and_not_changed(arena):
    point = arena.new(Point, 1, 2)
    for change in lambda: setattr(point, "x", 3), lambda: Point.x.__set__(point, 3):
        with pytest.raises(dataclasses.FrozenInstanceError, match="Point is frozen"):
            change()
    assert repr([point, va.replace(point, y=3)]) == "[Point(x=1, y=2), Point(x=1, y=3)]"
    if sys.version_info >= (3, 13):
        assert copy.replace(point, x=4).x == 4
    with pytest.raises(TypeError, match="unexpected keyword argument 'z'"):
        va.replace(point, z=1)


@pytest.mark.parametrize("function", [va.fields, va.replace, va.asdict])
@pytest.mark.parametrize("value", [None, int, va.Struct])
def test_only_a_struct_will_do(function, value):
    with pytest.raises(TypeError, match="expected a"):
        function(value)


def test_asdict_gives_plain_data(arena):
    shape = arena.new(Shape, "a", arena.list(Point, [arena.new(Point, 1)]))
    assert json.loads(json.dumps(va.asdict(shape))) == {
        "name": "a",
        "corners": [{"x": 1, "y": 0}],
        "weight": 1.0,
        "origin": {"x": 0, "y": 0},
        "notes": {"made": 1},
        "extra": [],
    }


def test_asdict_survives_a_long_chain_and_a_cycle(arena):
    head = chain(arena, 5000)
    head.next.parent = head
    copied = last = va.asdict(head)
    while last["next"]:
        last = last["next"]
    assert last["value"] == 0 and copied["next"]["parent"] is copied


def test_repr_shows_what_a_struct_leads_to(arena):
    shape = arena.new(Shape, "a", arena.list(Point, [arena.new(Point, 1)]))
    assert repr(shape) == (
        "Shape(name='a', corners=[Point(x=1, y=0)], weight=1.0, origin=Point(x=0, y=0), "
        "notes={'made': 1})"
    )


def test_repr_stays_short_whatever_a_struct_leads_to(arena):
    class Person(va.Struct):
        follows: "va.List[Person]" = va.field(default_factory=list)

    people = [arena.new(Person) for _ in range(50)]
    for person in people:
        person.follows.extend(people)
    assert ", ...]" in repr(people[0]) and len(repr(people[0])) < 4000
    head = chain(arena, 5000)
    head.payload = [head] * 1000
    assert "value=4995" in repr(head) and len(repr(head)) < 1000
