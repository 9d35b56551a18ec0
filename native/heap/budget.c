#include "heap/budget.h"
#include "heap/objects.h"
#include "heap/patterns.h"
#include "heap/tracking.h"

void vmk_add_chunk(vm_arena *arena, vm_chunk *chunk, const vm_index *index) {
    arena_lock(arena);
    vm_chunk **last = &arena->chunks;
    while (*last && *last != chunk)
        last = &(*last)->next;
    *last = chunk;
    STORE_FENCE();
    if (!arena->index || arena->index->chunk_count <= index->chunk_count)
        arena->index = index;
    arena_unlock(arena);
}

/* Put all the free blocks in this range in the budget. Their pages and tables are committed. */
void blocks_give(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop) {
    for (size_t i = chunk->size >> BLOCK_SHIFT; i < stop; i++) {
        char *base = chunk->base + (i << BLOCK_SHIFT);
        chunk->blocks[i] = (vm_block){.base = base, .marks = chunk->bitmaps + i * 2 * BITMAP_WORDS};
        chunk->owners[i] = VMK_UNCOMMITTED;
        chunk->tracking[i] = 0;
        arena->workspace->heap_filter[filter_slot(base)] = 1;
    }
    STORE_FENCE();
    chunk->size = larger(chunk->size, stop << BLOCK_SHIFT);
    for (size_t i = first; i < stop; i++) {
        if (chunk->owners[i] < VMK_BUDGET) {
            chunk->owners[i] = VMK_BUDGET;
            arena->figures.budget += BLOCK_SIZE;
        }
    }
    chunk->first_free = smaller(chunk->first_free, first);
}

static size_t free_length(const vm_chunk *chunk, size_t first, size_t most) {
    size_t length = 0;
    while (length < most && chunk->owners[first + length] == VMK_BUDGET)
        length++;
    return length;
}

/* Make all but the lowest `keep` bytes of the budget spare, in aligned groups of `grain` blocks. */
void vmk_take_back(vm_arena *arena, size_t keep, size_t grain) {
    arena_lock(arena);
    size_t kept = 0;
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next) {
        for (size_t i = 0; i < chunk->size >> BLOCK_SHIFT; i += grain) {
            if (free_length(chunk, i, grain) < grain)
                continue;
            if (kept < keep) {
                kept += grain << BLOCK_SHIFT;
            } else {
                memset(chunk->owners + i, VMK_SPARE, grain);
                arena->figures.budget -= grain << BLOCK_SHIFT;
            }
        }
    }
    arena_unlock(arena);
}

static vm_block *find_run(vm_arena *arena, size_t count) {
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next) {
        size_t total = chunk->size >> BLOCK_SHIFT;
        for (size_t i = chunk->first_free; i + count <= total;) {
            uint8_t *found = memchr(chunk->owners + i, VMK_BUDGET, total - i);
            size_t at = found ? (size_t)(found - chunk->owners) : total;
            if (i == chunk->first_free)
                chunk->first_free = at;
            size_t length = free_length(chunk, at, smaller(count, total - at));
            if (length == count)
                return &chunk->blocks[at];
            i = at + length;
        }
    }
    return NULL;
}

static vm_block *find_highest_run(vm_arena *arena, size_t count) {
    vm_block *highest = NULL;
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next) {
        size_t i = chunk->size >> BLOCK_SHIFT, length = 0;
        while (i > chunk->first_free && length < count)
            length = chunk->owners[--i] == VMK_BUDGET ? length + 1 : 0;
        if (length == count && (!highest || chunk->base > highest->base))
            highest = &chunk->blocks[i];
    }
    return highest;
}

static size_t blocks_for(size_t size) {
    return ((size - 1) >> BLOCK_SHIFT) + 1;
}

bool blocks_available(vm_arena *arena, size_t size) {
    return size <= arena->figures.budget && find_run(arena, blocks_for(size));
}

static size_t *total_for(vm_arena *arena, int state) {
    switch (state) {
    case BLOCK_FREE:
        return &arena->figures.budget;
    case BLOCK_YOUNG:
        return &arena->figures.young;
    case BLOCK_MANUAL:
        return &arena->figures.manual;
    default:
        return &arena->figures.old;
    }
}

