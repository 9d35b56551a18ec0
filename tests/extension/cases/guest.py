"""tests/c/probe.c, as a guest in Python's process."""

import ctypes
import gc
import importlib.util
import os
import shutil
import signal
import tempfile
import threading
import time
import warnings
import weakref

import probe
import psutil
from tools import MIB, Thing, collect, in_thread, in_threads, raises

import vmarena as va


def _around_each_slow_path(arena, before, after=lambda: None):
    supply = arena._engine.supply

    def wrapped(*arguments):
        before()
        supply(*arguments)
        after()

    arena._engine.supply = wrapped


# ---- Threads ----


def a_point_that_only_the_gil_guards_survives_another_thread_in_its_slow_path():
    arena, intrusions = probe.open(va.Arena()), []

    def let_another_in():
        if threading.current_thread() is threading.main_thread() and len(intrusions) < 60:
            intrusions.append([1, 700, 30_000][len(intrusions) % 3])
            in_thread(probe.grow, (len(intrusions) % 2, intrusions[-1]))

    _around_each_slow_path(arena, let_another_in, let_another_in)
    rounds = 0
    while len(intrusions) < 12:
        probe.grow((0, 20_000))
        collect(arena)  # which takes the budget back
        rounds += 1
    assert probe.length(0) == 20_000 * rounds + sum(intrusions[1::2])
    assert probe.length(1) == sum(intrusions[::2])


def two_extensions_collect_their_arenas_at_once_from_shared_threads():
    """gopy#370"""
    folder = tempfile.mkdtemp(dir=os.getcwd())  # Windows cannot remove a loaded library
    spec = importlib.util.spec_from_file_location("probe", shutil.copy(probe.__file__, folder))
    other = importlib.util.module_from_spec(spec)
    arenas, ready = [probe.open(None), other.open(None)], threading.Barrier(4)
    warnings.filterwarnings("ignore", ".*left it parked")  # by one thread, as others allocate
    probe.grow((0, 1000))
    other.grow((0, 2000))

    def work(first, second):
        first.attach(None), second.attach(None)
        ready.wait()
        for _ in range(5):
            first.churn(2), second.churn(2)

    in_threads(*[lambda: work(probe, other), lambda: work(other, probe)] * 2)
    assert (probe.length(0), other.length(0)) == (1000, 2000)
    assert all(arena.collections >= 40 and arena.verify() for arena in arenas)


def attaching_is_repeatable_and_exited_threads_are_cleared_away():
    arena = probe.open(va.Arena())
    probe.attach(None)
    resources = len(arena._heap.resources)
    probe.attach(None)
    assert len(arena._heap.resources) == resources
    for _ in range(100):
        in_thread(probe.attach, None)
    assert len(arena._heap.resources) < resources + 30
    probe.churn(1)  # whose canary needs this thread's root


# ---- Exceptions ----


def a_pending_exception_survives_cold_calls():
    probe.open(va.Arena())
    error = KeyError("pending")
    try:
        probe.fail_around_cold_calls(error)
    except KeyError as caught:
        assert caught is error and caught.__context__ is None
    else:
        raise AssertionError


def a_failure_raises_the_error_behind_it_once():
    probe.open(va.Arena(commit_limit="4MiB"))
    with raises(va.CommitLimitError, "the commit limit of 4 MiB"):
        probe.grow((0, 1_000_000))
    with raises(va.CommitLimitError, "MPS_RES_COMMIT_LIMIT"):
        probe.raise_result(7)
    with raises(va.CommitLimitError, "the commit limit of 4 MiB"):
        probe.grow((0, 1_000_000))


def each_result_has_an_exception():
    kinds = [SystemError, va.Error, va.ResourceError, MemoryError, va.Error, NotImplementedError]
    for result, kind in enumerate([*kinds, OSError, va.CommitLimitError, ValueError, SystemError]):
        try:
            probe.raise_result(result)
        except Exception as error:
            assert type(error) is kind and not isinstance(error.__cause__, Exception)


def ctrl_c_in_an_allocation_reaches_the_program():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    arena, armed = probe.open(va.Arena()), []
    _around_each_slow_path(arena, lambda: armed and signal.raise_signal(armed.pop()))
    for release_gil in (False, True):  # an extension that checks for signals
        armed.append(signal.SIGINT)
        with raises(KeyboardInterrupt):
            probe.hoard(release_gil)
        collect(arena)
    armed.append(signal.SIGINT)
    with raises(KeyboardInterrupt):  # and one that does not
        probe.grow((0, 500_000))
        time.sleep(0)
    assert probe.length(0) == 500_000
    arena.verify()


def wrong_arguments_are_refused():
    with raises(TypeError, "expected a vmarena.Arena, not int"):
        probe.open(3)
    arena = probe.open(va.Arena())
    holder = probe.holder("x")
    assert probe.wrap(va.address(holder)) == holder
    assert probe.wrap(0) is probe.unbox(0) is None
    for address in (va.address(holder) + 8, id(holder)):
        with raises(ValueError, "No object"):
            probe.wrap(address)
    with raises(ValueError, "not a box"):
        probe.unbox(va.address(holder))
    with raises(TypeError, "must be a handle"):
        probe.held(None)
    with raises(TypeError, "expected a vmarena.Pool, not Arena"):
        probe.node_in_pool(arena)


