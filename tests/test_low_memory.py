"""Containers at the commit limit, and arena.on_low_memory."""

import contextlib
import itertools

import pytest
from support.samples import KIB, MIB, Node, collect

import vmarena as va

LIMIT = 4 * MIB
TEXT = "x" * (40 * KIB)


@pytest.fixture
def arena():
    with va.Arena(commit_limit=LIMIT) as arena:
        yield arena
        arena.verify()


def fill(arena):
    """A chain that leaves room for nothing."""
    head = None
    for size in 20 * KIB, KIB, 0:
        with contextlib.suppress(va.CommitLimitError):
            while True:
                head = arena.new(Node, next=head, name="x" * size)
    return head


@pytest.mark.parametrize(
    "attempt",
    [
        lambda it: it.append("a"),
        lambda it: it.insert(0, TEXT),
        lambda it: it.extend(["a", TEXT]),
        lambda it: it.__setitem__(0, TEXT),
        lambda it: it.__setitem__(slice(2), ["a", TEXT]),
        lambda it: it.__setitem__(slice(0, 4, 2), ["a", TEXT]),
        lambda it: it.__imul__(3),
        lambda it: it.sort(reverse=True),
    ],
)
def test_a_list_is_as_it_was_after_a_failure(arena, attempt):
    model = [f"{number:04}" for number in range(8000)]
    words = arena.list(str, model)
    ballast = fill(arena)
    with pytest.raises(va.CommitLimitError):
        attempt(words)
    assert words == model
    words.remove(words[-1])
    words.reverse()
    del words[0], words[20:], words[::2], ballast
    assert words == model[-4:-23:-2]


@pytest.mark.parametrize("room", range(0, 400 * KIB, 80 * KIB))
def test_a_dict_is_as_it_was_wherever_its_growth_fails(arena, room):
    model = {str(number): number for number in range(8192)}
    entries, spare = arena.dict(str, int, model), arena.array(va.u8, room)
    ballast = fill(arena)
    del spare
    for attempt in entries.setdefault, entries.__setitem__, lambda *new: entries.update([new]):
        with pytest.raises(va.CommitLimitError):
            attempt("new", 1)
        assert list(entries.items()) == list(model.items())
    assert entries.popitem() == model.popitem()
    del ballast
    entries |= {"a": 1, "b": 2}
    assert entries == model | {"a": 1, "b": 2}


def test_a_dict_is_as_it_was_if_a_key_or_a_value_does_not_fit(arena):
    entries = arena.dict(str, str, {"a": "b"})
    ballast = fill(arena)
    for pairs in {TEXT: "b"}, {"a": TEXT}, {"a": "c", "d": TEXT}:
        with pytest.raises(va.CommitLimitError):
            entries.update(pairs) if len(pairs) > 1 else entries.__setitem__(*pairs.popitem())
    assert entries == {"a": "b"} and ballast


@pytest.mark.parametrize("deleted", [1000, 8000])
def test_a_full_arena_lets_a_dict_reuse_its_holes(arena, deleted):
    entries = arena.dict(int, int, ((number, 0) for number in range(8192)))
    ballast = fill(arena)
    for number in range(deleted):
        del entries[number]
    entries[-1] = 0
    assert list(entries) == [*range(deleted, 8192), -1] and ballast


def test_a_full_unique_table_still_finds_what_it_has(arena):
    class Link(va.Struct):
        next: "Link | None"

    table, head, count = arena.unique(Link), None, 0
    with pytest.raises(va.CommitLimitError):
        while True:
            head, count = table.intern(head), count + 1
    assert len(table) == count and table.intern(head.next) == head


# ---- on_low_memory ----


@pytest.mark.parametrize("size", [100, 30 * KIB])
@pytest.mark.parametrize("share", [0.5, 0.8, 1])
def test_a_cache_that_sheds_the_excess_never_fails(arena, share, size):
    cache, excesses = arena.dict(int, bytes), []

    def shed(excess):
        excesses.append(excess)
        for key in list(itertools.islice(cache, excess // size + 1)):
            del cache[key]

    arena.on_low_memory(shed, share=share)
    for key in range(3 * LIMIT // size):
        cache[key] = bytes(size)
    assert excesses and min(excesses) > 0 and len(cache) * size > LIMIT // 8


def test_a_cache_of_numbers_never_fails_though_shedding_frees_no_memory(arena):
    cache, calls = arena.dict(int, int), []

    def shed(excess):
        calls.append(excess)
        for key in list(itertools.islice(cache, len(cache) // 4)):
            del cache[key]

    arena.on_low_memory(shed)
    for key in range(200_000):
        cache[key] = key
    assert len(calls) > 2 and len(cache) > 10_000


def test_a_callback_that_collects_in_vain_only_delays_the_error(arena):
    arena.on_low_memory(lambda excess: collect(arena))
    assert fill(arena)


def test_a_callbacks_stop_iteration_cannot_pass_for_the_end_of_a_loop(arena):
    arena.on_low_memory(lambda excess: next(iter(())))
    with pytest.raises(RuntimeError, match="raised StopIteration"):
        list(map(arena.list(bytes).append, [bytes(MIB)] * 9))


def test_the_callback_is_given_the_excess_after_each_major_until_it_is_closed(arena):
    excesses, kept = [], arena.array(va.u8, MIB)
    with arena.on_low_memory(excesses.append, share=0.125), arena.on_low_memory(pytest.fail, 0.5):
        collect(arena)
        arena.start_collect()
        while arena.step(1):
            pass
    collect(arena)
    assert excesses == [16 + len(kept) - LIMIT // 8] * 2


def test_a_callback_that_frees_nothing_only_delays_the_error(arena):
    excesses = []
    arena.on_low_memory(lambda excess: excesses.append(arena.array(va.u8, 0) and excess))
    with pytest.raises(va.CommitLimitError):
        items = arena.list(bytes)
        while True:
            items.append(bytes(KIB))
    assert 0 < len(excesses) < 100


def test_a_large_request_asks_for_room_though_little_is_live(arena):
    cache = [arena.array(va.u8, LIMIT // 2)]
    arena.on_low_memory(lambda excess: cache.clear())
    assert len(arena.array(va.u8, LIMIT // 2)) == LIMIT // 2 and not cache


def test_an_exception_in_the_callback_comes_out_of_the_call_that_collected(arena):
    kept = arena.array(va.u8, MIB)
    with arena.on_low_memory(lambda excess: 1 / 0, 0.1), pytest.raises(ZeroDivisionError):
        arena.collect()
    assert len(kept) == MIB


def test_with_no_limit_memory_is_never_low():
    with va.Arena() as arena:
        arena.on_low_memory(pytest.fail, share=0.01)
        kept = arena.array(va.u8, 8 * MIB)
        collect(arena)
        assert arena.stats().live > len(kept)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((None,), TypeError, "callback must be callable"),
        ((print, 0), ValueError, "share must be more than 0"),
        ((print, 80), ValueError, "at most 1, not 80"),
        ((print, "0.8"), TypeError, "share"),
    ],
)
def test_a_bad_alarm_is_refused(arena, arguments, error, message):
    with pytest.raises(error, match=message):
        arena.on_low_memory(*arguments)