void block_set_state(vm_arena *arena, vm_block *block, int state) {
    bool was_old = block->state == BLOCK_OLD,
         is_promoted = block->state == BLOCK_YOUNG && state == BLOCK_OLD;
    *total_for(arena, block->state) -= BLOCK_SIZE;
    *total_for(arena, state) += BLOCK_SIZE;
    arena->waste[block->state] -= block->waste;
    arena->waste[state] += block->waste;
    block->state = (uint8_t)state;
    if (was_old || state == BLOCK_OLD)
        tracking_note_state(arena, block);
    if (is_promoted && !block->covered) { /* or a major would meet all these page faults at once */
        volatile uint64_t *bitmap = block->marks;
        *bitmap = *bitmap;
    }
    if (state == BLOCK_YOUNG) {
        arena->workspace->young_filter[filter_slot(block->base)] = 1;
        block->next = arena->young;
        arena->young = block;
    }
}

/* Last first, so that the nursery has each block before those that it may overhang. */
void blocks_take_at(vm_arena *arena, vm_block *first, vm_space *space, size_t size, int state) {
    size_t count = size ? blocks_for(size) : 1;
    vm_chunk *chunk = chunk_at(arena->index, first->base);
    memset(chunk->owners + (first - chunk->blocks), VMK_IN_USE, count);
    tracking_reuse(arena, chunk, (size_t)(first - chunk->blocks), count);
    for (vm_block *block = first + count; block > first;) {
        block--;
        /* A block can be freed with dirty cards; it stays on their list until the next minor. */
        *block = (vm_block){.base = block->base,
                            .marks = block->marks,
                            .space = space,
                            .was_manual = block->was_manual,
                            .has_extents = state == BLOCK_MANUAL,
                            .dirty = block->dirty,
                            .next_dirty = block->next_dirty};
        if (state == BLOCK_MANUAL)
            memset(block->marks, 0, BITMAP_WORDS * sizeof *block->marks);
        if (is_wide(size) && block == first + count - 1)
            block->waste = (uint16_t)smaller(size, BLOCK_SIZE);
        block_set_state(arena, block, state);
        if (UNLIKELY(space->patterns))
            patterns_splat(space, block->base, block_end(block));
    }
}

vm_block *blocks_take(vm_arena *arena, vm_space *space, size_t size, int state) {
    if (size > arena->figures.budget)
        return NULL;
    vm_block *first = space->flags & VMK_HIGH_BLOCKS ? find_highest_run(arena, blocks_for(size))
                                                     : find_run(arena, blocks_for(size));
    if (first)
        blocks_take_at(arena, first, space, size, state);
    return first;
}

void block_free(vm_arena *arena, vm_block *block) {
    if (UNLIKELY(block->space->patterns)) {
        block_set_state(arena, block, BLOCK_IDLE);
        if (!(block = patterns_retire(block)))
            return;
    }
    vm_chunk *chunk = chunk_at(arena->index, block->base);
    size_t i = (size_t)(block - chunk->blocks);
    if (arena->plan.stress)
        memset(block->base, POISON, BLOCK_SIZE);
    if (block->space->flags & VMK_MANUAL && block->space->pool)
        block->was_manual = 2; /* a major that is running may have marked the garbage already */
    block_set_state(arena, block, BLOCK_FREE);
    chunk->owners[i] = VMK_BUDGET;
    chunk->first_free = smaller(chunk->first_free, i);
}

bool blocks_set_aside(vm_arena *arena, vm_space *space) {
    vm_block *block = blocks_take(arena, space, 1, BLOCK_IDLE);
    if (block) {
        block->next = arena->set_aside;
        arena->set_aside = block;
    }
    return block;
}

void blocks_put_back(vm_arena *arena) {
    vm_block *block = arena->set_aside;
    arena->set_aside = block->next;
    block_free(arena, block);
}

vm_block *blocks_next_young(vm_arena *arena) {
    vm_block *block = arena->young;
    if (block) {
        arena->young = block->next;
        arena->workspace->young_filter[filter_slot(block->base)] = 0;
    }
    return block;
}

void block_note_sweep(vm_arena *arena, vm_block *block) {
    block->was_manual -= block->was_manual > 0;
    if (block->state == BLOCK_OLD && block->waste > BLOCK_SIZE - block->used) {
        arena->waste[BLOCK_OLD] -= block->waste - (size_t)(BLOCK_SIZE - block->used);
        block->waste = (uint16_t)(BLOCK_SIZE - block->used);
    }
}

bool blocks_free_space(vm_arena *arena, vm_space *space) {
    bool had_objects = false;
    space->patterns = NULL; /* so that no block is retired */
    for (vm_block **link = &arena->young; *link;) {
        if ((*link)->space == space)
            *link = (*link)->next;
        else
            link = &(*link)->next;
    }
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_FREE || block->space != space)
            continue;
        had_objects |= holds_objects(block);
        if (block->overhang)
            block_drop_overhang(block);
        block_free(arena, block);
    }
    return had_objects;
}
