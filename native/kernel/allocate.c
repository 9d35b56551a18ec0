/* Refilling allocation points, and trapping them at a flip. */
#include "kernel.h"

/* Make the objects committed so far RECORDED. What follows a trap was never committed. */
void point_record(vm_point *point) {
    if (!point->block || point->trapped)
        return;
    char *init = (char *)round_up((uintptr_t)point->shared.init, GRAIN);
    if (init <= point->recorded)
        return;
    vm_arena *arena = point->space->arena;
    block_record(point->block, point->recorded, init);
    if (point->block->state == BLOCK_OLD) {
        if (point->space->rank != VMK_LEAF)
            tracking_dirty_cards(
                arena, point->block,
                point->block->shape != SHAPE_SMALL
                    ? ALL_CARDS
                    : bit_span(grain_of(point->recorded) / 64, grain_of(init - 1) / 64));
        arena->figures.promoted += (size_t)(init - point->recorded);
    }
    arena->figures.allocated += (size_t)(init - point->recorded);
    point->recorded = init;
}

static void let_go(vm_point *point) {
    vm_block *block = point->block;
    point->block = NULL;
    block->held = false;
    if (block->state == BLOCK_IDLE)
        blocks_free(point->space->arena, block);
    else if (block->state == BLOCK_OLD)
        gaps_offer(block);
}

/* Only for the point's owner, who is then known not to be writing in the tail. */
void point_release(vm_point *point) {
    point_record(point);
    if (point->block)
        let_go(point);
    point->shared = (mps_ap_s){NULL, NULL, NULL};
    point->trapped = false;
}

/* The owner may be stopped between the limit test and the bump, so a tail stays its own (HELD). */
void point_trap(vm_point *point) {
    if (!point->block || point->trapped)
        return;
    point_record(point);
    point->trapped = true;
    point->shared.limit = NULL;
    if (point->recorded >= point->end)
        let_go(point);
}

static bool is_born_young(const vm_space *space) {
    return space->flags & VMK_MOVES;
}

static bool has_blocks(vm_arena *arena, size_t size) {
    size_t budget = arena->figures.budget, reserve = arena->plan.reserve;
    return budget >= reserve && budget - reserve >= size && blocks_available(arena, size);
}

/* New objects go in the gaps of old blocks if they never move, if they would be promoted anyway,
 * or as a last resort. */
static bool find_gap(vm_space *space, size_t size, vm_range *gap) {
    vm_arena *arena = space->arena;
    if (arena->plan.scavenge && !has_blocks(arena, size))
        return gaps_find(space, size, true, gap);
    return (!is_born_young(space) || nursery_is_bypassed(arena)) &&
           gaps_find(space, size, false, gap);
}

size_t vmk_has_room(vm_arena *arena, vm_space *space, size_t size) {
    vm_range gap;
    arena_lock(arena);
    bool room = has_blocks(arena, round_up(size, BLOCK_SIZE)) ||
                (space && !(space->flags & VMK_MANUAL) && find_gap(space, size, &gap));
    arena_unlock(arena);
    return room;
}

static void set_buffer(vm_point *point, vm_range buffer) {
    point->block = buffer.block;
    point->shared.init = point->recorded = buffer.base;
    point->end = buffer.limit;
}

static bool take_buffer(vm_point *point, size_t size) {
    vm_space *space = point->space;
    vm_arena *arena = space->arena;
    vm_range buffer;
    if (find_gap(space, size, &buffer)) {
        gaps_take(buffer.block);
        if (!buffer.block->lifted && space->rank != VMK_LEAF)
            tracking_lift(arena, buffer.block, 1);
    } else {
        if (!has_blocks(arena, round_up(size, BLOCK_SIZE)))
            return false;
        vm_block *head =
            blocks_take(arena, space, size, is_born_young(space) ? BLOCK_YOUNG : BLOCK_OLD);
        buffer = (vm_range){head->base, head->base + larger(size, BLOCK_SIZE), head};
    }
    buffer.block->held = true;
    set_buffer(point, buffer);
    return true;
}

/* Gaps can be as small as one object, so going on to the next in the same block must be quick. */
static bool take_next_gap(vm_point *point, size_t size) {
    vm_range gap;
    if (point->block->state != BLOCK_OLD || point->block->shape != SHAPE_SMALL)
        return false;
    point_record(point);
    point->block->sought = (uint16_t)(point->recorded - point->block->base);
    if (size > BLOCK_SIZE || !gaps_next_in(point->block, size, &gap))
        return false;
    set_buffer(point, gap);
    return true;
}

/* Pause if the allowance is spent, and keep enough budget to copy the whole nursery. At the limit
 * that shrinks the nursery instead, down to a size below which minors would only thrash. */
static size_t before_refill(vm_arena *arena, size_t size, const os_context *context) {
    const vm_figures *figures = &arena->figures;
    const vm_plan *plan = &arena->plan;
    size_t to_copy = plan->may_flip ? smaller(figures->young, plan->nursery_max) : 0;
    bool cramped = figures->budget < plan->reserve + to_copy + size;
    bool due = arena->since_minor > 0 &&
               arena->since_minor + (size > BLOCK_SIZE ? size : 0) >= arena->allowance;
    if (plan->may_flip &&
        (due || (cramped && plan->at_limit && figures->young >= plan->nursery_min))) {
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
    if (space->flags & VMK_MANUAL) { /* each reservation is one allocation */
        char *base = manual_alloc(space, size, arena->plan.reserve);
        if (base)
            point->shared = (mps_ap_s){base, base + size, base + size};
        return base ? VMK_NEEDS_NOTHING : VMK_NEEDS_BUDGET;
    }
    char *init = (char *)round_up((uintptr_t)point->shared.init, GRAIN);
    bool may_go_on = point->block && !point->trapped &&
                     (arena->since_minor < arena->allowance || !arena->plan.may_flip);
    if (may_go_on && init <= point->end && size <= (size_t)(point->end - init)) {
        point->shared.init = init;
    } else if (!may_go_on || !take_next_gap(point, size)) {
        point_release(point);
        size_t need = before_refill(arena, size, context);
        if (need)
            return need;
        if (!take_buffer(point, size))
            return VMK_NEEDS_BUDGET;
    }
    init = point->shared.init;
    size_t granted = (size_t)(point->end - init);
    if (is_loose(space))
        granted = size;
    else if (arena->plan.stress && arena->plan.may_flip)
        granted = smaller(granted, larger(size, arena->allowance));
    arena->since_minor += granted;
    point->shared.alloc = init + size;
    point->shared.limit = init + granted;
    return VMK_NEEDS_NOTHING;
}

/* For looking at the heap between flips. Stopping the world makes other threads' objects visible.
 */
void points_record(vm_arena *arena) {
    world_stop(arena);
    FOR_EACH (vm_point, point, &arena->lists[VMK_POINTS])
        point_record(point);
    world_resume();
}

/* The protocol for a Python AllocationPoint, whose thread a flip does not stop. */
size_t vmk_reserve(vm_point *point, size_t size) {
    arena_lock(point->space->arena);
    size_t result = point_reserve_quickly(point, size);
    result = result ? result : (size_t)point->shared.init;
    arena_unlock(point->space->arena);
    return result;
}

size_t vmk_commit(vm_point *point) {
    arena_lock(point->space->arena);
    bool whole = point->shared.limit != NULL;
    if (whole)
        point->shared.init = point->shared.alloc;
    arena_unlock(point->space->arena);
    return whole;
}
