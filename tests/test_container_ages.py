"""An old container with something young in it, which is shuffled about just before a minor."""

import pytest
from support.container_models import Token
from support.samples import collect

import vmarena as va
from vmarena.kernel.constants import DO_PAUSE

COUNT = 16_384  # so that an array is scanned in parts, and a dict of as many is just full


@pytest.fixture
def arena():
    with va.Arena(tracker="cards") as arena:
        yield arena


def young_token(arena):
    """New objects go in the gaps of old blocks for as long as there are any."""
    while not arena.stats().young:
        arena.new(Token, 0)
    return arena.new(Token, -1)


def minor(arena):
    copied = arena.stats().copied
    arena._engine.run(arena._control.flip, DO_PAUSE, 0, 0)
    assert arena.stats().copied > copied and arena.verify()


@pytest.mark.parametrize(
    "change",
    [
        lambda it: it.reverse(),
        lambda it: it.__delitem__(slice(COUNT // 2)),
        lambda it: it.__delitem__(slice(None, None, 2)),
        lambda it: it.__setitem__(slice(1), [it.pop()]),
    ],
)
def test_a_young_item_is_followed_to_its_new_place(arena, change):
    tokens = arena.list(Token | None, [None] * COUNT)
    collect(arena)
    tokens[-1] = young_token(arena)
    change(tokens)
    minor(arena)
    assert [token.number for token in tokens if token] == [-1]


def old_dict(arena):
    entries = arena.dict(Token, int, ((arena.new(Token, n), n) for n in range(COUNT)))
    collect(arena)
    assert len(entries) == COUNT
    return entries


def test_a_young_key_is_found_though_it_took_an_old_ones_number(arena):
    entries = old_dict(arena)
    entries.popitem()
    entries[young_token(arena)] = -1
    minor(arena)
    assert entries[next(reversed(entries))] == -1


def test_a_young_key_is_found_after_the_holes_have_been_closed_up(arena):
    entries = old_dict(arena)
    later = [entries.popitem() for _ in range(200)]
    entries[young_token(arena)] = -1
    for key in list(entries)[: COUNT // 2]:
        del entries[key]
    for key, value in reversed(later):  # the last of these finds it full
        entries[key] = value
    minor(arena)
    numbers = [*range(COUNT // 2, COUNT - 200), -1, *range(COUNT - 200, COUNT)]
    assert [entries[key] for key in entries] == numbers
