#include "control/refill.h"
#include "allocate/frames.h"
#include "allocate/manual.h"
#include "allocate/packing.h"
#include "control/costs.h"
#include "control/pause.h"
#include "heap/patterns.h"
#include "trace/dangling.h"
#include "trace/major.h"

/* At the limit. Minors of a tiny nursery thrash, but less than the full collections that would
 * follow once it had run out of blocks. */
static bool is_worth_emptying(vm_space *space, size_t size) {
    vm_arena *arena = space->arena;
    return arena->figures.young >= arena->plan.nursery_min ||
           (arena->figures.young && is_born_young(space) && !has_blocks(arena, size));
}

/* Pause if the allowance is spent, and keep enough budget to copy the whole nursery. At the limit
 * that shrinks the nursery instead. */
static size_t before_refill(vm_point *point, size_t size, const os_context *context) {
    vm_space *space = point->space;
    vm_arena *arena = space->arena;
    const vm_figures *figures = &arena->figures;
    const vm_plan *plan = &arena->plan;
    if (arena->postponement >= size) {
        arena->postponement = 0;
        return VMK_NEEDS_NOTHING;
    }
    size_t to_copy = may_flip(arena) ? smaller(figures->young, plan->nursery_max) : 0;
    bool cramped = figures->budget < plan->reserve + to_copy + size;
    bool due = point->is_for_tables
                   ? arena->for_tables >= 2 * plan->nursery_max
                   : arena->since_minor > 0 &&
                         arena->since_minor + (size > BLOCK_SIZE ? size : 0) >= arena->allowance;
    if (may_flip(arena) && (due || major_is_behind(arena) || packing_wants_minor(arena) ||
                            (cramped && plan->at_limit && is_worth_emptying(space, size)))) {
        size_t need = pause_for_allocation(arena, context);
        if (need)
            return need;
    } else if (cramped && !plan->at_limit) {
        return VMK_NEEDS_BUDGET;
    }
    return arena->wants_review ? VMK_NEEDS_REVIEW : VMK_NEEDS_NOTHING;
}

/* Reserve `size` bytes at the point's `init`, or say what Python must supply first. With no context
 * the caller is Python, which makes any pause itself. */
size_t point_reserve(vm_point *point, size_t size, const os_context *context) {
    vm_space *space = point->space;
    vm_arena *arena = space->arena;
    dangling_clear_if_any(arena);
    if (space->flags & VMK_FRAMED)
        return frames_reserve(point, size) ? VMK_NEEDS_NOTHING : VMK_NEEDS_BUDGET;
    if (space->flags & VMK_MANUAL) { /* each reservation is one allocation */
        char *base = manual_alloc(space, size, arena->plan.reserve);
        if (base)
            point->shared = (mps_ap_s){base, base + size, base + size};
        return base ? VMK_NEEDS_NOTHING : VMK_NEEDS_BUDGET;
    }
    if (point_hop(point, size))
        return VMK_NEEDS_NOTHING;
    char *init = (char *)round_up((uintptr_t)point->shared.init, GRAIN);
    bool may_go_on = point->block && !point->trapped &&
                     (arena->since_minor < arena->allowance || !may_flip(arena));
    if (may_go_on && init <= room_end(point) && size <= (size_t)(room_end(point) - init)) {
        point->shared.init = init;
    } else {
        if (is_packed(arena, size))
            point_note_unfinished(point);
        leave_buffer(point);
        size_t need = before_refill(point, size, context);
        if (need)
            return need;
        if (arena->costs->is_unprepared) /* other threads run, but no write of theirs matters yet */
            costs_prepare(arena, SIZE_MAX);
        if (!take_buffer(point, size) &&
            !(arena->plan.at_limit && take_back_stretches(arena) && take_buffer(point, size)))
            return VMK_NEEDS_BUDGET;
    }
    init = point->shared.init;
    size_t granted = (size_t)(room_end(point) - init);
    /* What is granted counts as allocated, so under stress a change of point brings a pause. But
     * not the first, as a client may make a few objects before it has made their roots. */
    if (is_loose(space))
        granted = size;
    else if (arena->plan.stress && may_flip(arena))
        granted = smaller(granted, larger(size, arena->figures.flips ? arena->allowance : 0));
    *(point->is_for_tables ? &arena->for_tables : &arena->since_minor) += granted;
    if (UNLIKELY(point->pause_delay)) {
        arena->least_allowance =
            larger(arena->least_allowance, arena->since_minor + point->pause_delay);
        arena->allowance = larger(arena->allowance, arena->least_allowance);
    }
    point->shared.alloc = init + size;
    point->shared.limit = init + granted;
    return VMK_NEEDS_NOTHING;
}

bool point_commit(vm_point *point) {
    bool whole = point->shared.limit != NULL;
    if (whole)
        point->shared.init = point->shared.alloc;
    else
        point_fail_commit(point);
    return whole;
}

/* A __del__ may close a point, or its arena, just after Python has seen that it is open. */
static bool lock_if_usable(vm_point *point) {
    if (!arena_lock_if_open(point->space->arena))
        return false;
    if (point->signature != VMK_POINT_SIGNATURE)
        arena_unlock(point->space->arena);
    return point->signature == VMK_POINT_SIGNATURE;
}

/* The protocol for a Python AllocationPoint, whose thread a flip does not stop. */
size_t vmk_reserve(vm_point *point, size_t size) {
    if (!lock_if_usable(point))
        return VMK_NEEDS_REVIEW;
    size_t result = point_reserve_quickly(point, size, NULL);
    result = result ? result : (size_t)point->shared.init;
    arena_unlock(point->space->arena);
    return result;
}

size_t vmk_commit(vm_point *point) {
    if (!lock_if_usable(point))
        return false;
    bool whole = point_commit(point);
    arena_unlock(point->space->arena);
    return whole;
}

char *lane_refill(vm_lane *lane, size_t rank, size_t size, size_t *need) {
    vm_arena *arena = lane->arena;
    vm_point *point = &lane->points[rank - 1];
    if (!lane->has_arena) {
        lane_unlock(lane);
        lane_lock_with_arena(lane);
    }
    *need = VMK_NEEDS_BUDGET;
    if (arena->signature == ARENA_SIGNATURE && arena->struct_spaces[rank]) {
        if (!point->space) {
            point->space = arena->struct_spaces[rank];
            point->is_for_handles = true;
            list_append(&arena->lists[VMK_POINTS], &point->link);
        }
        *need = point_reserve_quickly(point, size, NULL);
    }
    if (!*need)
        return point->shared.init;
    lane_unlock(lane);
    return NULL;
}

size_t vmk_alloc(void **result, vm_space *space, size_t size) {
    if (!arena_lock_unless_closed(space->arena))
        return VMK_NEEDS_BUDGET;
    dangling_clear_if_any(space->arena);
    bool is_open = space->signature == VMK_SPACE_SIGNATURE;
    void *base =
        is_open ? manual_alloc(space, fenced_size(space, size), space->arena->plan.reserve) : NULL;
    if (base)
        *result = space->patterns ? patterns_fence(space, base, size) : base;
    arena_unlock(space->arena);
    return base ? VMK_NEEDS_NOTHING : VMK_NEEDS_BUDGET;
}

const char *vmk_free(vm_space *space, void *address, size_t size) {
    if (!arena_lock_unless_closed(space->arena))
        return NULL;
    const char *problem = manual_free(space, address, size);
    arena_unlock(space->arena);
    return problem;
}
