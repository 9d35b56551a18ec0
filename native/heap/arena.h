/* An arena's own record, and its lock. Unless noted, whoever calls a function in this folder, or in
 * those above it, holds that lock. */
#pragma once

#include "atomics.h"
#include "heap/block.h"

/* The arena's big tables, which lie at the start of its first chunk. */
typedef struct vm_workspace {
    unsigned char young_filter[FILTER_SIZE], heap_filter[FILTER_SIZE];
    mps_addr_t mark_stack[MARK_STACK_SIZE];
    vm_range range_stack[RANGE_STACK_SIZE];
    vm_history history;
} vm_workspace;

struct mps_arena_s {
    size_t signature;                    /* changed on closing */
    volatile bool is_trusting;           /* it has cards only until vmk_distrust */
    volatile bool is_locked, is_stopped; /* the second while its world is */
    os_lock lock;
    vm_link everywhere; /* in the list of all arenas */
    size_t serial;      /* no two arenas have the same, even at one address */
    void *host;         /* Python's Arena, for as long as that lives */
    vm_workspace *workspace;
    const vm_index *volatile index;
    vm_chunk *chunks;
    vm_link lists[VMK_LISTS];
    vm_branch *extents;     /* a tree of roots */
    vm_link attached;       /* threads */
    vm_branch *attachments; /* a tree of the same */
    vm_plan plan;
    vm_figures figures;
    size_t birth; /* by the clock of messages */

    /* heap/ */
    vm_block *young, *dirty;
    vm_block *set_aside;        /* in place of memory that is kept elsewhere */
    size_t waste[BLOCK_STATES]; /* of all the blocks in each state */
    bool has_dangling;          /* a pool has been destroyed: see trace/dangling.h */
    size_t tracker, page_size;
    size_t to_track;      /* bytes of old blocks that may hold references, */
    size_t unarmed;       /* and of those, as of the latest update or the end of the latest pause */
    size_t tracking_time; /* spent in the tracker's calls and traps, and not yet accounted for */
    unsigned forks;       /* as of the latest look at the cards */
    size_t lane_mask;
    struct vm_lane *lanes;

    /* allocate/ */
    vm_link filling;        /* points that have taken a buffer since the last flip */
    vm_point *latest_point; /* in which an address was looked for: only a hint */
    vm_range last_freed;    /* by a manual pool, if it was wide: only a hint */
    size_t since_minor;     /* bytes allocated */
    size_t for_tables;      /* and those that are left out of that */

    /* trace/ */
    size_t charged; /* bytes: see charges.h */
    uint32_t epoch;
    bool keep_all; /* a root could not be scanned */
    struct vm_major *major;
    struct vm_messages *messages;
    vm_space *struct_spaces[VMK_LEAF + 1];                    /* by rank */
    vm_inquiry *inquiry;                                      /* from its survey to its end */
    enum { HIDES_NONE, HIDES_DOOMED, HIDES_SUSPECTS } hiding; /* pins, in this pause */
    volatile mps_word_t young_moves, old_moves;               /* epochs for location dependencies */
    bool keeps_dropped, has_lost_pin; /* changed under every lane; under any */

    /* control/ */
    struct vm_costs *costs;
    bool is_bypassed;       /* the nursery is not to be traced at the next flip */
    size_t allowance;       /* what `since_minor` may reach before the next pause */
    size_t least_allowance; /* until the next flip, for the sake of a commit */
    size_t postponement;    /* what the next refill may take without a pause or a review */
    size_t wants_review, events_read;
    size_t appeals, shortage; /* what workers have left for the steward */
};
#define ARENA_SIGNATURE 0xA7E7A5
#define CLOSED_ARENA_SIGNATURE 0xC105ED

#define FOR_EACH_BLOCK(block, arena)                                    \
    for (vm_chunk *chunk = (arena)->chunks; chunk; chunk = chunk->next) \
        for (vm_block *block = chunk->blocks;                           \
             block < chunk->blocks + (chunk->size >> BLOCK_SHIFT); block++)

/* Stop the program unless this is an arena, open or closed. */
void arena_check(const vm_arena *arena, const char *call);

/* Whether this thread is collecting, and so whoever asks is a scanner or a format's method. */
extern THREAD_LOCAL bool is_in_pause;

bool arena_lock_if_open(vm_arena *arena);
void arena_lock(vm_arena *arena);
bool arena_lock_unless_closed(vm_arena *arena);
void arena_unlock(vm_arena *arena);

static inline bool may_flip(const vm_arena *arena) {
    return arena->figures.state == VMK_UNCLAMPED && !arena->plan.is_inspected;
}

/* While tracing the nursery does not pay, new objects go in old gaps or are promoted untraced. That
 * keeps some garbage, which a full arena has no room for. */
static inline bool nursery_is_bypassed(const vm_arena *arena) {
    return arena->is_bypassed && !arena->plan.at_limit;
}
