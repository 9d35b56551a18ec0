"""Threads that share a container, with or without a GIL, while the arena collects."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.container_models import Token

import vmarena as va

THREADS, COUNT = 4, 300


@pytest.fixture(params=["auto", "cards"])
def arena(request, monkeypatch):
    monkeypatch.setenv("VMARENA_STRESS", "4")
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with va.Arena(tracker=request.param) as arena:
        yield arena
        if not arena.closed:
            arena.verify()
    sys.setswitchinterval(interval)


def in_threads(work):
    """Each is given numbers of its own."""
    shares = [range(first, THREADS * COUNT, THREADS) for first in range(THREADS)]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, shares))


def test_each_item_is_popped_once(arena):
    shared = arena.list(str)

    def work(numbers):
        taken = []
        for number in numbers:
            shared.append(str(number)) if number % 3 else shared.insert(0, str(number))
            if number % 5 < 2:
                taken.append(shared.pop(number % 2 - 1))
        return taken

    taken = [item for items in in_threads(work) for item in items]
    assert sorted(map(int, [*taken, *shared])) == list(range(THREADS * COUNT))


def test_sorting_reversing_and_removing_lose_no_other_threads_item(arena):
    shared = arena.list(int)

    def work(numbers):
        for number in numbers[:100]:
            shared.extend([number, -1 - number])
            with contextlib.suppress(ValueError):  # a sort may give up
                (shared.sort, shared.reverse, shared.copy)[number % 3]()
            shared.remove(-1 - number)

    in_threads(work)
    assert sorted(shared) == list(range(THREADS * 100))


def test_a_dict_keeps_each_threads_keys(arena):
    shared, tokens = arena.dict(Token, str), arena.list(Token)

    def work(numbers):
        for number in numbers:
            token = arena.new(Token, number)
            shared[token] = str(number)
            if number % 3:
                tokens.append(token)
            else:
                assert shared.pop(token) == str(number)
            if number % 50 == 0:
                assert all(value == str(key.number) for key, value in shared.copy().items())
                with contextlib.suppress(RuntimeError):
                    assert all(value == str(key.number) for key, value in shared.items())

    in_threads(work)
    assert len(shared) == len(tokens) == THREADS * COUNT * 2 // 3
    assert all(shared[token] == str(token.number) for token in tokens)


def test_setdefault_has_one_winner(arena):
    shared = arena.dict(str, va.List[int])

    def work(numbers):
        for number in numbers:
            shared.setdefault(str(number // THREADS), arena.list(int)).append(number)

    in_threads(work)
    assert [len(numbers) for numbers in shared.values()] == [THREADS] * COUNT


def test_all_threads_intern_the_same_struct(arena):
    table = arena.unique(Token)
    found = in_threads(lambda numbers: [table.intern(number // THREADS) for number in numbers])
    assert all(tokens == found[0] for tokens in found) and len(table) == COUNT


def test_closing_the_arena_under_them_is_an_error_for_each(arena):
    items, entries = arena.list(str), arena.dict(str, str)

    def work(numbers):
        with pytest.raises(va.ClosedError):
            while True:
                items.append("item")
                entries[str(len(items))] = items[-1]
                if numbers[0] == 0 and len(items) > COUNT:
                    arena.close()

    in_threads(work)
    assert repr([items, entries]) == "[<List[str], closed>, <Dict[str, str], closed>]"
