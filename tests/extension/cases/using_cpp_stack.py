from stacks import Stack
from tools import collect, in_thread, raises

import vmarena as va


def a_root_keeps_and_follows_its_object_until_it_is_destroyed():
    arena = va.Arena()
    empty = Stack(arena)
    stack = in_thread(empty.copy)
    in_thread(list, map(stack.push, range(1000)))
    copy = in_thread(stack.copy)
    del stack
    collect(arena)
    assert len(list(arena.walk())) == 1000
    assert in_thread(list, iter(copy.pop, 400)) == list(range(999, 400, -1))
    collect(arena)
    assert len(list(arena.walk())) == 400
    del copy
    collect(arena)
    assert not list(arena.walk())
    del empty
    assert not arena._heap.borrowers


def failures_become_pythons_exceptions():
    with raises(TypeError, "expected a vmarena.Arena"):
        Stack(1)
    arena = va.Arena()
    stack = Stack(arena)
    arena.commit_limit = arena.committed
    with raises(va.CommitLimitError, "would pass the commit limit of"):
        while True:
            stack.push(0)
    arena.close()
    with raises(va.ClosedError):
        stack.pop()
