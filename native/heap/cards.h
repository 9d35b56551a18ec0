/* Dirty cards: the parts of old blocks that have been written (REMEMBERED). */
#pragma once

#include "heap/block.h"

void cards_dirty(vm_arena *arena, vm_block *block, uint64_t cards);

/* The range lies within one chunk. Blocks in any other state are passed over. */
void cards_dirty_range(vm_arena *arena, const char *base, const char *limit, int state);
void cards_dirty_all(vm_arena *arena);

/* Move the dirty blocks of this rank to a list of their own. */
vm_block *cards_set_aside(vm_arena *arena, size_t rank);

/* Take the first block's cards from a list, and hand them on to a running major (MARKED). */
uint64_t cards_take(vm_arena *arena, vm_block **list);
void cards_take_all(vm_arena *arena);

/* With the world stopped: dirty what the threads may be about to report. */
void cards_catch_up(vm_arena *arena);

/* This takes the lock. */
void vm_written(vm_arena *arena, void *slot);

static inline uint64_t cards_take_rescan(vm_block *block) {
    uint64_t cards = block->rescan;
    block->rescan = 0;
    return cards;
}

static inline bool needs_tracking(const vm_block *block) {
    return block->state == BLOCK_OLD && block->space->rank != VMK_LEAF;
}
