#include "allocate/packing.h"
#include "allocate/gaps.h"
#include "heap/budget.h"
#include "heap/objects.h"
#include "heap/tracking.h"

/* Also as a last resort: the waste may be gone, and the only room be where packed objects died. */
bool packing_is_on(const vm_arena *arena) {
    size_t young = may_flip(arena) ? 0 : arena->waste[BLOCK_YOUNG];
    return arena->plan.scavenge ||
           young + arena->waste[BLOCK_OLD] + arena->waste[BLOCK_MANUAL] >= arena->plan.most_waste;
}

/* Only a minor can tell whether the nursery's waste is there to stay. */
bool packing_wants_minor(const vm_arena *arena) {
    return arena->waste[BLOCK_YOUNG] > arena->plan.most_waste && !packing_is_on(arena);
}

/* ---- The room in one block that is partly used ---- */

static size_t room_in(const vm_block *block, const vm_space *space) {
    bool is_usable = block->state == BLOCK_MANUAL || block->state == BLOCK_OLD;
    return is_usable && block->space == space && !block->held ? (size_t)BLOCK_SIZE - block->used
                                                              : 0;
}

static const uint64_t *taken_grains(vm_block *block) {
    return block->has_extents ? block->marks : block_starts(block);
}

static char *first_used(vm_block *block) {
    size_t grain = block->covered ? 0 : bits_next(taken_grains(block), 0, BLOCK_GRAINS, true);
    return block->base + (grain << GRAIN_SHIFT);
}

static char *last_used(vm_block *block) {
    size_t grain = block->solid ? NO_BIT : bits_previous(taken_grains(block), BLOCK_GRAINS - 1);
    if (grain == NO_BIT)
        return block->base + block->used;
    char *base = block->base + (grain << GRAIN_SHIFT);
    return block->has_extents ? base + GRAIN : object_end(block->space, base);
}

/* ---- Finding a stretch. A position is a chunk's number and then a block's. ---- */

enum { CHUNK_SHIFT = 32 };

typedef struct vm_search {
    vm_space *space;
    size_t size, enough; /* the least that will do, and how much is worth taking */
    size_t free_blocks;  /* that it may include */
    size_t *rover;
    vm_range room; /* what was found; or what reaches the block in hand, if it has a base */
    size_t position;
} vm_search;

static size_t length_of(vm_range room) {
    return room.base ? (size_t)(room.limit - room.base) : 0;
}

/* A stretch ends where a whole number of objects would, as what follows may go to someone else.
 * There are four rovers to each doubling of size. With one for all, a big object would carry it
 * past room that fits smaller ones, and those would then use up what little fits a big one. */
static vm_search search_for(vm_space *space, size_t size, size_t reserve) {
    size_t budget = space->arena->figures.budget - smaller(reserve, space->arena->figures.budget);
    size_t longest = 2 * smaller(larger(space->arena->plan.most_waste, 2 * BLOCK_SIZE), WIDEST);
    size_t count = space->flags & VMK_MANUAL ? 1 : longest / size;
    size_t exponent = highest_bit(size - 1);
    size_t rover = 4 * (exponent - highest_bit(NARROW)) + ((size - 1) >> (exponent - 2) & 3);
    return (vm_search){.space = space,
                       .size = size,
                       .enough = larger(count, 1) * size,
                       .free_blocks = budget >> BLOCK_SHIFT,
                       .rover = &space->rovers[rover]};
}

/* Free blocks that lie among another space's packed objects are worth more to that space, which can
 * use the room on either side of them too. */
static bool is_enclosed(const vm_search *search, const vm_chunk *chunk, const vm_block *next) {
    const vm_block *first = search->room.block;
    return first > chunk->blocks && first->state == BLOCK_FREE && first[-1].is_packed &&
           first[-1].state != BLOCK_FREE && first[-1].space != search->space && next->is_packed &&
           next->state != BLOCK_FREE && next->space == first[-1].space;
}

static bool find_in(vm_search *search, vm_chunk *chunk, size_t first, size_t stop, bool anywhere) {
    vm_range *room = &search->room;
    size_t free_blocks = 0;
    *room = (vm_range){0};
    for (size_t i = first; i < stop; i++) {
        vm_block *block = &chunk->blocks[i];
        char *end = block_end(block);
        size_t unused = room_in(block, search->space);
        if (chunk->owners[i] == VMK_BUDGET && free_blocks++ < search->free_blocks)
            unused = BLOCK_SIZE;
        if (unused == BLOCK_SIZE) {
            *room = room->base ? (vm_range){room->base, end, room->block}
                               : (vm_range){block->base, end, block};
            if (length_of(*room) >= search->enough)
                return true;
            continue;
        }
        if (room->base && unused)
            room->limit = first_used(block);
        if (length_of(*room) >= search->size && (anywhere || !is_enclosed(search, chunk, block)))
            return true;
        free_blocks = 0;
        if (unused >= search->size && gaps_first_from(block, 0, search->size, room) &&
            room->limit < end)
            return true;
        char *tail = unused && !block->overhang ? last_used(block) : end;
        *room = (vm_range){tail < end ? tail : NULL, end, block};
    }
    return length_of(*room) >= search->size;
}

