"""Structs that Python declares and tests/c/sampler.c uses."""

import inspect
import sys
import types
import weakref

import sampler
import samples
from samples import TYPES, Derived, Empty, Node, Scalars
from tools import Thing, collect, in_thread, raises

import vmarena as va


def _bound(**options):
    arena = va.Arena(**options)
    sampler.bind((arena, TYPES))
    return arena


def _edited(old, new):
    """The samples, as they are after an edit."""
    module = sys.modules["edited"] = types.ModuleType("edited")
    source = inspect.getsource(samples)
    assert old in source
    exec(source.replace(old, new), vars(module))
    return module.TYPES


def c_makes_what_python_would():
    arena = _bound()
    collect(arena)
    made = in_thread(sampler.defaults, None)
    collect(arena)
    own = arena.new(Scalars, last=0), arena.new(Empty), arena.new(Node), arena.new(Derived)
    assert list(map(repr, made)) == list(map(repr, own))
    assert made[2].name == "naïve" and made[2].payload is own[2].payload


def c_reads_what_python_wrote():
    arena = _bound()
    expected = 1, -(2**63), -8, 0.25, 255, -16, 1.5, 65535, -32, 2**32 - 1, 2**64 - 1, 7
    assert sampler.scalars(arena.new(Scalars, last=7)) == expected
    node = arena.new(Node, payload=None)
    assert sampler.read(node) == ("naïve".encode(), None, None, (1, 0, 0))
    derived = arena.new(Derived, parent=node, payload=sampler, either=arena.new(Empty))
    assert sampler.read(derived) == (b"", node, sampler, (1, 1, 1))


def python_reads_what_c_wrote_in_an_old_object():
    for tracker in ("auto", "cards"):
        arena, payload = _bound(tracker=tracker), Thing()
        it, reference = arena.new(Derived), weakref.ref(payload)
        collect(arena)
        in_thread(sampler.fill, (it, payload))
        del payload
        before = arena.collections
        while arena.collections < before + 2:  # minors, which see only the writes that are tracked
            arena.array(int, 2000)
        arena.verify()
        collect(arena)
        assert (it.int, it.int_, it.Node, it.errno) == (11, 12, 13, 14)
        assert (it.name, it.data, it.payload, it.parent) == ("a\0é", b"", None, None)
        assert it.either.last == 9 and it.anything == it.numbers
        assert list(it.numbers) == [0, 0, -300] and list(it.words) == ["", "word"]
        assert it.children[0] is None and it.children[4999].parent == it
        assert list(it.friends) == [it, None]
        assert list(it.objects) == [None, reference()] != [None, None]
        del it
        collect(arena)
        assert reference() is None


def c_allocates_through_collections_without_the_gil():
    for tracker in ("auto", "cards"):
        arena = _bound(tracker=tracker, commit_limit="8MiB")
        node = arena.new(Node)
        sampler.append((node, 30_000))
        assert arena.collections > 1 and arena.verify()
        for i in range(30_000):
            assert int.from_bytes(node.data, sys.byteorder) == i
            node = node.next
        with raises(va.CommitLimitError):
            sampler.append((node, 1_000_000))


def arrays_are_made_at_any_length_or_refused():
    _bound()
    assert [list(sampler.matrix(length)[1]) for length in (0, 3)] == [[], [0.0] * 3]
    assert sampler.length(sampler.matrix(100_000)[1]) == 100_000
    for length in (2**57, 2**61 + 1, 2**64 - 1):
        with raises(MemoryError):
            sampler.matrix(length)


def a_handle_of_another_type_or_arena_is_refused():
    arena = _bound()
    with raises(TypeError, "expected Derived, not Node"):
        sampler.fill((arena.new(Node), None))
    with raises(TypeError, "expected Node, not NoneType"):
        sampler.read(None)
    with raises(TypeError, "expected Array[float], not Array[int]"):
        sampler.length(arena.array(int, 1))
    with raises(ValueError, "another arena"):
        sampler.read(va.Arena().new(Node))


def a_stale_header_is_refused():
    arena = va.Arena()
    for old, new, words in [
        ("errno: va.i32", "errno: va.u32", "errno:u32"),
        ("    last: va.u8", "    last: va.u8\n    more: va.u8", "more:u8"),
        ("flag: bool", "mark: bool", "mark:bool"),
        ("register: Empty", "register: Scalars", "register:Scalars"),
        ("data: bytes | None = None", "data: bytes = b''", "data:bytes"),
        (", va.Array[va.Array[float]])", ",)", "f64_array"),
    ]:
        with raises(TypeError, words, "is stale"):
            sampler.bind((arena, _edited(old, new)))
    with raises(TypeError, "expected a subclass of vmarena.Struct"):
        sampler.bind((arena, 3))
    assert not arena._heap.borrowers


def a_new_default_needs_no_new_header():
    sampler.bind((va.Arena(), _edited('"naïve"', '"new"')))
    assert sampler.defaults(None)[2].name == "new"


def closing_the_arena_under_a_binding_gives_errors():
    arena = _bound()
    node = sampler.defaults(None)[2]
    arena.close()
    for call, argument in (sampler.defaults, 0), (sampler.read, node), (sampler.bind, (arena, 0)):
        with raises(va.ClosedError):
            call(argument)
    _bound()
    assert sampler.defaults(None)[2].name == "naïve"
