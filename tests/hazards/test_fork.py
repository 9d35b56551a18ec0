import multiprocessing

import pytest
from support.programs import EMULATOR
from support.scripts import cases_of, posix_only, run_script


@posix_only
@pytest.mark.parametrize("case", cases_of("forking"))
def test_fork(case):
    run_script("forking", case)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_multiprocessing_works_beside_a_busy_arena(method):
    if EMULATOR == "qemu" and method == "fork":
        pytest.skip("QEMU 7 aborts when a child forked beside another thread starts a thread")
    run_script("forking", "multiprocessing_works_beside_a_busy_arena", method)
