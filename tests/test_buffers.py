"""Arrays and lists of numbers, to and from other buffers."""

import ctypes
from array import array

import numpy
import pytest
from support.samples import MIB, collect, make_garbage
from support.scripts import needs_linux

import vmarena as va

SOURCES = {
    "array": lambda: array("q", range(100)),
    "numpy": lambda: numpy.arange(100, dtype=numpy.int64),
    "strided": lambda: numpy.arange(100, dtype=numpy.int64).repeat(2)[::2],
    "ctypes": lambda: (ctypes.c_int64 * 100)(*range(100)),
    "read-only": lambda: memoryview(array("q", range(100))).toreadonly(),
}


@pytest.fixture(params=["array", "list"])
def make(arena, request):
    return getattr(arena, request.param)


@pytest.mark.parametrize("source", SOURCES)
def test_any_buffer_of_the_same_type_fills_one(make, source):
    filled = make(int, [0] * 102)
    filled[1:101] = SOURCES[source]()
    assert list(filled) == [0, *range(100), 0]
    assert list(make(int, SOURCES[source]())) == list(range(100))


@pytest.mark.parametrize("target", [name for name in SOURCES if name != "read-only"])
def test_one_is_copied_to_any_buffer_of_the_same_type(make, target):
    make(int, [7] * 100).copy_to(copy := SOURCES[target]())
    assert list(copy) == [7] * 100


def test_a_buffer_of_the_same_type_is_not_read_item_by_item(make):
    class Sealed(array):
        def __iter__(self):
            raise AssertionError("iterated")

    made = make(va.f32, Sealed("f", [1, 2]))
    made[:] = Sealed("f", [3, 4])
    assert list(made) == [3, 4]


@pytest.mark.parametrize("dtype", ["i4", "u8", ">i8", "u1"])
def test_a_buffer_of_another_type_is_converted(make, dtype):
    assert list(make(int, numpy.arange(5, dtype=dtype))) == list(range(5))


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        (array("d", [0, 0]), TypeError, "writable buffer of int"),
        (memoryview(array("q", [0, 0])).toreadonly(), TypeError, "writable"),
        ([0, 0], TypeError, "this list is not"),
        (array("q", [0]), ValueError, "room for 1 items, not 2"),
    ],
)
def test_a_target_that_does_not_fit_is_refused(make, target, error, message):
    with pytest.raises(error, match=message):
        make(int, [1, 2]).copy_to(target)
    assert not any(target)


def test_empty_buffers_are_copied_too(make):
    empty = make(float, array("d"))
    empty[:] = array("d")
    empty.copy_to(numpy.zeros(0))
    assert len(empty) == len(empty.buffer) == 0


@pytest.mark.parametrize("length", [2, 10, 100_000])
def test_a_list_may_be_given_its_own_numbers(arena, length):
    numbers, model = arena.list(va.i32, range(length)), list(range(length))
    for part in slice(1, 1), slice(2, None), slice(0, 0):
        numbers[part], model[part] = numbers.buffer[1:], model[1:]
        assert numbers == model


@pytest.mark.parametrize("length", [1, 10, 100_000])
def test_a_view_outlasts_the_lists_growth_and_the_arena(length):
    with va.Arena() as arena:
        numbers = arena.list(int, range(length))
        view = numpy.asarray(numbers)
        view[0] = -1
        assert numbers[0] == -1
        numbers.extend(range(4 * length))
        numbers.clear()
        make_garbage(arena, 8 * MIB)
        collect(arena)
        assert view.tolist() == [-1, *range(1, length)]
    assert view.tolist() == [-1, *range(1, length)]


def test_a_list_of_references_has_no_buffer(arena):
    words = arena.list(str, ["a"])
    assert numpy.asarray(words).tolist() == ["a"]
    with pytest.raises(TypeError, match=r"List\[str\] holds references"):
        words.buffer  # noqa: B018


@needs_linux("MADV_DONTNEED")
def test_what_a_list_has_outgrown_leaves_ram_at_once(arena):
    arena.clamp()
    numbers, piece = arena.list(va.u8), b"x" * MIB
    for _ in range(64):
        numbers.extend(piece)
    assert arena._heap.ledger.resident < 80 * MIB and arena.stats().allocated > 128 * MIB
    assert numbers.buffer == piece * 64
