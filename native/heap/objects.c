#include "heap/objects.h"

static void index_between(vm_block *block, size_t from, size_t to) {
    uint64_t *starts = other_bitmap(block);
    for (char *p = block->base + from; p < block->base + to; p = object_end(block->space, p))
        bit_set(starts, grain_of(p));
}

/* The bitmap is filled in only on demand: most blocks are freed or swept before anyone asks. */
uint64_t *block_starts(vm_block *block) {
    if (block->index != STARTS) {
        uint64_t extents[BITMAP_WORDS];
        if (block->index == EXTENTS)
            memcpy(extents, other_bitmap(block), sizeof extents);
        memset(other_bitmap(block), 0, sizeof extents);
        for (size_t to = 0; block->index == EXTENTS && to < BLOCK_GRAINS;) {
            size_t from = bits_next(extents, to, BLOCK_GRAINS, true);
            to = bits_next(extents, from, BLOCK_GRAINS, false);
            index_between(block, from << GRAIN_SHIFT, to << GRAIN_SHIFT);
        }
        block->index = STARTS;
    }
    index_between(block, block->unindexed, block->top);
    block->unindexed = block->top;
    return other_bitmap(block);
}

char *object_around(vm_block **block, const void *address) {
    if (grain_of(address) << GRAIN_SHIFT < (*block)->covered) {
        *block -= (*block)->behind;
        return block_end(*block) - (*block)->overhang;
    }
    size_t found = bits_previous(block_starts(*block), grain_of(address));
    char *base = found == NO_BIT ? NULL : (*block)->base + (found << GRAIN_SHIFT);
    return base && (const char *)address < object_end((*block)->space, base) ? base : NULL;
}

NOINLINE bool is_object(const vm_index *index, const vm_space *space, mps_addr_t reference) {
    char *base = (char *)reference - space->header;
    vm_block *block = block_at(index, base);
    return block && holds_objects(block) && block->space == space && !((uintptr_t)base % GRAIN) &&
           bit_test(block_starts(block), grain_of(base));
}

void block_begin_marks(vm_block *block, uint32_t epoch) {
    block->has_extents = false;
    memset(block->marks, 0, BITMAP_WORDS * sizeof *block->marks);
    block->live = 0;
    block->epoch = epoch;
    block->keeps = !epoch;
}

char *block_drop_overhang(vm_block *block) {
    vm_block *last = block_last(block);
    char *end = last->base + last->covered;
    block->used -= block->overhang;
    for (; block < last; block++) {
        block[1].used -= block[1].covered;
        block->overhang = block[1].covered = 0;
    }
    return end;
}

static void poison_unmarked(vm_block *block) {
    char *p = block->base + block->covered;
    FOR_EACH_OBJECT (base, block->marks, block->base) {
        memset(p, POISON, (size_t)(base - p));
        p = object_end(block->space, base);
    }
    if (!block->overhang)
        memset(p, POISON, (size_t)(block_end(block) - p));
}

void block_keep_marked(vm_block *block) {
    const uint64_t *marks = block_marks(block->space->arena, block);
    uint32_t live = marks ? block->live : 0;
    if (block->overhang && block->covered < BLOCK_SIZE) {
        vm_block *last = block_last(block);
        if (marks && bit_test(marks, grain_of(block_end(block) - block->overhang)))
            live -= (uint32_t)(last->base + last->covered - block_end(block));
        else
            block_drop_overhang(block);
    }
    if (marks && block->space->arena->plan.stress && !block->held && !block->space->patterns)
        poison_unmarked(block);
    block->used = (uint16_t)(live + block->covered);
    block->solid = block->solid == live ? block->solid : 0;
    block->unindexed = block->top = 0;
    block->marks = other_bitmap(block);
    block->index = marks ? STARTS : JUNK;
    block->has_extents = block->keeps = false;
    block->epoch = 0;
}
