"""Lists, dicts and unique tables against Python's own. VMARENA_TEST_SEED gives other runs."""

import os
import random
import zlib

import pytest
from support.container_models import KINDS, DictRun, ListRun

import vmarena as va

PAIRS = [
    ("i32", "struct"),
    ("float", "u8"),
    ("str", "text"),
    ("text", "object"),
    ("bytes", "list"),
    ("struct", "float"),
    ("optional", "str"),
]
SETTINGS = [("auto", "0"), ("auto", "1"), ("cards", "1"), ("none", "1")]


@pytest.fixture(params=SETTINGS, ids=lambda setting: "-".join(setting))
def arena(request, monkeypatch):
    tracker, stress = request.param
    monkeypatch.setenv("VMARENA_STRESS", stress)
    with va.Arena(tracker=tracker) as arena:
        yield arena


@pytest.fixture
def seed(request):
    return zlib.crc32((request.node.name + os.environ.get("VMARENA_TEST_SEED", "")).encode())


@pytest.mark.parametrize("kind", KINDS)
def test_a_list_does_what_pythons_does(arena, seed, kind):
    ListRun(arena, seed, KINDS[kind], steps=150)


@pytest.mark.parametrize(("key", "value"), PAIRS)
def test_a_dict_does_what_pythons_does(arena, seed, key, value):
    DictRun(arena, seed, KINDS[key], KINDS[value], steps=150)


class Term(va.Struct):
    name: str
    left: "Term | None" = None
    right: "Term | None" = None


def test_a_unique_table_has_one_of_each_term_that_is_alive(arena, seed):
    choices, table = random.Random(seed), arena.unique(Term)
    kept, model = arena.list(Term | None, [None] * 12), [None] * 12

    def build(term):
        return term and table.intern(term[0], build(term[1]), build(term[2]))

    def parts(term):
        return {term} | parts(term[1]) | parts(term[2]) if term else set()

    for step in range(300):
        place, left, right = (choices.randrange(len(model)) for _ in range(3))
        if len(parts(model[left])) > 12 or choices.randrange(8) == 0:
            kept[left] = model[left] = None
        name = choices.choice("abc")
        kept[place] = table.intern(name, kept[left], right=kept[right] if right % 2 else None)
        model[place] = name, model[left], model[right] if right % 2 else None
        assert build(model[left]) == kept[left]
        if step % 30 == 0:
            with arena.parked():
                arena.collect()
                assert len(table) == len(set().union(*map(parts, model)))
        elif step % 30 < 8:
            arena.start_collect() if step % 30 == 1 else arena.step(0)
    assert [build(term) for term in model] == kept
