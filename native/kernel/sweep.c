/* After marking: free the empty blocks, list those with gaps, and pick some to evacuate.
 * This touches descriptors only. Gaps are found, and marks cleared, when they are needed. */
#include "kernel.h"

void sweep_measure(vm_arena *arena) {
    vm_figures *figures = &arena->figures;
    figures->kept = figures->occupied = figures->old;
    figures->promoted = 0;
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_OLD && block->shape == SHAPE_SMALL && block->used <= NEARLY_FULL)
            figures->occupied -= BLOCK_SIZE - block->used;
    }
}

void sweep(vm_arena *arena) {
    gaps_forget(arena);
    FOR_EACH_BLOCK (head, arena) {
        if (head->state != BLOCK_OLD || block_head(head) != head)
            continue;
        bool any = head->epoch == arena->epoch;
        for (vm_block *block = head; block < head + block_count(head); block++) {
            if (block->epoch == arena->epoch)
                block_adopt_marks(block);
            else
                block->has_starts = false;
        }
        blocks_settle(arena, head, any);
    }
    sweep_measure(arena);
}

static bool can_evacuate(const vm_block *block) {
    return block->state == BLOCK_OLD && block->shape == SHAPE_SMALL && !block->held &&
           block->space->flags & VMK_MOVES;
}

/* Entry i counts the blocks that could be evacuated and are up to (i + 1) / 16 full. */
void vmk_occupancy(vm_arena *arena, size_t *blocks_by_sixteenths) {
    arena_lock(arena);
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && block->used)
            blocks_by_sixteenths[(block->used - 1) / (BLOCK_SIZE / 16)]++;
    }
    arena_unlock(arena);
}

/* Make sparse blocks young again, so that a minor empties them: as many as there is room for. */
void sweep_condemn_sparse(vm_arena *arena, size_t most_live) {
    size_t room = arena->figures.budget;
    gaps_forget(arena);
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && block->used > most_live)
            room += (BLOCK_SIZE - block->used) / 2;
    }
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && block->used <= smaller(most_live, room)) {
            room -= block->used;
            blocks_set_state(arena, block, BLOCK_YOUNG);
        } else if (block->state == BLOCK_OLD) {
            gaps_offer(block);
        }
    }
}
