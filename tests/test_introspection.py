"""census, walk, why_alive, verify and stats."""

import array
import ctypes
import errno
import mmap
import pickle

import numpy as np
import psutil
import pytest
from support.cycles import Link, Owner, chain_of_links
from support.programs import cases_in, run_c

import vmarena as va
from vmarena.introspect.stats import _percentile
from vmarena.kernel.constants import BUDGET, IN_USE, SPARE
from vmarena.objects.handles import body_of


class Point(va.Struct):
    x: float = 0.0
    label: str = ""
    friend: "va.Weak[Point]" = None


def words_for(*handles):
    return array.array("Q", map(va.address, handles))


def test_the_census_counts_by_type_and_pool(arena):
    kept = [chain_of_links(arena, 5000), arena.array(float, 1000), arena.new(Point, label="abc")]
    chain_of_links(arena, 7)
    assert arena.census()[0][::2] == ("Link", 5007)
    arena.collect()
    rows = arena.census()
    assert [(row.type, row.objects, row.bytes) for row in rows] == [
        ("Link", 5000, 5000 * 24),
        ("Array[float]", 1, 8016),
        ("Point", 1, 32),
        ("str", 1, 24),
    ]
    assert rows[0].pool is rows[2].pool is not rows[1].pool
    assert arena.verify() == (5003, sum(row.bytes for row in rows))
    del kept
    arena.collect()
    assert arena.census() == []


def test_walk_gives_each_object_once_and_none_of_their_parts(arena):
    points = [arena.new(Point, x=i, label="text") for i in range(5000)]
    points[0].friend = points[1]
    others = [arena.array(int, 20_000), arena.new(Link, owner=[])]
    arena.new(Point, x=-1)
    assert len(list(arena.walk())) == 5003 and arena.state is va.State.UNCLAMPED
    arena.collect()
    assert sorted(arena.walk(), key=va.address) == sorted(points + others, key=va.address)


def test_why_alive_gives_the_shortest_path_from_a_named_root(arena):
    target = arena.new(Link)
    near = arena.array(Link, [None, arena.new(Link, next=target)])
    with arena.area_root(words_for(chain_of_links(arena, 9, target), near), name="globals") as root:
        path = arena.why_alive(target)
        assert (path.root, path.links) == ("globals", ("[1]", ".next"))
        assert path.objects == (near, near[1], target)
        at = [hex(va.address(handle)) for handle in path.objects]
        expected = "globals -> Array[Link] at {} [1] -> Link at {} .next -> Link at {}"
        assert str(path) == repr(path) == expected.format(*at)
        root.name = "renamed"
        assert arena.why_alive(near).root == "renamed"
    assert arena.why_alive(target).root == "a handle"


def test_a_root_explains_more_than_a_nearer_handle(arena):
    target = arena.new(Link)
    nearer, words = arena.new(Link, next=target), words_for(chain_of_links(arena, 100, target))
    with arena.scan_root(lambda state: state.fix(words[0]), name="table"):
        path = arena.why_alive(target)
    assert path.root == "table" and len(path.objects) == 101 and nearer not in path.objects
    assert "(81 more)" in str(path)


def test_another_handle_or_a_buffer_is_the_reason_of_last_resort(arena):
    target = arena.array(float, 3)
    assert arena.why_alive(target) is None
    other = arena.from_address(va.address(target))
    assert str(arena.why_alive(target)) == f"a handle -> Array[float] at {va.address(target):#x}"
    del other
    view = target.buffer
    assert arena.why_alive(target).root == "a buffer"
    del view
    assert arena.why_alive(target) is None


def test_weak_references_and_dead_cycles_are_no_reason(arena):
    target = arena.new(Point)
    kept = arena.new(Point, friend=target), va.weakref(target)
    Owner(arena, point=arena.from_address(va.address(target)))
    with arena.area_root(words_for(target), va.Rank.WEAK):
        assert arena.why_alive(target) is None and kept[1]() == target


def test_a_path_says_where_it_passes_through_python(arena):
    owner = Owner(arena, inside={"deep": [arena.new(Link, next=arena.new(Link))]})
    target, first = owner.inside["deep"][0].next, arena.new(Link, owner=owner)
    del owner
    path = arena.why_alive(target)
    assert (path.root, path.links) == ("a handle", (".owner (through a Python Owner)", ".next"))
    assert path.objects[0] == first


def test_why_alive_refuses_what_is_not_its_own(arena):
    with pytest.raises(TypeError, match="handle"):
        arena.why_alive(5)
    with va.Arena() as other, pytest.raises(ValueError, match="another arena"):
        arena.why_alive(other.new(Link))