static bool find_between(vm_search *search, size_t from, size_t to, bool anywhere) {
    size_t start = 0;
    for (vm_chunk *chunk = search->space->arena->chunks; chunk && start < to;
         chunk = chunk->next, start += (size_t)1 << CHUNK_SHIFT) {
        size_t stop = smaller(chunk->size >> BLOCK_SHIFT, to - start);
        if (find_in(search, chunk, larger(from, start) - start, stop, anywhere)) {
            search->position = start + (size_t)(search->room.block - chunk->blocks);
            return true;
        }
    }
    return false;
}

/* From where the last of its size was found, and then from the start. */
static bool find(vm_search *search) {
    vm_space *space = search->space;
    if (find_between(search, *search->rover, SIZE_MAX, space->has_lapped))
        return true;
    space->has_lapped = true;
    return find_between(search, 0, SIZE_MAX, true);
}

bool packing_has_room(vm_space *space, size_t size) {
    size = round_up(size, larger(space->alignment, GRAIN));
    vm_search search = search_for(space, size, space->arena->plan.reserve);
    return find(&search);
}

void packing_rewind(vm_space *space) {
    memset(space->rovers, 0, sizeof space->rovers);
    space->has_lapped = false;
}

/* Give the space the free blocks of what was found. */
static void take(const vm_search *search) {
    vm_space *space = search->space;
    int state = space->flags & VMK_MANUAL ? BLOCK_MANUAL : BLOCK_OLD;
    *search->rover = search->position;
    for (vm_block *block = search->room.block; block < blocks_beyond(search->room); block++) {
        if (block->state == BLOCK_FREE)
            blocks_take_at(space->arena, block, space, 0, state);
        block->is_packed = true;
    }
}

/* In a full arena this may be the only room, and a search would cross half of the heap for it. */
static bool find_last_freed(vm_search *search) {
    vm_arena *arena = search->space->arena;
    vm_range freed = arena->last_freed;
    if (!arena->plan.at_limit || length_of(freed) != search->size)
        return false;
    arena->last_freed = (vm_range){0};
    vm_chunk *chunk = chunk_at(arena->index, freed.base);
    search->position = *search->rover;
    return find_in(search, chunk, (size_t)(freed.block - chunk->blocks),
                   (size_t)(blocks_beyond(freed) - chunk->blocks), true);
}

/* Exactly `size` bytes of a manual pool's blocks, which the caller must mark as used. */
bool packing_take(vm_space *space, size_t size, size_t reserve, vm_range *room) {
    vm_search search = search_for(space, size, reserve);
    if (!find_last_freed(&search) && !find(&search))
        return false;
    take(&search);
    *room = (vm_range){search.room.base, search.room.base + size, search.room.block};
    return true;
}

/* ---- An allocation point's stretch ---- */

/* Let go of all its blocks but those in [first, stop), and of any room that was left in it. */
void stretch_narrow(vm_stretch *stretch, vm_block *first, vm_block *stop) {
    for (vm_block *block = stretch->first; block != stretch->stop; block++)
        if (!first || block < first || block >= stop)
            block_let_go(block);
    *stretch = (vm_stretch){.first = first, .stop = stop};
}

/* Make it this room, in place of what it was. */
void stretch_hold(vm_stretch *stretch, vm_range room) {
    stretch_narrow(stretch, NULL, NULL);
    *stretch = (vm_stretch){room.base, room.limit, room.block, blocks_beyond(room), 0};
    for (vm_block *block = stretch->first; block < stretch->stop; block++) {
        block->held = true;
        if (block->used)
            tracking_lift(block->space->arena, block);
    }
}

/* Find `size` bytes: in the stretch, unless they fit sooner or do not fit there. */
bool stretch_prepare(vm_stretch *stretch, vm_space *space, size_t size, vm_range *room) {
    size = round_up(size, GRAIN);
    vm_search search = search_for(space, size, space->arena->plan.reserve);
    bool fits = size <= (uintptr_t)stretch->limit - (uintptr_t)stretch->next;
    if (fits && (*search.rover >= stretch->position ||
                 !find_between(&search, *search.rover, stretch->position, space->has_lapped))) {
        *search.rover = larger(*search.rover, stretch->position);
    } else {
        stretch_narrow(stretch, NULL, NULL);
        search = search_for(space, size, space->arena->plan.reserve);
        if (!find(&search))
            return false;
        take(&search);
        stretch_hold(stretch, search.room);
        stretch->position = search.position;
    }
    *room =
        (vm_range){stretch->next, stretch->next + size, block_from(stretch->first, stretch->next)};
    return true;
}
