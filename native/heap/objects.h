/* Where the objects in a block are (RECORDED), and which of them survive a collection. */
#pragma once

#include "heap/arena.h"

/* `base` goes through the objects in one bitmap of the block that begins at `origin`. */
#define FOR_EACH_OBJECT(base, bits, origin)                                                    \
    for (size_t w = 0; w < BITMAP_WORDS; w++)                                                  \
        for (uint64_t word = (bits)[w]; word; word &= word - 1)                                \
            for (char *base = (char *)(origin) + ((w * 64 + lowest_bit(word)) << GRAIN_SHIFT); \
                 base; base = NULL)

uint64_t *block_starts(vm_block *block);

/* The base of the object that includes `address`, or NULL. `*block` goes from the address's block
 * to the base's. */
char *object_around(vm_block **block, const void *address);

/* The same for any word, and for blocks of these ages only. */
enum { IF_YOUNG = 1 << BLOCK_YOUNG, IF_OLD = 1 << BLOCK_OLD, ANY_AGE = IF_YOUNG | IF_OLD };
static inline char *object_at(const vm_index *index, const void *word, int ages, vm_block **block) {
    *block = block_at(index, word);
    return *block && ages >> (*block)->state & 1 ? object_around(block, word) : NULL;
}

/* The exact reference to that object. */
static inline void *reference_at(const vm_index *index, const void *word, int ages) {
    vm_block *block;
    char *base = object_at(index, word, ages, &block);
    return base ? base + block->space->header : NULL;
}

/* For a reference into a block that was manual. Garbage may still point at memory that such a pool
 * has given up, and clearing that would take a scan of the heap for each block reused. */
bool is_object(const vm_index *index, const vm_space *space, mps_addr_t reference);

/* Clear its marks: for the major with this epoch, or with 0 for a minor. */
void block_begin_marks(vm_block *block, uint32_t epoch);

/* From now on its objects are the marked ones. A block goes before those that it overhangs. */
void block_keep_marked(vm_block *block);

/* The object that overhangs it is gone. Returns where that ended. */
char *block_drop_overhang(vm_block *block);

/* All of an object counts in its first block, where the sum may wrap until the sweep. */
static inline void block_count_live(vm_block *block, size_t size) {
    block->live += (uint32_t)size;
}

/* Its survivors so far; NULL if there are none. */
static inline const uint64_t *block_marks(const vm_arena *arena, const vm_block *block) {
    return (block->state == BLOCK_YOUNG ? block->keeps : block->epoch == arena->epoch)
               ? block->marks
               : NULL;
}

static inline bool is_marked(const vm_arena *arena, const vm_block *block, const char *base) {
    return block->epoch == arena->epoch && bit_test(block->marks, grain_of(base));
}
