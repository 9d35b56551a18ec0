/* The kernel's picture of the heap, and the invariants that comments elsewhere cite.
 *
 * RECORDED    A block's objects are those in its bitmap of starts, plus those that lie end to end
 *             from `unindexed` to `top`. Nothing else in it is ever parsed.
 * COVERED     An object belongs to the block that it starts in. It may overhang that and cover some
 *             of the next, which are then in the same state, and none of whose objects move.
 * VALID       Every exact reference in a recorded object, dead or alive, is to a recorded object.
 *             Destroying a pool breaks this until dangling.c has mended it, and it does not hold
 *             for references into a block that a manual pool had lately.
 * REMEMBERED  An old object that refers to a young one lies on a dirty card, or on a page that the
 *             tracker will report.
 * HELD        An allocation point's owner may be writing anywhere in its buffer's tail, so its
 *             block is neither freed nor allocated from until the point lets go.
 * MARKED      Between a major's pauses, a marked object that refers to an unmarked one is on a grey
 *             card, or has been written since it was scanned. Promoted objects start out unmarked.
 */
#pragma once

#include "bits.h"
#include "seam.h"
#include <string.h>

enum {
    BLOCK_SHIFT = 15,
    BLOCK_SIZE = 1 << BLOCK_SHIFT,
    GRAIN_SHIFT = 3, /* a bit in a bitmap */
    GRAIN = 1 << GRAIN_SHIFT,
    BLOCK_GRAINS = BLOCK_SIZE / GRAIN,
    BITMAP_WORDS = BLOCK_GRAINS / 64,
    CARD_SHIFT = 9, /* a word in a bitmap, and a bit in a set of cards */
    FILTER_SIZE = 16384,
    MARK_STACK_SIZE = 4096,
    RANGE_STACK_SIZE = 512,
    POISON = 0xDB,
    /* Objects between these two sizes are wide: they can leave over a sixteenth of their blocks. */
    NARROW = BLOCK_SIZE / 16,
    WIDEST = BLOCK_SIZE * 16
};
#define ALL_CARDS (~(uint64_t)0)
#define LAST_CARD ((uint64_t)1 << 63)

/* An idle block holds no objects, but is HELD or otherwise kept from use. */
enum { BLOCK_FREE, BLOCK_YOUNG, BLOCK_OLD, BLOCK_IDLE, BLOCK_MANUAL, BLOCK_STATES };

/* Starts are worked out from extents, a bit for each grain in use, only when they are needed. */
enum { JUNK, STARTS, EXTENTS };

/* The budget resets a descriptor as it hands its block out. After that only the owner that is named
 * here changes a field. Two markers both read the first cache line, so it has nothing that changes
 * with each object marked. */
typedef struct vm_block {
    /* Owner: heap/budget, trace/minor */
    _Alignas(64) struct vm_block *next; /* that is young, is set aside, or has code to flush */

    /* Owner: heap/budget */
    char *base;
    vm_space *space;
    uint16_t waste; /* the most that the wide object that it was taken for can have wasted */
    uint8_t state;
    uint8_t was_manual; /* sweeps until no garbage points at what that pool had here */

    /* Owner: allocate/ */
    bool held, is_packed;

    /* Owner: trace/mark */
    bool uncounted; /* `live` leaves out some marked objects, which are on grey cards */

    /* Owner: heap/tracking */
    bool is_claimed; /* by a marker, in this pause */

    /* Owner: heap/objects, heap/recording */
    uint8_t index;    /* what the bitmap of starts holds */
    bool has_extents; /* in `marks`, less what is covered */
    bool keeps;       /* young, with survivors in `marks` that stay put */

    /* Owner: trace/minor */
    bool has_new_code; /* that this minor has copied here */

    /* Owner: heap/objects, heap/recording */
    uint32_t epoch;             /* `marks` and `live` are this major's if it matches */
    uint64_t *marks;            /* the block's other bitmap has its starts; a sweep swaps the two */
    uint32_t behind;            /* how many blocks back the object that covers it starts */
    uint16_t covered, overhang; /* bytes at either end, of an object that crosses that edge */
    uint16_t used;              /* bytes */
    uint16_t unindexed, top;
    uint16_t solid; /* if not 0, the objects are exactly [0, solid) */
    _Alignas(64) uint32_t live;

    /* Owner: allocate/ */
    uint16_t sought, too_big; /* the search for gaps: where it is, and what it failed to fit */
    vm_link link;             /* among its space's blocks with room */

    /* Owner: heap/cards */
    uint64_t dirty, rescan; /* cards: for the next minor, and for the running major */
    struct vm_block *next_dirty;

    /* Owner: trace/mark */
    uint64_t grey;
    struct vm_block *next_grey;
} vm_block;

