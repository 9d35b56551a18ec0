"""What test_container_models.py does not compare with Python's own dict, and unique tables."""

import ctypes
import math
from collections.abc import MutableMapping
from fractions import Fraction

import numpy
import pytest
from support.container_models import Token
from support.samples import MIB, Node, collect, make_garbage

import vmarena as va
from vmarena.kernel import constants
from vmarena.objects.handles import last_address, word_at


class Link(va.Struct, frozen=True):
    value: int = 0
    next: "Link | None" = None


def test_a_dict_is_a_mapping(arena):
    index = arena.dict(str, va.List[va.u32], {"a": arena.list(va.u32, [1])})
    index.update(b=arena.list(va.u32))
    assert isinstance(index, MutableMapping) and {**index} == {"a": [1], "b": []} == index
    assert repr(index) == "{'a': [1], 'b': []}" and repr(index.keys()) == "dict_keys(['a', 'b'])"
    assert index.keys() & {"a", "c"} == {"a"} and {"c": 1} | index == {"c": 1, "a": [1], "b": []}
    match index:
        case {"a": [first]}:
            assert first == 1
        case _:
            pytest.fail("no match")


def test_a_search_goes_by_equality_whatever_the_type(arena):
    numbers, floats = arena.dict(va.u8, str, {1: "one"}), arena.dict(float, int, {-0.0: 0, 0.5: 1})
    assert all(numbers[one] == "one" for one in (True, 1.0, Fraction(1), numpy.int64(1)))
    assert not any(key in numbers for key in (1.5, "1", None, 257, -255, 1 << 70, math.nan, (1,)))
    floats[math.nan] = floats[0] = 2
    assert repr(floats) == "{-0.0: 2, 0.5: 1, nan: 2}" and floats[-math.nan] == 2
    assert b"a" not in arena.dict(str, int, {"a": 1})
    with va.Arena() as other:
        assert other.new(Node) not in arena.dict(Node, int)


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda it: it[(1, 2)], KeyError, r"^\(1, 2\)$"),
        (lambda it: [] in it, TypeError, "unhashable"),
        (lambda it: it.__setitem__(1, 1), TypeError, r"a key of Dict\[str, u8\] must be str"),
        (lambda it: it.__setitem__("b", 256), OverflowError, r"a value of Dict\[str, u8\]"),
        (lambda it: it.setdefault("b"), TypeError, "must be an int, not NoneType"),
        (lambda it: it.update({"a": 2, "b": None}), TypeError, "must be an int"),
        (lambda it: it.update([("b", 1, 2)]), ValueError, "too many values"),
        (lambda it: it.get(), TypeError, "get expected 1 or 2 arguments, got 0"),
        (hash, TypeError, "unhashable"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(arena, attempt, error, message):
    entries = arena.dict(str, va.u8, {"a": 1})
    with pytest.raises(error, match=message):
        attempt(entries)
    assert entries == {"a": 1}


def test_an_iterator_that_has_seen_a_change_goes_on_saying_so(arena):
    entries = arena.dict(int, int, {1: 1, 2: 2})
    keys = iter(entries)
    del entries[next(keys)]
    entries[3] = 3
    assert next(keys) == 2
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"dictionary .* during iteration"):
            next(keys)


def chains_of(table):
    """Each entry's hash and successor, as native/objects/tables.c has them."""
    chains = word_at(last_address(table) + 32)
    return [word_at(chains + constants.CHAINS_SIZE + 8 * i) for i in range(len(table))]


def test_struct_keys_are_found_after_they_move_and_only_those_that_move_are_hashed_again(arena):
    arena.clamp()
    tokens = arena.list(Token, [arena.new(Token, number) for number in range(20_000)])
    numbers = arena.dict(Token, int, ((token, token.number) for token in tokens[::8]))
    del tokens
    before = [va.address(token) for token in numbers]
    collect(arena)
    assert [va.address(token) for token in numbers] != before
    assert all(numbers[token] == token.number for token in numbers)

    # A damaged hash stays damaged, so nothing has looked at the old entries.
    first = ctypes.c_uint32.from_address(
        word_at(last_address(numbers) + 32) + constants.CHAINS_SIZE
    )
    damaged = first.value = first.value ^ 1
    numbers[arena.new(Token, -1)] = -1
    make_garbage(arena, 32 * MIB)
    arena.start_collect()
    while arena.step(1):
        pass
    assert numbers[next(reversed(numbers))] == -1 and first.value == damaged


