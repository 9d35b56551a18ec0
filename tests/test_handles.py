import copy
import ctypes
import gc
import pickle
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.samples import MIB, Node, chain, collect, make_garbage, values

import vmarena as va


def test_handles_to_one_object_are_equal_and_hash_alike(arena):
    node, array = arena.new(Node), arena.array(int, 1)
    holder = arena.array(va.Handle, [node, array])
    table = {node: "node", array: "array"}
    collect(arena)
    assert [table[handle] for handle in holder] == ["node", "array"]
    assert holder[0] is not node
    assert node not in (arena.new(Node), array, None, va.address(node))
    assert array != arena.array(int, 1)


def test_an_object_moves_only_while_it_has_no_handle(arena):
    holder = arena.new(Node, next=arena.new(Node, value=7))
    pinned, unpinned = va.address(holder), va.address(holder.next)
    collect(arena)
    assert va.address(holder) == pinned
    assert va.address(holder.next) != unpinned
    assert holder.next.value == 7


def test_an_old_object_moves_once_its_handle_is_dropped(arena):
    kept = arena.array(va.Array[int], 40)
    handles = [arena.array(int, [i]) for i in range(40) if not make_garbage(arena, 32 << 10)]
    kept[:] = handles
    before = [va.address(handle) for handle in handles]
    collect(arena)
    assert [va.address(handle) for handle in kept] == before
    del handles
    collect(arena)
    assert sum(va.address(kept[i]) != before[i] for i in range(40)) > 30
    assert [handle[0] for handle in kept] == list(range(40))


def test_dropped_handles_do_not_pile_up(arena):
    head = chain(arena, 100)
    committed = arena.committed
    for _ in range(500):
        values(head)
    assert arena.committed <= committed + (64 << 10)


def test_threads_share_objects_while_one_collects(arena):
    shared = arena.array(Node, 3)

    def build(slot):
        for value in range(1500):
            shared[slot] = arena.new(Node, value=value, next=shared[slot], name=str(value))
            if other := shared[slot - 1]:
                assert other.name == str(other.value)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            builders = [pool.submit(build, slot) for slot in range(3)]
            while not all(builder.done() for builder in builders):
                collect(arena)
                arena.start_collect()
                arena.step(0)
    finally:
        sys.setswitchinterval(interval)
    assert [builder.exception() for builder in builders] == [None] * 3
    assert [values(head) for head in shared] == [list(range(1499, -1, -1))] * 3


def test_a_weak_reference_follows_its_object_until_it_dies(arena):
    holder = arena.new(Node, next=arena.new(Node, value=3))
    reference = va.weakref(holder.next)
    collect(arena)
    assert (reference(), repr(reference)) == (holder.next, "<vmarena weak reference, to Node>")
    holder.next = None
    collect(arena)
    assert (reference(), repr(reference)) == (None, "<vmarena weak reference, dead>")


def test_a_finalizer_runs_once_and_may_bring_its_object_back(arena):
    found, kept = [], arena.new(Node)
    arena.finalize(chain(arena, 3), found.append)
    arena.finalize(kept, found.append)
    collect(arena)
    collect(arena)
    assert [values(node) for node in found] == [[2, 1, 0]]
    reference = va.weakref(found.pop())
    collect(arena)
    assert (found, reference()) == ([], None)


def test_finalizers_run_during_allocation_and_may_allocate(arena):
    copies = []
    arena.finalize(arena.new(Node, value=4), lambda node: copies.append(arena.new(Node, next=node)))
    while not arena.collections:
        make_garbage(arena, MIB)
    assert [values(node) for node in copies] == [[0, 4]]


def test_a_finalizers_exception_reaches_the_caller_and_the_others_still_run(arena):
    found = []
    for callback in (found.append, lambda node: 1 / 0, found.append):
        arena.finalize(arena.new(Node), callback)
    with pytest.raises(ZeroDivisionError):
        arena.collect()
    assert len(found) == 2


