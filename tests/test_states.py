import warnings

import pytest
from support.samples import MIB, Node, chain, collect, make_garbage, values

import vmarena as va

UNCLAMPED, CLAMPED, PARKED = va.State

LEAVES = {
    "clamp": CLAMPED,
    "park": PARKED,
    "release": UNCLAMPED,
    "collect": PARKED,
    "start_collect": UNCLAMPED,
    "expose": CLAMPED,
}


@pytest.mark.parametrize("first", ["release", "clamp", "park"])
def test_each_call_leaves_the_state_in_the_table(arena, first):
    assert arena.state is UNCLAMPED
    for call, state in LEAVES.items():
        getattr(arena, first)()
        getattr(arena, call)()
        assert arena.state is state
    getattr(arena, first)()
    arena.step(0.01, 10)
    assert arena.state is (UNCLAMPED if first == "release" else CLAMPED)


@pytest.mark.parametrize("hold", [va.Arena.clamped, va.Arena.parked])
def test_nothing_moves_or_dies_while_the_arena_is_held(arena, hold):
    holder = arena.new(Node, next=arena.new(Node), parent=arena.new(Node))
    before = va.address(holder.next), va.address(holder.parent), arena.collections
    with hold(arena):
        make_garbage(arena, 8 * MIB)
        assert not arena.step(1, 100)
        assert (va.address(holder.next), va.address(holder.parent), arena.collections) == before
    make_garbage(arena, 8 * MIB)
    assert arena.collections > before[2]
    assert va.address(holder.next) != before[0]


def test_holds_nest_and_go_back_to_the_earlier_state(arena):
    with arena.clamped():
        with arena.parked():
            with arena.clamped():
                assert arena.state is PARKED
            assert arena.state is PARKED
        assert arena.state is CLAMPED
        with arena.clamped():
            arena.collect()
        assert arena.state is CLAMPED
    assert arena.state is UNCLAMPED
    arena.park()
    with pytest.raises(KeyError), arena.clamped():
        raise KeyError
    assert arena.state is PARKED


def test_holds_may_end_in_any_order(arena):
    first, second = arena.parked(), arena.clamped()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert arena.state is CLAMPED
    second.__exit__(None, None, None)
    assert arena.state is UNCLAMPED


def test_parking_finishes_a_major_and_clamping_does_not(arena):
    head, dead = chain(arena, 3), va.weakref(arena.new(Node))
    arena.start_collect()
    arena.clamp()
    assert arena.stats().collecting and dead() is not None
    arena.park()
    assert (arena.stats().collecting, arena.stats().major_collections) == (False, 1)
    assert values(head) == [2, 1, 0]


def test_steps_finish_a_major_and_then_have_nothing_to_do(arena):
    head, doomed = chain(arena, 5000), arena.new(Node)
    collect(arena)
    reference, majors = va.weakref(doomed), arena.stats().major_collections
    del doomed
    arena.start_collect()
    steps = 0
    while arena.step(0):
        steps += 1
        assert steps < 10_000
    assert steps > 1
    assert (reference(), arena.stats().major_collections) == (None, majors + 1)
    assert len(values(head)) == 5000


def test_a_step_starts_a_major_only_with_time_enough(arena):
    doomed = chain(arena, 100)
    collect(arena)
    reference = va.weakref(doomed)
    del doomed
    assert not arena.step(1.0)
    arena.step(1e-12, 1)
    assert arena.stats().major_collections == 1
    assert arena.step(10.0, 100)
    assert reference() is None


def test_restore_protection_belongs_after_expose(arena):
    with pytest.raises(va.StateError, match="between expose"):
        arena.restore_protection()
    arena.expose(remember=True)
    arena.restore_protection()
    assert arena.state is CLAMPED


@pytest.mark.parametrize(
    ("bad", "error"), [(-1, ValueError), (float("nan"), ValueError), ("1", TypeError)]
)
def test_a_bad_time_is_refused(arena, bad, error):
    for name, attempt in {
        "interval": lambda: arena.step(bad),
        "multiplier": lambda: arena.step(0, bad),
        "pause_time": lambda: setattr(arena, "pause_time", bad),
    }.items():
        with pytest.raises(error, match=name):
            attempt()
    assert arena.pause_time == 0.005


def warnings_from(grow):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grow()
    return caught


@pytest.mark.parametrize(
    "allocate",
    [
        lambda arena: arena.array(int, 1000),
        lambda arena: arena.array(bytes, [bytes(8000)]),
        lambda arena: arena.new(Node, name="x" * 8000),
        lambda arena: [arena.new(Node) for _ in range(100)],
    ],
)
def test_an_arena_left_parked_by_collect_warns_once_as_it_doubles(arena, allocate):
    def grow_to(size):
        while arena.stats().young + arena.stats().old < size:
            allocate(arena)

    kept = arena.array(va.u8, MIB)
    arena.collect()
    assert not warnings_from(lambda: grow_to(1.5 * len(kept)))
    (warning,) = warnings_from(lambda: grow_to(2.5 * len(kept)))
    assert "release()" in str(warning.message)
    assert (warning.category, warning.filename) == (RuntimeWarning, __file__)
    assert not warnings_from(lambda: make_garbage(arena, 8 * MIB))


@pytest.mark.parametrize("calls", [["park"], ["collect", "release", "park"]])
def test_parking_on_purpose_does_not_warn(arena, calls):
    for call in calls:
        getattr(arena, call)()
    assert not warnings_from(lambda: make_garbage(arena, 8 * MIB))
