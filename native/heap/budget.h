/* The budget: free blocks that Python has committed. The lowest are used first, which keeps the
 * nursery on warm memory and leaves the top of the budget untouched. */
#pragma once

#include "heap/block.h"

void blocks_give(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop);
bool blocks_available(vm_arena *arena, size_t size);

/* Free blocks in a row for `size` bytes, or NULL. With a size of 0, the one at `first`. */
vm_block *blocks_take(vm_arena *arena, vm_space *space, size_t size, int state);
void blocks_take_at(vm_arena *arena, vm_block *first, vm_space *space, size_t size, int state);

void block_set_state(vm_arena *arena, vm_block *block, int state);
void block_free(vm_arena *arena, vm_block *block);

/* True if any held objects. Each still names the space, until it is taken again. */
bool blocks_free_space(vm_arena *arena, vm_space *space);

/* Keep one more block from use, or false if there is none; and undo that. */
bool blocks_set_aside(vm_arena *arena, vm_space *space);
void blocks_put_back(vm_arena *arena);

void block_note_sweep(vm_arena *arena, vm_block *block);

/* Take one out of the nursery, all of which must follow. */
vm_block *blocks_next_young(vm_arena *arena);
