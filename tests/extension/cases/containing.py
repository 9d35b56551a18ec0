"""C and Python use the same lists, dicts and unique tables, by way of shelving.c."""

import os
import struct

import shelving
from shelves import TYPES
from tools import collect, raises

import vmarena as va


def _shelf(**options):
    arena = va.Arena(**options)
    shelving.bind_all(arena, TYPES)
    return arena, shelving.make()


def _fill(arena, shelf, count):
    term = None
    for i in range(count):
        word = f"word {i % 7}"
        term = shelf.table.intern(-i, word, term)
        shelf.numbers.append(-i)
        shelf.terms.append(term)
        shelf.words.append(word if i % 2 else None)
        shelf.watched.append(term)
        shelf.by_word.setdefault(word, arena.list(va.i16)).append(i)
        shelf.by_term[term], shelf.by_number[i / 4] = i / 2, term
        shelf.texts[struct.pack("i", i)] = word
    return shelf


def each_language_reads_what_the_other_wrote():
    arena, _ = _shelf()
    for count in (*range(7), 100):
        by_c, by_python = shelving.make(), _fill(arena, shelving.make(), count)
        shelving.fill(by_c, count)
        collect(arena)
        shelving.check(by_python, count)
        shelving.check(by_c, count)
        for name in ("numbers", "words", "by_word", "texts"):
            assert getattr(by_c, name) == getattr(by_python, name)
        assert by_c.terms == by_c.watched == list(by_c.by_term) == list(by_c.table)
        assert all(by_c.table.intern(it.number, it.name, it.next) == it for it in by_c.terms)


def c_sets_removes_resizes_and_clears():
    arena, shelf = _shelf()
    _fill(arena, shelf, 30)
    with raises(ValueError, "index is out of range"):
        shelving.change(shelf, 30)
    shelving.change(shelf, 5)
    collect(arena)
    assert shelf.words[4:7] == [None, "changed", None] and shelf.watched[5] not in shelf.by_term
    assert shelf.terms == shelf.watched[:4] and shelf.numbers == [0, -1] + [0] * 7
    assert (shelf.texts, shelf.objects) == ({}, [True])


def workers_share_containers_while_the_gil_is_held():
    arena, shelf = _shelf()
    count = 150 if os.environ.get("VMARENA_STRESS") else 20_000  # to collect either way
    shelving.fill_by_workers(shelf, count)
    assert arena.collections > 2
    collect(arena)
    assert sorted(shelf.numbers) == sorted([-i for i in range(count)] * 3)
    assert len(shelf.table) == len(shelf.by_term) == len(set(shelf.terms)) == count
    assert all(shelf.by_term[term] == -term.number / 2 for term in shelf.terms)


def c_gets_the_commit_limit_and_the_closing_as_results():
    arena, shelf = _shelf(commit_limit="1MiB")
    ballast = arena.array(va.u8, 400_000)  # so that little is left to fill
    with raises(va.CommitLimitError):
        shelving.fill(shelf, 30_000)
    assert all(shelf.by_term[term] == -term.number / 2 for term in list(shelf.terms)[:-1])
    arena.verify()
    del ballast
    arena.on_low_memory(lambda excess: arena.close(), share=0.01)
    with raises(va.ClosedError):
        shelving.fill(shelf, 30_000)
