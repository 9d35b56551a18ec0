"""How big the heap may grow, when a major starts, its pace, and what is worth compacting.

These functions only compute: control.py acts on what they say.
"""

import ctypes
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..kernel.constants import BLOCK_SIZE
from ..kernel.records import Figures, Plan, Rung

MIB = 1 << 20

FIRST_BUDGET = 256 << 10
MOST_STEP = 512 * MIB  # of budget at a time: the program waits while each block is described
LEAST_NURSERY = 2 * MIB
MOST_NURSERY = 32 * MIB
LEAST_HEADROOM = 8 * MIB  # that the old space may grow between majors
HUGE = 2048 * MIB  # live, beyond which that grows only as the square root
MAJOR_COST = 0.25  # nanoseconds for each byte of headroom, below which memory matters more
PATIENCE = 32  # times as long as a major takes, before another though nothing has grown old
PACE = 6  # bytes marked for each byte allocated during a major
SPARSE_SIXTEENTHS = 12, 15  # how full a block to be emptied may be: as a rule, and at the limit
MARKING_SPEED = 1e9  # bytes a second, until a major has been timed


class Circumstances(NamedTuple):
    capacity: int  # bytes of blocks that the commit limit, or a client's memory, allows
    ceiling: int  # and that the container allows, if that is less
    has_tracker: bool


