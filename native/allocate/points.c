#include "allocate/points.h"
#include "allocate/frames.h"
#include "allocate/gaps.h"
#include "allocate/packing.h"
#include "heap/budget.h"
#include "heap/cards.h"
#include "heap/recording.h"
#include "heap/tracking.h"

static void record(vm_point *point, char *base, char *limit) {
    vm_arena *arena = point->space->arena;
    base = base > point->recorded ? base : point->recorded;
    if (limit <= base)
        return;
    record_objects(block_from(point->block, base), base, limit);
    if (point->block->state == BLOCK_OLD)
        arena->figures.promoted += (size_t)(limit - base);
    arena->figures.allocated += (size_t)(limit - base);
    point->recorded = limit;
    point->pause_delay = 0;
}

static void record_below(vm_point *point, char *limit) {
    char *origin = point->block->base, *base = origin;
    for (vm_gap *gap = point->gaps;
         gap < point->gaps + point->gap_count && origin + gap->base <= limit; gap++) {
        base = origin + gap->base;
        if (origin + gap->limit < limit)
            record(point, base, origin + gap->filled);
    }
    record(point, base, limit);
}

/* Make the objects committed so far RECORDED. What follows a trap was never committed. */
void point_record(vm_point *point) {
    if (point->block && !point->trapped)
        record_below(point, (char *)round_up((uintptr_t)point->shared.init, GRAIN));
}

/* The owner may be running, and only what it made before `base` is sure to be visible here. */
static bool record_through(vm_point *point, vm_block *block, char *base) {
    char *init = *(void *volatile *)&point->shared.init, *from = point->recorded;
    if (!point->block || point->trapped || base < from || base >= init || base >= point->end ||
        block->space != point->space)
        return false;
    LOAD_FENCE(); /* the gaps that `init` has left are filled in */
    char *origin = point->block->base, *limit = point->gap_count ? NULL : init;
    for (vm_gap *gap = point->gaps; gap < point->gaps + point->gap_count; gap++) {
        if (origin + gap->base <= base && base < origin + gap->limit) {
            from = from > origin + gap->base ? from : origin + gap->base;
            limit = origin + gap->limit < init ? origin + gap->filled : init;
            break;
        }
    }
    while (from < base && base < limit)
        from = object_end(point->space, from);
    if (from != base || base >= limit)
        return false;
    /* A buffer in a stretch is one reservation. */
    record_below(point, point->in_stretch ? (char *)round_up((uintptr_t)init, GRAIN)
                                          : object_end(point->space, base));
    return true;
}

/* If an object that is not yet RECORDED starts at `base`, record it without stopping the world. */
bool points_record_through(vm_arena *arena, vm_block *block, char *base) {
    if (arena->latest_point && record_through(arena->latest_point, block, base))
        return true;
    if (!block->held)
        return false;
    FOR_EACH_FILLING (point, arena) {
        if (record_through(point, block, base)) {
            arena->latest_point = point;
            return true;
        }
    }
    return false;
}

/* Reserve in a later gap. It takes no lock, as waiting for the client's stores to reach memory
 * would cost more than all the rest; so a flip may come between any two of these steps. */
bool point_hop(vm_point *point, size_t size) {
    volatile mps_ap_s *shared = &point->shared;
    vm_gap *from = point->gaps + point->gap, *to = from + 1, *stop = point->gaps + point->gap_count;
    while (to < stop && (size_t)(to->limit - to->base) < size)
        to++;
    if (to >= stop || !shared->limit)
        return false;
    char *origin = point->end - stop[-1].limit;
    from->filled = (uint16_t)((char *)shared->init - origin);
    point->gap = (size_t)(to - point->gaps);
    STORE_FENCE();
    shared->init = origin + to->base;
    shared->alloc = origin + to->base + size;
    shared->limit = origin + to->limit;
    if (!*(volatile size_t *)&point->trapped)
        return true;
    shared->limit = NULL;
    return false;
}

