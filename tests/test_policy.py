"""How much budget Python hands the kernel at a time."""

import pytest

from vmarena.collector import policy
from vmarena.kernel.records import Figures, Plan

GIB = 1 << 30
UNLIMITED = policy.Circumstances(1 << 46, 1 << 46, has_tracker=True)


def step_at(size, for_c):
    plan, figures = Plan(), Figures(live=size, kept=size, occupied=size, old=size)
    policy.fill_plan(plan, figures, UNLIMITED)
    least = policy.least_budget(plan, figures, 0)
    return policy.next_budget(plan, figures, 0, for_c) - least, policy.top_up(plan, figures)


@pytest.mark.parametrize("for_c", [False, True])
def test_the_budget_grows_with_the_heap_but_by_a_bounded_step(for_c):
    small, large, huge = (step_at(size, for_c) for size in (GIB // 16, 8 * GIB, 800 * GIB))
    assert all(0 < less < more <= GIB for less, more in zip(small, large, strict=True))
    assert large == huge


def test_a_worker_draws_by_a_bounded_step_too():
    assert max(rung.step for rung in policy.ladder(UNLIMITED, stress=0)) <= GIB
