"""What test_container_models.py does not compare with Python's own list."""

import copy
import gc
import inspect
import itertools
import pickle
import weakref
from collections.abc import MutableSequence

import pytest
from support.samples import Node, collect

import vmarena as va


class Person(va.Struct):
    name: str
    follows: "va.List[Person]"


def bytes_of(arena, name):
    collect(arena)
    return next(row.bytes for row in arena.census() if row.type == name)


def test_a_list_is_a_field_an_item_and_a_sequence(arena):
    people = arena.list(Person)
    people.append(arena.new(Person, "Ada", arena.list(Person)))
    people[0].follows += [arena.new(Person, "Bo", people)]
    grid = arena.array(va.List[va.List[int]], [arena.list(va.List[int], [arena.list(int, [7])])])
    collect(arena)
    assert people[0].follows[0].follows[0].name == "Ada" and grid[0] == [[7]]
    assert isinstance(people, MutableSequence) and type(people[:1]) is va.List
    match people:
        case [Person("Ada", [Person(name)])]:
            assert name == "Bo"
        case _:
            pytest.fail("no match")


@pytest.mark.parametrize(
    ("item", "items"), [(Node, []), (va.u32, [1] * 4), (Node | None, [None] * 4)]
)
def test_a_short_list_is_five_words_however_long_it_has_been(arena, item, items):
    short = arena.list(item, items)
    collect(arena)
    assert arena.verify() == (1, 40)
    short.extend([1 if item is va.u32 else arena.new(Node)] * 100)
    del short[len(items) :]
    assert short == items and arena.verify() == (1, 40)


def test_a_list_has_little_more_room_than_it_needs(arena):
    numbers = arena.list(int, list(range(1000)))
    assert bytes_of(arena, "List[int]") == 40 + 16 + 8000
    arena.list(int, range(1000))  # shrinking uses only memory that is at hand
    while len(numbers) > 100:
        numbers.pop()
    assert bytes_of(arena, "List[int]") <= 40 + 16 + 4 * 800 and numbers == list(range(100))


@pytest.mark.parametrize("length", [3, 4, 5, 40])
@pytest.mark.parametrize("remove", [va.List.pop, va.List.clear, lambda it: it.__delitem__(-1)])
def test_what_is_removed_can_die(arena, length, remove):
    nodes = arena.list(Node, [arena.new(Node) for _ in range(length)])
    last = va.weakref(nodes[-1])
    remove(nodes)
    collect(arena)
    assert last() is None


def test_weak_items_become_none(arena):
    kept = arena.new(Node)
    nodes = arena.list(va.Weak[Node], [arena.new(Node), kept])
    collect(arena)
    assert nodes == [None, kept]


