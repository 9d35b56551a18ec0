import pytest
from support.scripts import native_linux_only, posix_only, run_script

from vmarena.memory import limits

MIB = 1 << 20


@native_linux_only
def test_holes_in_the_heap_do_not_multiply_mappings():
    """mps#304, jemalloc#1324"""
    run_script("shortage", "free_alternate_blocks")


@native_linux_only
def test_memory_that_was_dropped_leaves_the_process():
    """bdwgc#420"""
    run_script("shortage", "touch_and_drop")


def test_any_commit_limit_gives_an_error_a_sound_heap_and_recovery():
    """mps#288"""
    run_script("shortage", "sweep_the_commit_limit")


@pytest.mark.parametrize("size", [16 << 10, 64 << 10])
def test_large_pages_work_with_limits_that_are_no_multiple_of_them(size):
    """delta-rs#4413"""
    run_script("shortage", "use_pages_of", size)


@native_linux_only
def test_an_arena_leaves_address_space_for_the_rest_of_the_process():
    """dotnet#85556"""
    run_script("shortage", "limit_the_address_space")


@posix_only
def test_each_refusal_by_the_system_is_reported_and_leaves_the_ledger_right():
    """mps#75"""
    run_script("shortage", "refuse_each_call_in_turn")


GROUPS = {
    "version 1": {
        "cgroup": "5:cpu,cpuacct:/other\n4:memory:/pod/box\n0::/\n",
        "memory/pod/box/memory.limit_in_bytes": f"{256 * MIB}\n",
        "memory/memory.limit_in_bytes": "9223372036854771712\n",
    },
    "version 2": {
        "cgroup": "0::/pod/box\n",
        "pod/box/memory.max": "max\n",
        "pod/memory.max": f"{256 * MIB}\n",
        "memory.high": f"{512 * MIB}\n",
    },
    "none": {"cgroup": "0::/\n", "memory.max": "max\n"},
}


def describe(folder, kind):
    for name, text in GROUPS[kind].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("kind", GROUPS)
def test_the_lowest_limit_above_the_process_is_found(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MEMBERSHIP", str(describe(tmp_path, kind) / "cgroup"))
    monkeypatch.setattr(limits, "HIERARCHY", str(tmp_path))
    assert limits.container_limit() == (None if kind == "none" else 256 * MIB)


@native_linux_only
def test_in_a_container_the_arena_collects_sooner_and_stays_within_it(tmp_path):
    """dart#64180"""
    majors, peaks = {}, {}
    for kind in GROUPS:
        done = run_script("shortage", "churn_in_a_container", describe(tmp_path / kind, kind))
        majors[kind], peaks[kind] = map(int, done.stdout.split())
    for kind in ("version 1", "version 2"):
        assert majors[kind] > majors["none"] and peaks[kind] < 256 * MIB
