/* Lanes, by which Python's threads use handles without the arena's lock, and the pins in them.
 *
 * A lane is a spin lock, the pins of the handles that were made under it, and allocation points.
 * With a GIL there is one, and otherwise threads are dealt out among several. Whatever moves or
 * frees objects, or closes the arena, locks them all. So under any one lane a pin that is linked
 * stays linked, and a reference that is read from its object can be followed.
 *
 * Locks are taken in this order: the arena, lanes, the world. No Python runs under a lane.
 */
#pragma once

#include "atomics.h"
#include "heap/arena.h"

/* A pin is recent until a minor has seen it, and marked once the running major has. A dropped one
 * stands in for a handle that has been freed: see vmk_keep_dropped. */
enum { PINS_RECENT, PINS_UNMARKED, PINS_MARKED, PINS_SUSPECT, PINS_DROPPED, PIN_LISTS };

typedef struct vm_lane {
    spin_lock lock;
    bool has_arena; /* whoever has its lock has the arena's too */
    uint32_t epoch; /* of its marked pins */
    vm_arena *arena;
    size_t unpinned;
    void *anchor;       /* the Python object through which its handles keep the arena */
    const void *latest; /* the shape that it last made a handle for: only a hint */
    void *owed_type;    /* a type that its freed handles are yet to let go of, */
    size_t owed;        /* and how often */
    vm_link pins[PIN_LISTS];
    vm_point points[VMK_LEAF]; /* by rank, less one */
} vm_lane;

#define FOR_EACH_LANE(lane, arena) \
    for (vm_lane *lane = (arena)->lanes; lane <= (arena)->lanes + (arena)->lane_mask; lane++)

void lanes_open(vm_arena *arena, size_t count);
size_t lanes_thread_number(void);
void lane_wait(vm_lane *lane);

/* The caller has the arena's lock, and keeps any lane that it took along with that. */
void lanes_lock_all(vm_arena *arena);
void lanes_unlock_all(vm_arena *arena);

/* Lock the arena as well, even if it is closed. lane_unlock undoes both. */
void lane_lock_with_arena(vm_lane *lane);

static inline vm_lane *lane_for(vm_arena *arena) {
    return arena->lanes + (arena->lane_mask ? lanes_thread_number() & arena->lane_mask : 0);
}

static inline void lane_lock(vm_lane *lane) {
    if (UNLIKELY(!spin_try(&lane->lock)))
        lane_wait(lane);
}

static inline void lane_unlock(vm_lane *lane) {
    if (LIKELY(!lane->has_arena)) {
        spin_release(&lane->lock);
    } else {
        lane->has_arena = false;
        spin_release(&lane->lock);
        arena_unlock(lane->arena);
    }
}

/* Lock a lane in order to store references: cards are marked under the arena's lock. */
static inline void lane_lock_to_store(vm_lane *lane) {
    if (lane->arena->tracker == VMK_TRACKER_CARDS)
        lane_lock_with_arena(lane);
    else
        lane_lock(lane);
}
