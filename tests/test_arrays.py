import collections.abc
import ctypes
import sys

import numpy as np
import pytest
from support.samples import MIB, Node, collect, make_garbage

import vmarena as va

DTYPES = {
    **{int: "int64", float: "float64", bool: "bool", va.f32: "float32"},
    **{getattr(va, f"i{bits}"): f"int{bits}" for bits in (8, 16, 32)},
    **{getattr(va, f"u{bits}"): f"uint{bits}" for bits in (8, 16, 32, 64)},
}


@pytest.mark.parametrize("item", DTYPES, ids=DTYPES.values())
def test_numpy_shares_a_scalar_array(arena, item):
    array = arena.array(item, 5)
    view = np.asarray(array)
    assert (view.dtype, view.tolist()) == (np.dtype(DTYPES[item]), [0] * 5)
    view[1], array[-1] = 1, True
    assert list(array) == view.tolist() == memoryview(array.buffer).tolist() == [0, 1, 0, 0, 1]
    assert not np.shares_memory(np.array(array), view)
    assert len(arena.array(item, 0).buffer) == 0


def test_new_arrays_are_blank_in_memory_that_was_used(arena):
    for _ in range(200):
        arena.array(va.u8, 10_000).buffer[:] = b"\xff" * 10_000
    collect(arena)
    for length in (1, 1000, 10_000):
        assert set(arena.array(int, length)) == {0}
        assert set(arena.array(Node, length)) == {None}


@pytest.mark.parametrize("item", [int, str, object])
def test_an_array_is_a_sequence_like_a_list(arena, item):
    plain = [str(i) if item is str else i for i in range(8)]
    array = arena.array(item, iter(plain))
    assert isinstance(array, collections.abc.Sequence)
    for index in (0, -1, np.int8(3), True, slice(2, 99), slice(None, None, -3), slice(5, 2)):
        assert array[index] == plain[index]
    for target in (array, plain):
        target[::2] = target[1::2]
        target[-2] = target[0]
        target[:] = reversed(target)
    assert list(array) == plain
    assert (len(array), array.index(plain[3]), array.count(plain[0])) == (8, 2, 1)


def test_items_may_be_anything_that_a_field_may(arena):
    kept = arena.new(Node, value=1)
    nodes = arena.array(Node, [None, arena.new(Node, value=2)])
    weak = arena.array(va.Weak[Node], [kept, arena.new(Node)])
    nested = arena.array(va.Array[float], [arena.array(float, [0.5])])
    blobs = arena.array(bytes | None, [b"", None, b"x"])
    collect(arena)
    assert (nodes[0], nodes[1].value, nested[0][0]) == (None, 2, 0.5)
    assert (list(weak), list(blobs)) == ([kept, None], [b"", None, b"x"])


@pytest.mark.parametrize("tracker", ["auto", "cards"])
@pytest.mark.parametrize("index", [0, 4093, 4094, 8189, 8190, 9999])
def test_one_store_is_noticed_in_each_part_of_an_array_that_crosses_blocks(index, tracker):
    with va.Arena(tracker=tracker) as arena:
        slots = arena.array(va.Array, 10_000)
        collect(arena)
        slots[index] = arena.array(int, range(5000))  # too large for a gap, so it is born young
        flips = arena.collections
        while arena.collections == flips:
            make_garbage(arena, MIB)
        arena.verify()
        assert slots[index][-1] == 4999


@pytest.mark.parametrize("tracker", ["auto", "cards"])
def test_a_major_scans_the_middle_of_a_large_array_again_once_it_is_written(tracker):
    """Only that part leads to the list, so it is scanned long before the list's tail is."""

    def take_from_the_tail(node):
        while node.next.next:
            node = node.next
        tail, node.next = node.next, None
        return tail

    with va.Arena(tracker=tracker) as arena:
        slots = arena.array(Node, 20_000)
        for value in range(1, 20_000):
            slots[10_000] = arena.new(Node, value=value, next=slots[10_000])
        collect(arena)
        arena.start_collect()
        assert arena.step(0) and arena.stats().collecting
        moved = 0
        while arena.stats().collecting and moved < 4:
            moved += 1
            slots[10_000 + moved] = take_from_the_tail(slots[10_000])
            arena.step(0)
        arena.park()
        arena.verify()
        assert [node.value for node in slots[10_001 : 10_001 + moved]] == [1, 2, 3, 4]


