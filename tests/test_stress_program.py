"""Short runs of tests/c/stress.c. For long ones, see .ci/sanitize."""

import pytest
from support.forked import fork_c
from support.programs import cases_in


def figures_of(case, seed, operations, **options):
    words = fork_c("stress", case, seed, operations, **options).stdout.split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=True))


@pytest.mark.parametrize("case", cases_in("stress"))
def test_three_threads_rewire_old_objects_during_majors(case):
    figures = figures_of(case, 1, 6000)
    assert figures["minors_in_majors"] > 0 and figures["finalized"] > 0


def test_a_correct_program_survives_stress_mode():
    assert figures_of("rewiring", 2, 100, env={"VMARENA_STRESS": "32"})["flips"] > 20