static void let_go(vm_point *point) {
    if (!point->in_stretch)
        block_let_go(point->block);
    else if (!point->stretch.limit) /* it has been narrowed to this buffer */
        stretch_narrow(&point->stretch, NULL, NULL);
    else
        point->stretch.next = point->recorded;
    point->block = NULL;
    point->in_stretch = false;
}

/* Only for the point's owner, who is then known not to be writing in the tail. */
void leave_buffer(vm_point *point) {
    point_record(point);
    if (point->gap_count && !point->trapped)
        gaps_go_on_from(point->block, point->recorded);
    if (point->block)
        let_go(point);
    point->shared = (mps_ap_s){NULL, NULL, NULL};
    point->gap = point->gap_count = 0;
    point->trapped = false;
}

static void stop_filling(vm_point *point) {
    point->unfinished = NULL;
    if (point->filling.next)
        list_remove(&point->filling);
}

void point_release(vm_point *point) {
    frames_trap(point);
    leave_buffer(point);
    stretch_narrow(&point->stretch, NULL, NULL);
    stop_filling(point);
}

/* Keep only the blocks of the stretch that the buffer is in. */
static void narrow_to_buffer(vm_point *point) {
    vm_block *first = point->in_stretch ? point->block : NULL;
    stretch_narrow(&point->stretch, first, first ? block_from(first, point->end - 1) + 1 : NULL);
}

/* A few dozen points can hold all of an arena's room in their stretches. True if any had some. */
bool take_back_stretches(vm_arena *arena) {
    bool any = false;
    FOR_EACH_FILLING (point, arena) {
        any |= point->stretch.limit != NULL;
        narrow_to_buffer(point);
    }
    return any;
}

/* The owner may be stopped between the limit test and the bump, so a tail stays its own (HELD). */
void point_trap(vm_point *point) {
    frames_trap(point);
    if (point->block && !point->trapped) {
        point_record(point);
        point->trapped = true;
        point->shared.limit = NULL;
        if (point->recorded >= point->end)
            let_go(point);
    }
    narrow_to_buffer(point);
    stop_filling(point);
}

/* An object may take longer to fill in than other threads take to earn a flip, and then would never
 * be committed. So each failure in a row holds off the next pause for twice as long. */
void point_fail_commit(vm_point *point) {
    char *alloc = point->shared.alloc;
    if (!point->trapped || alloc <= point->recorded)
        return;
    size_t size = (size_t)(alloc - point->recorded);
    point->pause_delay = smaller(2 * larger(point->pause_delay, size), 16 * larger(size, 16 << 20));
}

bool is_born_young(const vm_space *space) {
    return space->flags & VMK_MOVES;
}

bool has_blocks(vm_arena *arena, size_t size) {
    size_t budget = arena->figures.budget, reserve = arena->plan.reserve;
    return budget >= reserve && budget - reserve >= size && blocks_available(arena, size);
}

/* New objects go in the gaps of old blocks if they may never move, if they would be promoted
 * anyway, or as a last resort. So do those that are born pinned, as each would keep a whole young
 * block if its handle lasted. */
static bool find_gap(vm_space *space, size_t size, bool is_pinned, vm_range *gap) {
    vm_arena *arena = space->arena;
    if (arena->plan.scavenge && !has_blocks(arena, size))
        return gaps_find(space, size, true, gap);
    return (is_pinned || !is_born_young(space) || nursery_is_bypassed(arena)) &&
           gaps_find(space, size, false, gap);
}

static bool has_room(vm_arena *arena, vm_space *space, size_t size) {
    vm_range gap;
    if (has_blocks(arena, round_up(size, BLOCK_SIZE)))
        return true;
    if (space && is_packed(arena, size))
        return packing_has_room(space, size);
    return space && !(space->flags & VMK_MANUAL) && find_gap(space, size, false, &gap);
}