def test_a_large_old_array_keeps_young_items_anywhere_in_it(arena):
    array = arena.array(Node, 100_000)
    collect(arena)
    positions = [0, 4093, 4094, 4095, 50_000, 99_999]
    for position in positions:
        array[position] = arena.new(Node, value=position)
    flips = arena.collections
    while arena.collections < flips + 2:
        make_garbage(arena, MIB)
    assert [array[position].value for position in positions] == positions


@pytest.mark.parametrize("item", [int, Node])
@pytest.mark.parametrize(
    ("index", "error"),
    [(3, IndexError), (-4, IndexError), (2**64, IndexError), (1.0, TypeError), ((1,), TypeError)],
)
def test_a_bad_index_is_refused(arena, item, index, error):
    array = arena.array(item, 3)
    message = "out of range for an array of 3" if error is IndexError else "must be ints or slices"
    with pytest.raises(error, match=message):
        array[index]
    with pytest.raises(error, match=message):
        array[index] = array[0]


def test_a_bad_assignment_changes_nothing(arena):
    array = arena.array(va.u8, b"abc")
    for index, value, error, message in [
        (0, 256, OverflowError, "from 0 to 255"),
        (0, None, TypeError, r"an item of Array\[u8\] must be an int"),
        (slice(None), [1, 2, "3"], TypeError, "must be an int"),
        (slice(None), [1, 2], ValueError, "cannot change length"),
    ]:
        with pytest.raises(error, match=message):
            array[index] = value
    with pytest.raises(TypeError, match="cannot change length"):
        del array[0]
    assert bytes(array) == b"abc"


@pytest.mark.parametrize(
    ("item", "length", "error", "message"),
    [
        (int, -1, ValueError, "must not be negative"),
        (int, 2.0, TypeError, "must be an int, not float"),
        (int, "3", TypeError, "must be an int, not str"),
        (int, True, TypeError, "must be an int, not bool"),
        (int, 2**64 + 5, OverflowError, "64 bits"),
        (int, 2**61, OverflowError, "larger than any address space"),
        (Node, 2**50, va.ResourceError, "8 PiB"),
        (int, 2**42, va.ResourceError, "32 TiB"),
        (list, 1, TypeError, "cannot be list"),
        ([], 1, TypeError, "cannot be"),
    ],
)
def test_a_bad_array_is_refused_and_the_arena_goes_on(arena, item, length, error, message):
    node = arena.new(Node, next=arena.new(Node, value=5))
    with pytest.raises(error, match=message):
        arena.array(item, length)
    assert (node.next.value, len(arena.array(int, 2))) == (5, 2)
    assert arena.reserved < 16 * MIB


def test_references_are_never_shown_as_bytes(arena):
    with pytest.raises(TypeError, match="holds references"):
        _ = arena.array(Node, 1).buffer


@pytest.mark.parametrize("lend", [lambda array: array.buffer[1:], np.asarray, iter])
def test_a_view_alone_keeps_its_array_alive_and_in_place(arena, lend):
    array = arena.array(int, [7] * 100)
    view, reference, address = lend(array), va.weakref(array), va.address(array)
    del array
    collect(arena)
    assert va.address(reference()) == address
    assert set(view) == {7}
    del view
    collect(arena)
    assert reference() is None


def test_the_buffer_is_the_objects_own_memory(arena):
    array = arena.array(va.u8, 3)
    assert ctypes.addressof(ctypes.c_char.from_buffer(array.buffer)) == va.address(array) + 16
    if sys.version_info >= (3, 12):
        memoryview(array)[0] = 9
        assert array[0] == 9
