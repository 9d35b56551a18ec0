/* After marking: free the empty blocks, list those with free lines, and pick some to evacuate.
 * This touches descriptors only. Free lines are found, and marks cleared, when they are needed. */
#include "kernel.h"

static void forget_free_lines(vm_arena *arena) {
    FOR_EACH (vm_space, space, &arena->lists[VMK_SPACES])
        if (!(space->flags & VMK_MANUAL))
            for (; space->recycle; space->recycle = space->recycle->next)
                space->recycle->listed = false;
}

static size_t line_bytes(const vm_block *block) {
    size_t lines = 0;
    for (size_t i = 0; i < LINE_WORDS; i++)
        lines += count_bits(block->lines[i]);
    return block->shape == SHAPE_SMALL ? lines << LINE_SHIFT : BLOCK_SIZE;
}

void sweep_measure(vm_arena *arena) {
    arena->figures.kept = arena->figures.old;
    arena->figures.kept_lines = 0;
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_OLD)
            arena->figures.kept_lines += line_bytes(block);
    }
}

void sweep(vm_arena *arena) {
    forget_free_lines(arena);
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

/* Just after a sweep or a compaction, an upper bound on the bytes of objects in a block. */
static size_t occupancy(const vm_block *block) {
    return block->top || block->epoch ? line_bytes(block) : block->live;
}

static bool can_evacuate(const vm_block *block) {
    return block->state == BLOCK_OLD && block->shape == SHAPE_SMALL && !block->held &&
           block->space->flags & VMK_MOVES;
}

/* Entry i counts the blocks that could be evacuated and are up to (i + 1) / 16 full. */
void vmk_occupancy(vm_arena *arena, size_t *blocks_by_sixteenths) {
    arena_lock(arena);
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && occupancy(block))
            blocks_by_sixteenths[(occupancy(block) - 1) / (BLOCK_SIZE / 16)]++;
    }
    arena_unlock(arena);
}

/* Make sparse blocks young again, so that a minor empties them: as many as there is room for. */
void sweep_condemn_sparse(vm_arena *arena, size_t most_live) {
    size_t room = arena->figures.budget;
    forget_free_lines(arena);
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && occupancy(block) > most_live)
            room += (BLOCK_SIZE - line_bytes(block)) / 2;
    }
    FOR_EACH_BLOCK (block, arena) {
        if (can_evacuate(block) && occupancy(block) <= smaller(most_live, room)) {
            room -= occupancy(block);
            blocks_set_state(arena, block, BLOCK_YOUNG);
        } else if (block->state == BLOCK_OLD) {
            block_offer_lines(block);
        }
    }
}