# ---- Closing ----


def closing_the_arena_under_an_extension_gives_errors():
    for tracker in ("auto", "cards"):
        arena = probe.open(va.Arena(tracker=tracker))
        with raises(va.ClosedError):
            in_thread(probe.carry_on_after, arena.close)
        for call, argument in (probe.holder, 1), (probe.wrap, 8), (probe.grow, (0, 1)):
            with raises(va.ClosedError):
                call(argument)
        probe.close(None)
        with raises(va.ClosedError):
            probe.open(arena)
    arena = va.Arena()
    with raises(va.ClosedError):
        probe.borrow((arena, arena.close))


def closing_a_manual_pool_under_an_extension_gives_errors():
    pool = va.Pool(va.Arena(), "MVFF")
    with raises(va.ClosedError, "pool has been closed"):
        probe.alloc_around((pool, pool.close))


def closing_the_arena_under_threads_without_the_gil_gives_errors():
    arena = probe.open(va.Arena())

    def hoard():
        with raises(va.ClosedError):
            probe.hoard(True)

    def close():
        while arena.collections < 5:
            time.sleep(0.001)
        arena.close()

    in_threads(hoard, hoard, close)


def a_closed_arena_gives_its_memory_back_when_c_has_destroyed_what_it_made():
    arena = probe.open(va.Arena())
    probe.grow((0, 1_000_000))
    arena.close()
    before = psutil.Process().memory_info().rss
    probe.close(None)
    assert psutil.Process().memory_info().rss < before - 30 * MIB


def destroying_a_pool_closes_the_handles_into_it():
    arena, payload = probe.open(va.Arena()), Thing()
    gone, kept = weakref.ref(payload), arena.array(int, [7])
    holder = in_thread(probe.holder, payload)
    del payload
    probe.close(None)
    with raises(va.ClosedError, "pool has been closed"):
        probe.held(holder)
    arena.array(kept.__class__, 100_000)
    collect(arena)
    assert gone() is None and kept[0] == 7


def formats_and_pools_go_both_ways():
    arena = probe.open(None)
    format, pool = probe.format_and_pool(None)
    assert pool.kind is va.PoolClass.AMC and probe.is_own_format(format)
    with va.Pool(arena, "AMS", format) as own:
        assert own.total_size == 0
        made = probe.node_in_pool(own)
        collect(arena)
        assert own.total_size > 0 and probe.held(made) is None
    with raises(va.ClosedError):
        probe.node_in_pool(own)


# ---- Python objects that a C format holds ----


def _cycle(references):
    """A handle for a native object that holds a closure and a __dict__, which hold the handle."""
    thing = Thing()
    thing.name, thing.answer = "whole", lambda: thing.name
    thing.holder = probe.holder(thing)
    references.append(weakref.ref(thing))
    return thing.holder


def a_held_object_lives_as_long_as_its_holder():
    arena, payload = probe.open(va.Arena()), Thing()
    reference, holder = weakref.ref(payload), in_thread(probe.holder, payload)
    del payload
    in_thread(probe.churn, 2)
    assert probe.held(holder) is reference() is not None
    del holder
    collect(arena)
    assert reference() is None


def a_cycle_through_a_held_object_is_freed():
    arena, references = probe.open(va.Arena()), []
    kept = in_thread(lambda: [_cycle(references) for _ in range(200)][-1])
    collect(arena)
    assert [reference() is not None for reference in references] == [False] * 199 + [True]
    assert probe.held(kept).answer() == "whole"


def a_cycle_is_left_whole_while_only_a_c_stack_holds_it():
    arena, references = probe.open(va.Arena()), []

    def meanwhile():
        for _ in range(3):
            collect(arena), gc.collect(), in_thread(collect, arena)
        assert references[0]() is not None and references[1]() is None

    def make():
        return in_thread(lambda: [_cycle(references), _cycle(references)][0])

    thing = in_thread(probe.keep_on_stack, (make, meanwhile))
    assert thing.answer() == "whole" and probe.held(thing.holder) is thing
    del thing
    collect(arena)
    assert references[0]() is None


def a_c_threads_collection_runs_a_del_that_allocates():
    """PythonCall.jl#201"""
    arena, calls = probe.open(va.Arena()), []

    class Allocates:
        def __del__(self):
            arena.release()
            has_gil = ctypes.pythonapi.PyGILState_Check()
            from_another_thread = in_thread(lambda: len(arena.array(int, MIB)))  # needs each lock
            probe.grow((0, 100_000))
            calls.append((threading.get_ident(), has_gil, from_another_thread))

    in_thread(lambda: probe.holder(Allocates()) and None)
    assert not calls
    for _ in range(2):
        probe.collect_in_c_thread(None)
    ((thread, *rest),) = calls
    assert thread != threading.get_ident() and rest == [1, MIB]
    assert probe.length(0) == 100_000
    arena.verify()