def test_a_cycle_through_a_list_and_a_dict_of_python_objects_is_freed(arena):
    class Owner:
        pass

    owner = Owner()
    owner.items = arena.list(va.Dict[str, object], [arena.dict(str, object, {"me": owner})] * 9)
    watcher, owner = weakref.ref(owner), None
    gc.collect()
    assert watcher() is not None
    collect(arena)
    assert watcher() is None


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda it: it.append(256), OverflowError, r"an item of List\[u8\] is too far"),
        (lambda it: it.insert(0, "1"), TypeError, "must be an int, not str"),
        (lambda it: it.insert(1 << 70, 1), OverflowError, "too large"),
        (lambda it: it.insert(1), TypeError, "argument"),
        (lambda it: it.extend([3, None]), TypeError, "must be an int, not NoneType"),
        (lambda it: it.extend(3), TypeError, "not iterable"),
        (lambda it: it.__setitem__(slice(1), [3, -1]), OverflowError, "0 to 255"),
        (lambda it: it.__setitem__(slice(None, None, -1), [3, -1]), OverflowError, "0 to 255"),
        (lambda it: it[2], IndexError, "index 2 is out of range for a list of 2"),
        (lambda it: it.pop(1 << 70), IndexError, "out of range"),
        (lambda it: it["0"], TypeError, "list indices must be ints or slices, not str"),
        (lambda it: it[0.5:], TypeError, "slice indices"),
        (lambda it: it + (3,), TypeError, "unsupported operand"),  # noqa: RUF005
        (lambda it: it.sort(key=lambda item: 1 / (item - 2)), ZeroDivisionError, "zero"),
        (hash, TypeError, "unhashable"),
        (pickle.dumps, TypeError, "cannot pickle"),
        (lambda it: va.List(), TypeError, r"use arena\.list\(\)"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(arena, attempt, error, message):
    numbers = arena.list(va.u8, [1, 2])
    with pytest.raises(error, match=message):
        attempt(numbers)
    assert numbers == [1, 2]


def test_references_are_checked(arena):
    nodes = arena.list(Node)
    with pytest.raises(TypeError, match=r"an item of List\[Node\] must be Node, not NoneType"):
        nodes.append(None)
    with pytest.raises(TypeError, match=r"List\[Person\], not list: make one with arena\.list"):
        arena.new(Person, "Ada", [])
    with pytest.raises(TypeError, match=r"must be List\[Person\], not List\[Node\]"):
        arena.new(Person, "Ada", nodes)
    with va.Arena() as other, pytest.raises(ValueError, match="another arena"):
        nodes.extend(other.list(Node, [other.new(Node)]))


def test_order_repr_and_copies_are_as_pythons(arena):
    words = arena.list(str, ["b", "a"])
    assert ["a"] < words <= words.copy() < ["b", "b"] and words != ("b", "a")
    assert repr(words) == "['b', 'a']" and bytes(arena.list(int, [65])) == b"A"
    assert words[True] == "a" and copy.copy(words) == 1 * words == words
    words.sort()
    assert words == ["a", "b"]
    itself = arena.list(va.List)
    itself.append(itself)
    assert repr(itself) == "[[...]]" and itself == itself[0]


def test_changing_a_list_while_it_is_sorted_is_an_error(arena):
    numbers = arena.list(int, [2, 1])
    with pytest.raises(ValueError, match="list modified during sort"):
        numbers.sort(key=lambda number: numbers.append(0) or number)


def test_a_finalizer_may_change_a_list_while_it_grows(arena):
    numbers, seen = arena.list(int), []

    def interfere(node):
        seen.append(node.value)
        numbers.insert(0, -1)

    for number in range(400_000):
        numbers.append(number)
        if number % 1000 == 0:
            arena.finalize(arena.new(Node, number), interfere)
    assert seen and numbers == [-1] * len(seen) + list(range(400_000))


@pytest.mark.parametrize("cls", [va.Array, va.List, va.Dict, va.Unique])
def test_a_container_that_is_given_another_class_refuses_or_acts_as_what_it_is(arena, cls):
    for made in (
        arena.array(int, 9),
        arena.list(int, [1]),
        arena.dict(int, int),
        arena.unique(Person),
    ):
        own, length = type(made), len(made)
        if own is cls:
            continue
        try:
            made.__class__ = cls
        except TypeError:
            continue
        for name in {"append", "extend", "popitem", "intern", "update", "get"} & set(dir(cls)):
            with pytest.raises((TypeError, KeyError)):
                getattr(made, name)(*[[]] * (name != "popitem"))
        made.__class__ = own
        assert len(made) == length


@pytest.mark.parametrize("maker", ["list", "array"])
def test_stop_iteration_from_an_item_is_not_the_end_of_the_items(arena, maker):
    class Stopper:
        def __index__(self):
            raise StopIteration

    with pytest.raises(StopIteration):
        getattr(arena, maker)(int, [1, Stopper(), 3])


@pytest.mark.parametrize("cls", [va.Struct, va.Array, va.List, va.Dict, va.Unique])
def test_a_method_refuses_a_self_that_is_no_handle(arena, cls):
    class Impostor(list):
        __class__ = cls

    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("vmarena.")]
    functions = [it for names in own for it in names.values() if inspect.isfunction(it)]
    refusals = 0
    for function, count in itertools.product(functions, range(3)):
        try:
            function(Impostor([3, 1]), *[[1]] * count)
        except (TypeError, AttributeError) as error:
            refusals += "expected a handle" in str(error)
    assert refusals