@pytest.mark.parametrize(
    "keys",
    [
        [number << 32 for number in range(4000)],
        [number * ((1 << 61) - 1) % (1 << 63) for number in range(4000)],
        ["x" * 64 + f"{number:04}" + "x" * 64 for number in range(4000)],
    ],
    ids=["high bits", "multiples", "texts"],
)
def test_hashes_are_spread_and_depend_on_a_secret(arena, keys):
    pairs = [(key, 0) for key in keys]
    one, other = (arena.dict(type(keys[0]), value, pairs) for value in (va.u8, va.i8))
    hashes, others = ({word % (1 << 32) for word in chains_of(it)} for it in (one, other))
    assert len({each >> 20 for each in hashes}) > 2300 and len(hashes & others) < 10


def test_a_dict_that_has_emptied_gives_up_its_room(arena):
    entries = arena.dict(int, int, ((number, 0) for number in range(50_000)))
    for number in range(49_990):
        del entries[number]
    entries[0] = 0
    assert list(entries) == [*range(49_990, 50_000), 0] and arena.verify().bytes < 1000
    entries.clear()
    assert arena.verify() == (1, 40)


# ---- Unique tables ----


def test_a_table_has_one_struct_for_each_value_of_its_fields(arena):
    table = arena.unique(Link)
    one = table.intern(value=1)
    assert one == table.intern(1) == table.intern(numpy.int8(1), None) != table.intern(1, one)
    assert one in table and arena.new(Link, 1) not in table and 1 not in table
    collect(arena)
    assert list(table) == [one] and repr(table) == "<Unique[Link] of 1>"
    table.clear()
    assert table.intern(1) != one


def test_a_dead_chain_of_any_length_goes_in_one_collection(arena):
    table, head = arena.unique(Link), None
    for value in range(200_000):
        head = table.intern(value, head)
    collect(arena)
    assert len(table) == 200_000 and table.intern(head.value, head.next) == head
    del head
    collect(arena)
    assert len(table) == 0 and arena.verify() == (1, 40)


def test_a_table_of_garbage_stays_small():
    with va.Arena(commit_limit="4MiB") as arena:
        table = arena.unique(Link)
        assert all(table.intern(value).value == value for value in range(400_000))


def test_a_struct_may_lead_to_its_own_table(arena):
    class Symbol(va.Struct):
        name: str
        table: "va.Unique[Symbol] | None" = None

    class Module(va.Struct):
        symbols: va.Unique[Symbol] = va.field(default_factory=va.Unique)

    symbols = arena.new(Module).symbols
    assert symbols.intern("a", symbols) == symbols.intern("a", symbols) != symbols.intern("a")


def test_what_cannot_be_a_tables_key_is_refused(arena):
    with pytest.raises(TypeError, match=r"cannot go by Node\.parent, which is Weak"):
        arena.unique(Node)
    with pytest.raises(TypeError, match=r"must be of one Struct class, and not Link \| None"):
        arena.unique(Link | None)
    with pytest.raises(TypeError, match="unexpected keyword argument 'valeu'"):
        arena.unique(Link).intern(valeu=1)


def test_a_table_notices_what_a_compaction_frees(arena):
    table = arena.unique(Link)
    links = arena.list(Link, [table.intern(value) for value in range(5000)])
    arena.collect()
    assert len(table) == 5000
    del links[:]
    arena._heap.exclusively(arena._heap.ledger.supply, MIB)
    arena._engine.run(arena._control.flip, constants.DO_COMPACT, constants.BLOCK_SIZE, 0, True)
    assert len(table) == len(list(table)) < 5000 and None not in list(table)