@pytest.mark.parametrize("case", cases_in("damage"))
def test_verify_finds(case):
    run_c("damage", case, env={"VMARENA_STRESS": ""})


def test_verify_finds_a_stray_pin_and_a_wrong_ledger(arena):
    link = arena.new(Link)
    body_of(link).pin.object += 8
    with pytest.raises(va.Error, match="a handle refers to"):
        arena.verify()
    body_of(link).pin.object -= 8
    chunk = arena._heap.ledger.chunks[0]
    block = next(i for i, owner in enumerate(chunk.owners()) if owner in (BUDGET, IN_USE))
    owner = ctypes.c_uint8.from_address(chunk.record.owners + block)
    before, owner.value = owner.value, SPARE
    with pytest.raises(va.Error, match="The ledger gave"):
        arena.verify()
    owner.value = before


def test_stats_agree_with_the_arena_and_the_process(arena):
    assert arena.stats().pause_max == arena.stats().pause_p99 == 0
    kept = arena.array(va.u8, 3 << 20)
    for _ in range(20):
        arena.collect()
    stats = arena.stats()
    for name in ("reserved", "committed", "spare_committed", "commit_limit", "collections"):
        assert getattr(stats, name) == getattr(arena, name)
    assert stats.major_collections == 20 <= stats.pauses and stats.live == len(kept) + 16
    assert 0 < stats.pause_p50 <= stats.pause_p90 <= stats.pause_p99 <= stats.pause_max
    assert stats.pause_max < stats.pause_total
    assert stats.rss == pytest.approx(psutil.Process().memory_info().rss, rel=0.1)


def test_a_percentile_is_the_top_of_its_bucket():
    buckets = [0] * 256
    buckets[0], buckets[8 * 10 + 3] = 90, 10
    assert _percentile(buckets, 0.9, 10**9) == 72e-9
    assert _percentile(buckets, 0.91, 10**9) == 8 * (12 << 10) / 1e9


def test_numpys_view_outlives_the_handle_and_every_collection(arena):
    samples = arena.array(float, [1.0, 2.0, 3.0])
    view, weak = np.asarray(samples)[1:], va.weakref(samples)
    assert view.ctypes.data == va.address(samples) + 24
    Owner(arena, samples=samples, view=view)
    del samples
    for _ in range(3):
        for _ in range(50):
            arena.array(va.u8, 20_000).buffer[:] = b"\xff" * 20_000
        arena.collect(), arena.release()
    view[0] = 5
    assert view.tolist() == [5, 3] and list(weak()) == [1, 5, 3]
    del view
    arena.collect()
    assert weak() is None


def test_pickling_something_that_holds_a_handle_says_why_not(arena):
    with pytest.raises(TypeError, match="this Link: it is a handle to memory in an arena"):
        pickle.dumps({"link": arena.new(Link)})


def test_verify_with_no_address_space_left_is_a_resource_error(arena, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    with monkeypatch.context() as patch, pytest.raises(va.ResourceError, match="Verif") as caught:
        patch.setattr(mmap, "mmap", refuse)
        arena.verify()
    assert caught.value.errno == errno.ENOMEM


class Person(va.Struct):
    follows: "va.List[Person | None]" = va.field(default_factory=list)
    notes: "va.Dict[str, object]" = va.field(default_factory=dict)
    ranks: "va.Dict[Person, va.u8]" = va.field(default_factory=dict)


def test_the_census_counts_a_containers_contents_as_part_of_it(arena):
    person = arena.new(Person, arena.list(Person | None, [None] * 100))
    person.ranks[person] = 1
    arena.collect()
    rows = {row.type: (row.objects, row.bytes) for row in arena.census()}
    assert rows.pop("Dict[Person, u8]")[0] == 1
    assert rows == {
        "List[Person | None]": (1, 856),
        "Dict[str, object]": (1, 40),
        "Person": (1, 32),
    }
    assert len(list(arena.walk())) == 4


@pytest.mark.parametrize("length", [1, 50])
def test_a_path_names_containers_and_the_places_in_them(arena, length):
    first, second, third, last = (arena.new(Person) for _ in range(4))
    first.follows += [None] * length + [second]
    second.notes.update(other=(), friend=[third])
    third.ranks[last] = 1
    del second, third
    path = arena.why_alive(last)
    through = "['friend'] (through a Python list)"
    assert path.links == (".follows", f"[{length}]", ".notes", through, ".ranks", ".keys()")
    assert f"List[Person | None] at {va.address(first.follows):#x} [{length}]" in str(path)