bool points_have_room(vm_arena *arena, vm_space *space, size_t size) {
    return has_room(arena, space, size) ||
           (take_back_stretches(arena) && has_room(arena, space, size));
}

size_t vmk_has_room(vm_arena *arena, vm_space *space, size_t size) {
    arena_lock(arena);
    bool room = points_have_room(arena, space, size);
    arena_unlock(arena);
    return room;
}

/* Gaps can be as small as one object, so a point takes many. Returns their size in all. */
static size_t take_gaps(vm_point *point, vm_range gap, size_t size) {
    vm_block *block = gap.block;
    size_t most = is_loose(point->space) || point->space->arena->plan.stress ? 1 : VMK_GAPS,
           total = 0;
    uint16_t too_big = block->too_big;
    gaps_take(block);
    tracking_lift(point->space->arena, block);
    do {
        uint16_t base = (uint16_t)(gap.base - block->base);
        block->sought = (uint16_t)(gap.limit - block->base);
        point->gaps[point->gap_count++] = (vm_gap){base, base, block->sought};
        point->end = gap.limit;
        total += (size_t)(gap.limit - gap.base);
    } while (point->gap_count < most && gaps_next_in(block, size, &gap));
    block->sought = point->gaps->base; /* until they have been used */
    block->too_big = too_big;
    return total;
}

bool take_buffer(vm_point *point, size_t size) {
    vm_space *space = point->space;
    vm_arena *arena = space->arena;
    vm_range buffer;
    if (is_packed(arena, size)) {
        if (!stretch_prepare(&point->stretch, space, size, &buffer))
            return false;
        point->in_stretch = true;
        point->end = buffer.base + size;
    } else if (point->unfinished && size <= (size_t)BLOCK_SIZE - point->unfinished->top) {
        buffer.block = point->unfinished;
        buffer.base = buffer.block->base + buffer.block->top;
        point->end = block_end(buffer.block);
        point->unfinished = NULL;
    } else if (find_gap(space, size, point->is_for_handles, &buffer)) {
        /* The first is counted as it is granted. */
        arena->since_minor += take_gaps(point, buffer, size) - (size_t)(buffer.limit - buffer.base);
    } else if (has_blocks(arena, round_up(size, BLOCK_SIZE))) {
        buffer.block =
            blocks_take(arena, space, size, is_born_young(space) ? BLOCK_YOUNG : BLOCK_OLD);
        buffer.base = buffer.block->base;
        point->end = buffer.limit = buffer.base + larger(size, BLOCK_SIZE);
        if ((point->in_stretch = size > BLOCK_SIZE)) {
            stretch_hold(&point->stretch, buffer);
            point->stretch.limit = NULL; /* as it has no room for anything else */
        }
    } else {
        return false;
    }
    /* Only a flip takes cards, so these last for as long as the buffer does (REMEMBERED). */
    cards_dirty_range(arena, buffer.base, point->end, BLOCK_OLD);
    if (!point->filling.next)
        list_append(&arena->filling, &point->filling);
    buffer.block->held = true;
    point->block = buffer.block;
    point->shared.init = point->recorded = buffer.base;
    return true;
}

/* Narrow objects will go on in this young block, so what is left of it has not been allocated. */
void point_note_unfinished(vm_point *point) {
    vm_arena *arena = point->space->arena;
    vm_block *block = point->block;
    if (block && !point->trapped && block->state == BLOCK_YOUNG && !point->in_stretch) {
        size_t left = (size_t)((char *)point->shared.limit - (char *)point->shared.init);
        arena->since_minor -= smaller(left, arena->since_minor);
        point->unfinished = block;
    }
}

/* Where the room that `init` is in ends. */
char *room_end(const vm_point *point) {
    return point->gap_count ? point->block->base + point->gaps[point->gap].limit : point->end;
}

/* For looking at the heap between flips, with the world stopped. */
void points_record(vm_arena *arena) {
    record_splits(arena);
    FOR_EACH_FILLING (point, arena)
        point_record(point);
}
