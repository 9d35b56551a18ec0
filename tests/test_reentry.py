"""Python's collector may run a __del__ in the middle of any call, and that may use an arena."""

import gc
import sys
import threading

from support.programs import TIMEOUT
from support.samples import Node

import vmarena as va


def with_a_del_everywhere(last_words, work):
    """At each call and return in `work` where Python's collector could start."""

    def profile(frame, event, argument):
        if gc.isenabled():
            last_words()

    try:
        sys.setprofile(profile)
        work()
    finally:
        sys.setprofile(None)


def ends_in_another_thread(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(TIMEOUT / 10)
    return not thread.is_alive()


def test_a_del_is_never_told_that_the_arena_is_busy(arena):
    roots = []
    with_a_del_everywhere(lambda: roots.append(arena.area_root(bytearray(8))), arena.clamp)
    assert len(roots) > 5 and arena.state is va.State.CLAMPED


def test_a_del_may_wait_for_an_arena_that_another_thread_is_using(arena):
    ended = []
    with va.Arena() as other:
        with_a_del_everywhere(
            lambda: all(ended) and ended.append(ends_in_another_thread(other.clamp)), arena.clamp
        )
    assert len(ended) > 5 and all(ended)


def test_a_class_that_is_being_defined_does_not_hold_up_closing(arena):
    class Waiting:
        def __index__(self):
            return int(ends_in_another_thread(arena.close))

    node = arena.new(Node)

    class Late(va.Struct):
        has_ended: int = Waiting()

    with va.Arena() as other:
        assert other.new(Late).has_ended and "closed" in repr(node)