def test_from_address_finds_only_the_start_of_an_object(arena):
    node, array = arena.new(Node, value=1), arena.array(float, 10_000)
    for handle in (node, array):
        found = arena.from_address(va.address(handle))
        assert (found, type(found)) == (handle, type(handle))
    dead = va.address(arena.new(Node))
    collect(arena)
    for address in (0, dead, va.address(node) + 8, va.address(array) + 40_000, id(node), 2**64 - 1):
        with pytest.raises(ValueError, match="No object of this arena starts at"):
            arena.from_address(address)
    with pytest.raises(OverflowError):
        arena.from_address(2**64 + va.address(node))


@pytest.mark.parametrize("value", [None, 4096, Node, [1]])
def test_only_a_handle_will_do_for_one(arena, value):
    for function in (va.address, va.weakref, lambda handle: arena.finalize(handle, print)):
        with pytest.raises(TypeError, match="must be a handle"):
            function(value)
    with pytest.raises(TypeError, match="callback must be callable"):
        arena.finalize(arena.new(Node), "print")


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_handles_and_arenas_cannot_be_copied(arena, duplicate):
    for original in (arena.new(Node), arena.array(int, 1), arena):
        with pytest.raises(TypeError, match="cannot pickle or copy"):
            duplicate(original)


def test_only_an_arena_makes_handles():
    for attempt in (
        Node,
        va.Array,
        va.Handle,
        lambda: Node.__new__(Node),
    ):
        with pytest.raises(TypeError, match="lives in an arena"):
            attempt()
    with pytest.raises(TypeError, match="metaclass conflict"):
        type("Mixed", (type("Plain", (ctypes.Structure,), {}), Node), {})


def test_a_struct_gives_no_way_to_its_bytes(arena):
    node = arena.new(Node, value=1, next=arena.new(Node, value=2))
    for attempt in (
        lambda: memoryview(node),
        lambda: node.__setstate__({}, b"\xff" * 64),
        lambda: ctypes.resize(node, 4096),
        lambda: setattr(node, "__class__", type("Other", (Node,), {})),
        lambda: setattr(node, "_vm_shape", 8),
    ):
        with pytest.raises((TypeError, AttributeError)):
            attempt()
    node.__init__(1, next=8)
    assert values(node) == [1, 2]


def test_a_handle_in_cyclic_garbage_holds_until_its_owners_finalizer_has_run(arena):
    seen = []

    class Owner:
        def __del__(self):
            collect(arena)
            seen.append(values(self.head))

    owner = Owner()
    owner.cycle, owner.head = owner, chain(arena, 3)
    reference = va.weakref(owner.head)
    del owner
    gc.collect()
    assert seen == [[2, 1, 0]]
    collect(arena)
    assert reference() is None


def test_a_handle_lets_go_of_its_object_as_soon_as_it_is_freed(arena):
    class Mixin: ...

    class Mixed(Mixin, Node): ...

    handle = arena.new(Mixed)
    reference = weakref.ref(handle)
    assert arena.verify().objects == 1
    del handle
    assert reference() is None and arena.verify().objects == 0


def test_a_handle_is_small_and_a_burst_of_them_leaves_nothing_behind(arena):
    nodes = arena.array(Node, [arena.new(Node)] * 50_000)
    assert max(map(sys.getsizeof, (nodes, nodes[0]))) <= 100
    blocks, committed = sys.getallocatedblocks(), arena.committed
    assert len(set(nodes[:])) == 1
    assert sys.getallocatedblocks() < blocks + 100 and arena.committed == committed


def test_a_finalizer_that_is_false_is_called_all_the_same(arena):
    class Recorder(list):
        __call__ = list.append

    arena.finalize(arena.new(Node, value=3), recorder := Recorder())
    arena.collect()
    assert [node.value for node in recorder] == [3]


def test_structs_are_in_a_moving_pool_though_a_weak_reference_came_first(arena):
    kept = va.weakref(arena.array(int, 1)), arena.new(Node)
    assert {row.type: row.pool.kind.name for row in arena.census()} == {
        "Array[int]": "AMCZ",
        "weak cell": "AWL",
        type(kept[1]).__name__: "AMC",
    }
