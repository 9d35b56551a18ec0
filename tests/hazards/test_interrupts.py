import sys

import pytest
from support.scripts import cases_of, run_script

WITH_TIMERS = (
    "signals_in_a_storm_of_allocation",
    "a_signal_handler_may_use_the_arena_or_is_told_why_not",
)


@pytest.mark.parametrize("case", cases_of("interrupting"))
def test_interruption(case):
    if sys.platform == "win32" and case in WITH_TIMERS:
        pytest.skip("Windows has no interval timers")
    assert not run_script("interrupting", case).stderr
