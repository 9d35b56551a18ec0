#include "heap/cards.h"
#include "heap/objects.h"
#include "list.h"

static void add(vm_arena *arena, vm_block *block, uint64_t cards) {
    if (!block->dirty) {
        block->next_dirty = arena->dirty;
        arena->dirty = block;
    }
    block->dirty |= cards;
}

/* What covers a block is scanned from the last card of the block that it starts in. If it has
 * parts, each whole block is one, and the last part goes with the one before it. */
void cards_dirty(vm_arena *arena, vm_block *block, uint64_t cards) {
    if (lowest_bit(cards) << CARD_SHIFT < block->covered) {
        if (!has_parts(block->space))
            add(arena, block - block->behind, LAST_CARD);
        else if (block->covered < BLOCK_SIZE)
            add(arena, block - 1, LAST_CARD);
    }
    add(arena, block, cards);
}

void cards_dirty_range(vm_arena *arena, const char *base, const char *limit, int state) {
    for (vm_block *block = block_at(arena->index, base); base < limit; base = block_end(block++)) {
        size_t last = smaller((size_t)(limit - block->base), BLOCK_SIZE) - 1;
        if (block->state == state && block->space->rank != VMK_LEAF)
            cards_dirty(arena, block, bit_span(grain_of(base) / 64, last >> CARD_SHIFT));
    }
}

void cards_dirty_all(vm_arena *arena) {
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next)
        cards_dirty_range(arena, chunk->base, chunk->base + chunk->size, BLOCK_OLD);
}

vm_block *cards_set_aside(vm_arena *arena, size_t rank) {
    vm_block *aside = NULL;
    for (vm_block **link = &arena->dirty, *block; (block = *link);) {
        if (block->state == BLOCK_OLD && block->space->rank == rank) {
            *link = block->next_dirty;
            block->next_dirty = aside;
            aside = block;
        } else {
            link = &block->next_dirty;
        }
    }
    return aside;
}

uint64_t cards_take(vm_arena *arena, vm_block **list) {
    vm_block *block = *list;
    uint64_t cards = block->dirty;
    *list = block->next_dirty;
    block->dirty = 0;
    if (arena->figures.marking)
        block->rescan |= cards;
    return cards;
}

void cards_take_all(vm_arena *arena) {
    while (arena->dirty)
        cards_take(arena, &arena->dirty);
}

static void dirty_targets(void *closure, void *base, void *limit) {
    vm_arena *arena = closure;
    for (void **word = base; word < (void **)limit; word++) {
        vm_block *block = block_at(arena->index, *word);
        char *object = block && needs_tracking(block) ? object_around(&block, *word) : NULL;
        if (object)
            cards_dirty_range(arena, object, object_end(block->space, object), BLOCK_OLD);
    }
}

/* A stopped thread may have stored in any object that it points at. */
void cards_catch_up(vm_arena *arena) {
    FOR_EACH (vm_thread, thread, &arena->lists[VMK_THREADS])
        if (!os_thread_is_current(thread->os))
            os_thread_visit(thread->os, NULL, NULL, dirty_targets, arena);
}

/* A last card may be dirty only for what overhangs its block, and not yet for what covers it. */
static bool is_reported(const volatile vm_block *block, const void *slot) {
    bool is_shared = block->covered % BLOCK_SIZE > BLOCK_SIZE - (1 << CARD_SHIFT);
    return (block->dirty & ~(is_shared ? LAST_CARD : 0)) >> (grain_of(slot) / 64) & 1;
}

/* The store comes first, so a flip may fall between it and the card. Until this returns, `slot`
 * is on the caller's stack, where cards_catch_up finds it. */
void vm_written(vm_arena *arena, void *slot) {
    void *volatile in_flight = slot;
    const volatile vm_block *block =
        arena->tracker == VMK_TRACKER_CARDS ? block_at(arena->index, slot) : NULL;
    if (block && block->state == BLOCK_OLD && !is_reported(block, slot) &&
        arena_lock_unless_closed(arena)) {
        cards_dirty_range(arena, slot, (char *)slot + 1, BLOCK_OLD);
        arena_unlock(arena);
    }
    VMARENA_FENCE_();
    (void)in_flight;
}
