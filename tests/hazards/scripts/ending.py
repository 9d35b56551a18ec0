"""The interpreter's end. Each case prints "done" from as late as it can."""

import atexit
import ctypes
import os
import sys
import threading
import time
import warnings

earlier_exit_functions = []
atexit.register(lambda: [function() for function in earlier_exit_functions])

from common import Node, case, check_list, collect, main, make_list, shared_with_c, start, step  # noqa: E402

import vmarena as va  # noqa: E402

kept = []


class LastUser:
    def __init__(self, arena):
        self.arena, self.head = arena, make_list(arena, 100)

    def __del__(self):
        fresh = make_list(self.arena, 100)
        collect(self.arena)
        check_list(self.head, 100)
        check_list(fresh, 100)
        os.write(1, b"done")


def leave_for_the_end(value):
    """Daemon threads' frames would keep this module's globals for ever."""
    module = sys.modules["left_for_the_end"] = type(os)("left_for_the_end")
    module.value = value


@case
def with_open_arenas_and_all_that_they_hold():
    arena = shared_with_c()
    kept.extend(
        [arena.array(float, 10).buffer, arena.thread_root(), va.ClientArena(bytearray(1 << 20))]
    )
    arena.scan_root(lambda state: None)
    arena.finalize(arena.new(Node), id)
    arena.start_collect()
    leave_for_the_end(LastUser(arena))


@case
def while_daemon_threads_allocate_and_collect():
    arena, running = shared_with_c(), threading.Semaphore(0)
    leave_for_the_end(LastUser(arena))

    warnings.filterwarnings("ignore", "The arena has doubled")  # parked, before each release()

    def for_ever(work):
        step("attach")
        while True:
            work()
            running.release()

    start(for_ever, lambda: collect(arena), daemon=True)
    start(for_ever, lambda: check_list(make_list(arena, 100), 100), daemon=True)
    start(for_ever, lambda: step("make_garbage", 1 << 20), daemon=True)
    start(for_ever, lambda: va.Arena().close(), daemon=True)
    for _ in range(20):
        running.acquire()


@case
def while_c_threads_allocate_and_call_python():
    leave_for_the_end(LastUser(shared_with_c()))
    for name in ("start_allocating", "start_calling_python", "start_calling_python"):
        step(name)


@case
def when_an_earlier_exit_function_waits_for_threads_that_use_the_arena():
    kept.append(shared_with_c())
    step("start_calling_python")
    earlier_exit_functions.append(lambda: step("join_workers"))
    earlier_exit_functions.append(lambda: os.write(1, b"done"))


@case
def when_c_joins_its_threads_after_python_has_gone():
    leave_for_the_end(LastUser(shared_with_c()))
    step("join_workers_at_exit")
    step("start_calling_python")


@case
def when_c_destroys_things_after_the_packages_modules_were_emptied():
    kept.append(shared_with_c())
    step("make_garbage", 8 << 20)
    run = ctypes.CDLL(os.environ["STEPS"]).vmarena_run
    argv = (ctypes.c_char_p * 3)(b"steps", b"destroy_everything")
    arguments = ctypes.c_void_p(va.kernel.library.kernel.table()), 2, argv

    class Extension:
        def __del__(self, write=os.write):
            write(1, b"done" if run(*arguments) == 0 else b"failed")

    time.extension = Extension()  # a module imported earlier is emptied later


if __name__ == "__main__":
    main()
