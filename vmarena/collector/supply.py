"""Answering the kernel when an allocation needs Python. The caller has the heap exclusively."""

from ..checks import pretty_size, round_up
from ..errors import CommitLimitError, ResourceError
from ..kernel.constants import (
    APPEAL_COLLECTED,
    APPEAL_SHORTAGE,
    BLOCK_SIZE,
    NEEDS_BUDGET,
    NEEDS_PAUSE,
    NEEDS_REVIEW,
)
from ..kernel.library import kernel
from ..memory import credit
from . import policy
from .control import Control, State

_MOST_RETRIES = 64
_ADVICE = {
    State.UNCLAMPED: "A full collection freed too little: drop some objects, or raise the limit.",
    State.CLAMPED: "The arena is clamped, so nothing was collected: call release().",
    State.PARKED: "The arena is parked, so nothing was collected: call release().",
}


def supply(control: Control, need: int, space: int, size: int, context: int, for_c: bool) -> None:
    """Do what lets an allocation of `size` bytes in `space` go on, or raise."""
    if need == NEEDS_PAUSE and control.is_held_up:
        kernel.postpone(control.heap.address, size)
    elif need == NEEDS_PAUSE:
        control.pause(context)
        if control.stress:
            control.review()
    elif need == NEEDS_REVIEW:
        _review(control, for_c)
    elif need == NEEDS_BUDGET:
        interruptions = control.heap.interruptions
        try:
            _find_room(control, space, size, context, for_c)
            if control.heap.interruptions == interruptions:
                control.retries = 0
        except (CommitLimitError, ResourceError):
            # A __del__ or a signal handler may have spoiled the search. The kernel will ask again.
            is_spoiled = control.heap.interruptions > interruptions
            control.retries = control.retries + 1 if is_spoiled else _MOST_RETRIES
            if control.retries >= _MOST_RETRIES:
                control.retries = 0
                raise


def supply_first(control: Control) -> None:
    """While C has the GIL anyway: as much as its first allocation would ask for, if that may be
    kept as spare."""
    ledger, figures = control.heap.ledger, control.heap.figures()
    if not figures.budget and not figures.allocated and ledger.spare_limit >= policy.FIRST_BUDGET:
        ledger.supply(policy.FIRST_BUDGET)


def hear_appeals(control: Control, appeals: int, shortage: int) -> bool:
    """Do what workers could not. True if one that failed to get `shortage` bytes now has them."""
    ledger = control.heap.ledger
    if appeals & APPEAL_COLLECTED:
        control.shrink()
    chunks, budget = len(ledger.chunks), control.heap.figures().budget
    credit.extend(ledger)
    if not appeals & APPEAL_SHORTAGE:
        return False
    control.ease()
    _grow(control, shortage, for_c=True)
    has_grown = len(ledger.chunks) > chunks or control.heap.figures().budget > budget
    return (has_grown or shortage > BLOCK_SIZE) and not control.plan.at_limit


def _review(control: Control, for_c: bool) -> None:
    """After a major: shrink the budget to the new plan, or top it up to save the kernel a call."""
    figures = control.review()
    most = policy.most_budget(control.plan, figures)
    if control.state is State.UNCLAMPED and figures.budget > 2 * most:
        control.heap.ledger.reclaim(most)
        control.ease()
    elif for_c and not control.plan.at_limit and (more := policy.top_up(control.plan, figures)):
        control.heap.ledger.supply(more)


def _grow(control: Control, size: int, for_c: bool) -> None:
    ledger, plan = control.heap.ledger, control.plan
    figures = control.review()
    request = round_up(size, BLOCK_SIZE)
    if request > BLOCK_SIZE and not ledger.supply_run(request):
        plan.at_limit = True
    else:
        figures = control.heap.figures()
        wanted = policy.next_budget(plan, figures, request, for_c)
        least = policy.least_budget(plan, figures, request)
        if control.warn_at:  # ask again in time to warn
            left = control.warn_at - figures.old - figures.young - figures.manual
            wanted = max(min(wanted, left + plan.reserve + BLOCK_SIZE), least)
        if not ledger.supply(wanted - figures.budget) and ledger.refusal:
            ledger.supply(least - control.heap.figures().budget)
        plan.at_limit = control.heap.figures().budget < least
    control.review()


def _find_room(control: Control, space: int, size: int, context: int, for_c: bool) -> None:
    heap, plan = control.heap, control.plan

    def has_room() -> bool:
        return bool(kernel.has_room(heap.address, space, size))

    was_at_limit = plan.at_limit
    _grow(control, size, for_c)
    if has_room() or not plan.at_limit or not was_at_limit:
        return  # at the limit the kernel has cheaper ways than a full collection, and tries them
    if control.state is State.UNCLAMPED and size <= heap.ledger.capacity and not control.is_held_up:
        majors = heap.figures().majors
        control.collect_fully(context, desperate=True)
        plan.scavenge = False
        _grow(control, size, for_c)
        figures = heap.figures()
        if figures.manual + figures.occupied > policy.most_occupied(heap.ledger.capacity):
            raise _shortage(control, size)
        has_swept = figures.majors > majors
        if has_room() or (has_swept and (figures.young or figures.old != figures.kept)):
            return  # or other threads took the room, and the next round will free it again
    plan.scavenge = True
    control.review()
    if not has_room():
        raise _shortage(control, size)


def _shortage(control: Control, size: int) -> MemoryError:
    ledger = control.heap.ledger
    advice = _ADVICE[control.state]
    if refusal := ledger.refusal:
        return ResourceError(f"No room for {pretty_size(size)} more. {refusal}", refusal.errno)
    if ledger.commit_limit > 1 << 60:
        return ResourceError(f"{pretty_size(size)} is more memory than a process can have.")
    if control.state is State.UNCLAMPED and control.heap.figures().scan_result:
        advice = "A scanner failed, so all that it might refer to was kept."
    if size > ledger.capacity:
        advice = "It would not fit even in an empty arena: raise the limit."
    return CommitLimitError(
        f"{pretty_size(size)} more would pass the commit limit of "
        f"{pretty_size(ledger.commit_limit)} ({pretty_size(ledger.committed - ledger.spare)} "
        f"in use).\n{advice}"
    )