def reserve(capacity: int) -> int:
    """Budget that only the collector may use, so that a full heap can still be compacted."""
    if capacity < 16 * BLOCK_SIZE:
        return 0
    return min(max(capacity // 128 // BLOCK_SIZE, 1) * BLOCK_SIZE, 2 * MIB)


def _headroom(figures: Figures) -> int:
    """A little more than is live, or down to a third of that where majors are cheap."""
    live: int = figures.live
    repays_major = int(figures.major_time / MAJOR_COST) or live
    most = math.isqrt(live * HUGE) if live > HUGE else live + min(live // 2, 12 * MIB)
    return max(min(repays_major, most), min(live // 3, HUGE), LEAST_HEADROOM)


def fill_plan(plan: Plan, figures: Figures, given: Circumstances) -> None:
    live, kept = figures.live, figures.kept
    room = max(given.ceiling - figures.manual - figures.occupied, 0)
    headroom = plan.headroom = min(
        _headroom(figures), max(room // 2, given.ceiling // 32, BLOCK_SIZE)
    )
    plan.patience = PATIENCE if live > 4 * LEAST_HEADROOM else 0  # or there is little to gain
    # While majors find about this much live, this plan is still the one that would be made.
    slack = min(max(live // 4, LEAST_HEADROOM), room // 8)
    plan.live_low, plan.live_high = max(live - slack, 0), live + slack
    plan.reserve = reserve(given.capacity) if given.capacity < 1 << 60 else 2 * BLOCK_SIZE
    plan.most_waste = max(given.ceiling // 64, BLOCK_SIZE)

    # The kernel sizes the nursery by cost. An untracked minor scans the whole old space.
    most = max(MOST_NURSERY, max(figures.old, kept) // 2)
    fits = max(room // 4, given.ceiling // 64, BLOCK_SIZE)
    plan.nursery_max = min(most, fits)
    plan.nursery_min = min(LEAST_NURSERY, max(given.ceiling // 64, BLOCK_SIZE), plan.nursery_max)
    # Slices shorten no pause if each must begin by scanning the whole old space.
    spare_room = max(room - headroom, BLOCK_SIZE)
    plan.pace = 16 * max(PACE, min(2 * live // spare_room, 1024)) if given.has_tracker else 0


def _growth_since_major(figures: Figures) -> int:
    return int(max(figures.promoted, figures.old - figures.kept))


def is_major_due(plan: Plan, figures: Figures) -> bool:
    return bool(_growth_since_major(figures) >= plan.headroom)


def is_major_overdue(plan: Plan, figures: Figures) -> bool:
    return bool(_growth_since_major(figures) >= 2 * plan.headroom)


def least_budget(plan: Plan, figures: Figures, request: int) -> int:
    """Below this the kernel turns to Python."""
    least: int = plan.reserve + min(figures.young, plan.nursery_max) + request + BLOCK_SIZE
    return least


def next_budget(plan: Plan, figures: Figures, request: int, for_c: bool) -> int:
    """Budgets grow geometrically, and faster for C, where asking may mean waiting for the GIL.
    Committed memory that is never touched costs no RAM."""
    in_use: int = figures.young + figures.old + figures.manual
    step = max(in_use, 28 * MIB if for_c and in_use else FIRST_BUDGET)
    return least_budget(plan, figures, request) + min(step, max(in_use // 2, 128 * MIB), MOST_STEP)


def most_budget(plan: Plan, figures: Figures) -> int:
    """More than this will not be used before the next major ends."""
    most: int = plan.headroom + figures.live // 2 + 2 * plan.nursery_max
    return most


def top_up(plan: Plan, figures: Figures) -> int:
    """What to add to a low budget unasked, to save C a wait for the GIL."""
    wanted = min(most_budget(plan, figures), MOST_STEP)
    return int(wanted - figures.budget) if figures.budget < wanted // 4 else 0


def evacuation(blocks: Sequence[int], old: int, desperate: bool) -> tuple[int, int] | None:
    """From the count of blocks at each sixteenth of fullness: the most that a block to be emptied
    may hold and the bytes to copy in all, or None if too little would be gained."""
    sixteenths = SPARSE_SIXTEENTHS[desperate]
    copied = sum(count * (i + 1) * BLOCK_SIZE // 16 for i, count in enumerate(blocks[:sixteenths]))
    gain = sum(blocks[:sixteenths]) * BLOCK_SIZE - copied
    if gain < max(BLOCK_SIZE, old // (128 if desperate else 16)):
        return None
    return sixteenths * BLOCK_SIZE // 16, copied


def most_occupied(capacity: int) -> int:
    """After a full collection, more than this leaves so little that going on would be thrashing."""
    return capacity - reserve(capacity) - capacity // 64


def major_seconds(figures: Figures) -> float:
    """What a major would take now."""
    size = figures.old + figures.young
    if figures.live < MIB:
        return float(size / MARKING_SPEED)
    return float(figures.major_time / 1e9 * max(size / figures.kept, 1))


def stress_interval(figures: Figures, rate: int) -> int:
    """Bytes between pauses under VMARENA_STRESS. Each is verified, so they thin out in time."""
    interval: int = min(max(figures.allocated // 64, 1024), max(64 << 10, figures.old // 8))
    return rate * interval // 64 * 64


def ladder(given: Circumstances, stress: int) -> "ctypes.Array[Rung]":
    """The plan for each size that the heap may reach, for workers, which cannot ask for it."""
    shift = max(given.ceiling.bit_length() - 6, 0)  # so that few different ladders are ever made
    ceiling = min(given.ceiling >> shift << shift, 1 << 47)
    return _ladder(Circumstances(ceiling, ceiling, given.has_tracker), stress)


@functools.cache
def _ladder(given: Circumstances, stress: int) -> "ctypes.Array[Rung]":
    """The rungs are closer where little is live, and again where little room is left."""
    rungs, plan, live = [], Plan(), 0
    while True:
        figures = Figures(live=live, kept=live, occupied=live, old=live, allocated=1 << 60)
        fill_plan(plan, figures, given)
        if stress:
            plan.nursery_min = plan.nursery_max = stress_interval(figures, stress)
        step = next_budget(plan, figures, 0, for_c=True) - least_budget(plan, figures, 0)
        rise = min(max(live // 2, LEAST_HEADROOM), (given.ceiling - live) // 4)
        live += max(rise, given.ceiling // 64 if rise < live // 2 else 0, BLOCK_SIZE)
        rungs.append(
            Rung(
                live,
                plan.nursery_min,
                plan.nursery_max,
                plan.headroom,
                plan.patience,
                plan.pace,
                step,
            )
        )
        if live >= given.ceiling:
            rungs[-1].live = 1 << 62
            return (Rung * len(rungs))(*rungs)
