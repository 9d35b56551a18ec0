"""What mypy and pyright make of a program that uses vmarena. Each ignore must be needed."""

import json
import shutil
import sys

import pytest
from support.programs import EMULATOR, ROOT, run

PROGRAM = """
import dataclasses
from typing import Any, assert_type

import vmarena as va

class Node(va.Struct):
    value: int = 0
    next: "Node | None" = None
    name: str = ""
    parent: "va.Weak[Node]" = None
    payload: object = None

class Leaf(Node, kw_only=True):
    weight: va.f32
    samples: va.Array[float] | None = None
    kin: va.Array[Node] | None = None

class Twig(Node): ...
class Empty(va.Struct): ...

with va.Arena(commit_limit="256MiB") as arena:
    a = arena.new(Node, value=1)
    a.next = arena.new(Node, value=2, next=a)
    samples = arena.array(float, 1000)
    memoryview(samples.buffer)
    children = arena.array(Node, 10)
    del a
    arena.collect()
    arena.release()

leaf = arena.new(Leaf, weight=1, value=2, samples=samples, kin=children)
assert_type(leaf, Leaf)
assert_type(arena.new(Twig, value=1), Twig)
assert_type(arena.new(Empty), Empty)
assert_type(leaf.weight, float)
assert_type(leaf.parent, Node | None)
assert_type(va.weakref(leaf)(), Leaf | None)
assert_type(samples, va.Array[float])
assert_type(samples[0], float)
assert_type(samples[:2], list[float])
assert_type([sample for sample in samples], list[float])
assert_type(children, va.Array[Node])
assert_type(children[0], Node | None)
assert_type([child for child in children], list[Node | None])
assert_type(arena.array(int, [1, 2])[0], int)
assert_type(arena.array(Node, [leaf, None]), va.Array[Node])
assert_type(arena.array(va.Array[float], 1)[0], va.Array[float] | None)
small: va.Array[va.u8] = arena.array(va.u8, 3)
children[0], children[1], samples[0] = leaf, None, 1
arena.finalize(leaf, lambda dead: assert_type(dead, Leaf))
arena.commit_limit = "1GiB"
assert_type(arena.committed, int)

arena.new(Node, valeu=1)  # type: ignore[call-arg]
arena.new(Node, value="1")  # type: ignore[arg-type]
arena.new(Twig, value="1")  # type: ignore[arg-type]
arena.new(Empty, value=1)  # type: ignore[call-arg]
arena.new(Leaf)  # type: ignore[call-arg]
arena.new(Node, "1")  # type: ignore[arg-type]
arena.new(int)  # type: ignore[type-var]
arena.array(float, 1.5)  # type: ignore[call-overload]
leaf.value = "1"  # type: ignore[assignment]
leaf.valeu = 1  # type: ignore[attr-defined]
leaf.samples = children  # type: ignore[assignment]
samples[0] = None  # type: ignore[call-overload]
children[0] = 1  # type: ignore[call-overload]
children[0].value  # type: ignore[union-attr]
va.address(1)  # type: ignore[arg-type]

class Person(va.Struct):
    name: str
    follows: "va.List[Person]" = va.field(default_factory=list)
    scores: va.Dict[str, float] = dataclasses.field(default_factory=va.Dict[str, float])
    age: va.u8 = va.field(default=0, kw_only=True)

class Point(va.Struct, frozen=True):
    x: int
    y: int

people = arena.list(Person, [arena.new(Person, "Ada"), arena.new(Person, "Bo", age=3)])
ada = people[0]
assert_type(ada, Person)
assert_type(people[:1], va.List[Person])
assert_type(ada.follows.pop(), Person)
assert_type([person.name for person in people + people], list[str])
assert_type(ada.scores.get("chess"), float | None)
assert_type(list(ada.scores.items()), list[tuple[str, float]])
people.sort(key=lambda person: person.name)
index = arena.dict(str, va.List[va.u32])
assert_type(index["word"][0], int)
index.setdefault("word", arena.list(va.u32)).append(1)
index.update({"other": index["word"].copy()})
points = arena.unique(Point)
point = points.intern(1, y=2)
assert_type(point, Point)
assert_type(list(points), list[Point])
assert_type(va.replace(point, x=2), Point)
assert_type(va.asdict(ada), dict[str, Any])
assert_type(va.fields(Person)[0].name, str)
match point:
    case Point(x, y):
        assert_type(x + y, int)
with arena.on_low_memory(lambda excess: assert_type(excess, int), share=0.5):
    arena.list(float, samples).copy_to(samples)

arena.new(Person)  # type: ignore[call-arg]
arena.new(Person, "Ada", [])  # type: ignore[arg-type]
arena.new(Point, 1, 2, 3)  # type: ignore[call-arg]
arena.unique(int)  # type: ignore[type-var]
people.append(None)  # type: ignore[arg-type]
ada.scores[1] = 1.0  # type: ignore[index]
point.x = 3  # type: ignore[misc]
"""


def test_mypy_checks_new_and_the_fields_and_the_items(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    options = ["--strict", "--follow-imports=silent", "--no-site-packages"]
    run(
        [sys.executable, "-m", "mypy", *options, "program.py"],
        cwd=tmp_path,
        env={"MYPYPATH": str(ROOT)},
    )


@pytest.mark.skipif(bool(EMULATOR) or not shutil.which("pyright"), reason="pyright is not on PATH")
def test_pyright_agrees(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    settings = {"extraPaths": [str(ROOT)], "reportUnnecessaryTypeIgnoreComment": "error"}
    (tmp_path / "pyrightconfig.json").write_text(json.dumps(settings))
    run(["pyright", "--warnings", "--pythonpath", sys.executable, "program.py"], cwd=tmp_path)
