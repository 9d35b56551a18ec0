/* Marking, by one marker or by two.
 *
 * Two markers share no block: each takes every other MiB of the heap, and posts the other the
 * references that lead out of its side. So marks, counts and grey cards need no atomic operations.
 */
#ifndef VMARENA_MARK_H
#define VMARENA_MARK_H

#include "atomics.h"
#include "kernel.h"

enum { LEADER, HELPER, POSTED_AT_ONCE = 64, MAILBOX_SIZE = 64 };

/* It lasts for one pause, and leaves all unfinished work on grey cards. */
typedef struct vm_marker {
    vm_tracer tracers[VMK_EXACT + 1]; /* by rank; the exact one's `next_` is the top of the stack */
    mps_addr_t *bottom;
    size_t marked, rescanned; /* bytes */
    unsigned side;
    vm_crew *crew; /* while the other marker is at work too */
    mps_addr_t outgoing[POSTED_AT_ONCE];
    size_t outgoing_count;
} vm_marker;

typedef struct vm_mailbox {
    shared_word posted, taken;
    size_t counts[MAILBOX_SIZE];
    mps_addr_t batches[MAILBOX_SIZE][POSTED_AT_ONCE];
} vm_mailbox;

struct vm_crew {
    shared_word arrived, rounds, rounds_done, dismissed;
    shared_word pending; /* markers that are busy, and batches that are in the post */
    os_helper helper;
    os_lock lock; /* for what little is not on one side or the other */
    vm_arena *arena;
    uint64_t deadline;
    vm_marker *second;     /* on the helper's stack, */
    vm_mailbox *mailboxes; /* as are these, by the side that reads them */
};

static inline unsigned side_of(const vm_block *block) {
    return block->shape == SHAPE_SMALL && (uintptr_t)block->base >> 20 & 1;
}

static inline bool is_strong(const vm_space *space) {
    return space->rank <= VMK_EXACT;
}

/* mark.c */
void marker_init(vm_marker *marker, vm_arena *arena, mps_addr_t *stack, unsigned side);
void marker_accept(vm_marker *marker, const mps_addr_t *references, size_t count);
void marker_defer(vm_marker *marker, const mps_addr_t *references, size_t count);
bool marker_step(vm_marker *marker);
void marker_wind_up(vm_marker *marker);
void marker_prepare_to_scan(vm_marker *marker, vm_block *block, size_t group);
void mark_grey(vm_arena *arena, vm_block *block, uint64_t cards);

/* crew.c. Hiring and dismissing happen outside the pause. */
void crew_hire(vm_arena *arena, vm_crew *crew);
void crew_release(vm_arena *arena);
void crew_dismiss(vm_arena *arena);
void crew_post(vm_marker *marker, mps_addr_t reference);
void crew_mark(vm_marker *leader, uint64_t deadline);

#endif