typedef struct vm_range {
    char *base, *limit;
    vm_block *block;
} vm_range;

static inline vm_chunk *chunk_at(const vm_index *index, const void *address) {
    vm_chunk *const *slot = &index->slots[(uintptr_t)address >> index->shift & index->mask];
    vm_chunk *chunk;
    while ((chunk = *slot) && UNLIKELY((uintptr_t)address - (uintptr_t)chunk->base >= chunk->size))
        slot += index->mask + 1;
    return chunk;
}

static inline vm_block *block_at(const vm_index *index, const void *address) {
    vm_chunk *chunk = chunk_at(index, address);
    return chunk ? &chunk->blocks[(size_t)((const char *)address - chunk->base) >> BLOCK_SHIFT]
                 : NULL;
}

static inline size_t filter_slot(const void *address) {
    return ((uintptr_t)address >> VMARENA_FILTER_SHIFT_) & (FILTER_SIZE - 1);
}

static inline size_t grain_of(const void *address) {
    return ((uintptr_t)address & (BLOCK_SIZE - 1)) >> GRAIN_SHIFT;
}

static inline uint64_t *other_bitmap(const vm_block *block) {
    return (uint64_t *)((uintptr_t)block->marks ^ (VMK_BITMAPS_SIZE / 2));
}

static inline char *block_end(const vm_block *block) {
    return block->base + BLOCK_SIZE;
}

/* The block of an address that is in the same chunk as `first`, and no lower. */
static inline vm_block *block_from(vm_block *first, const char *address) {
    return first + ((size_t)(address - first->base) >> BLOCK_SHIFT);
}

static inline vm_block *blocks_beyond(vm_range range) {
    return block_from(range.block, range.limit - 1) + 1;
}

/* The last block that any of this one's objects reaches. */
static inline vm_block *block_last(vm_block *block) {
    for (bool goes_on = block->overhang; goes_on;
         goes_on = block->covered == BLOCK_SIZE && block->overhang)
        block++;
    return block;
}

/* Whether an object that crosses an edge can be scanned a part at a time. A client's cannot: only
 * its format knows where the references are. */
static inline bool has_parts(const vm_space *space) {
    return space->flags & VMK_STRUCTS;
}

static inline bool is_wide(size_t size) {
    return size > NARROW && size <= WIDEST;
}

/* Turn a reference that lies in `*block` into its object's base, and that base's block. */
static inline char *base_of(vm_block **block, void *reference) {
    char *base = (char *)reference - (*block)->space->header;
    if (UNLIKELY(base < (*block)->base))
        --*block;
    return base;
}

/* Objects start on grains even if their format asks for less. */
static inline char *object_end(const vm_space *space, char *base) {
    char *end = (char *)space->skip(base + space->header) - space->header + space->fences;
    return (char *)round_up((uintptr_t)end, GRAIN);
}

/* Such objects may have gaps between them, so they are reserved and scanned one by one. */
static inline bool is_loose(const vm_space *space) {
    return space->flags & VMK_LOOSE;
}

/* Whether an ambiguous reference into the object at `base` keeps it. */
static inline bool counts_as_reference(const vm_space *space, const char *base, const void *word) {
    return !(space->flags & VMK_NO_INTERIOR) || base + space->header == word;
}

static inline bool holds_objects(const vm_block *block) {
    return block->state == BLOCK_YOUNG || block->state == BLOCK_OLD;
}
