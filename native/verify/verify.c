/* A second trace, as a check on the collector. It takes the collector's locks and reads its tables,
 * but shares none of its logic, changes nothing, and keeps its own marks: a byte per word in
 * Python's scratch. */
#include "heap/lanes.h"
#include "list.h"
#include "trace/messages.h"

enum { START = 1, REACHED = 2, PENDING = 4, NEW = 8, STACK_WORDS = 65536 };

typedef struct checker {
    mps_ss_s ss;
    vm_arena *arena;
    vm_verdict *verdict;
    size_t rank;
    void *holder;
    vm_root *root;
    char **stack;
    size_t depth;
    bool overflowed;
    unsigned char *notes;
} checker;

typedef struct place {
    const vm_block *block;
    unsigned char *note;
    const vm_chunk *chunk;
} place;

static place locate(const checker *check, const void *address) {
    unsigned char *notes = check->notes;
    for (const vm_chunk *chunk = check->arena->chunks; chunk; chunk = chunk->next) {
        uintptr_t offset = (uintptr_t)address - (uintptr_t)chunk->base;
        if (offset < chunk->size)
            return (place){&chunk->blocks[offset / BLOCK_SIZE], notes + offset / 8, chunk};
        notes += chunk->size / 8;
    }
    return (place){NULL, NULL, NULL};
}

static bool is_automatic(const vm_block *block) {
    return block->state == BLOCK_YOUNG || block->state == BLOCK_OLD;
}

static void complain(checker *check, size_t fault, void *target) {
    if (check->verdict->fault == VMK_SOUND) {
        check->verdict->fault = fault;
        check->verdict->where = (vm_edge){check->holder, target};
    }
}

static size_t measure(const vm_space *space, char *base) {
    return (size_t)((char *)space->skip(base + space->header) - (base + space->header)) +
           space->fences;
}

/* The collector may not have been told of these yet, but they are seen to fit. */
static void note_neighbours(checker *check, const vm_space *space, char *base, char *limit) {
    place at = locate(check, base);
    unsigned char *note = at.note;
    for (size_t words; base < limit; base += 8 * words, note += words) {
        words = (measure(space, base) + 7) / 8;
        bool is_last =
            at.block->overhang && base == at.block->base + BLOCK_SIZE - at.block->overhang;
        if (words == 0 || (!is_last && words > (size_t)(limit - base + 7) / 8)) {
            complain(check, VMK_MISSHAPEN, base);
            return;
        }
        *note = is_last ? START : START | NEW;
    }
}

static void note_starts(checker *check) {
    for (const vm_chunk *chunk = check->arena->chunks; chunk; chunk = chunk->next) {
        for (size_t i = 0; i < chunk->size / BLOCK_SIZE; i++) {
            const vm_block *block = &chunk->blocks[i];
            if (!is_automatic(block))
                continue;
            const uint64_t *starts = (uint64_t *)((uintptr_t)block->marks ^ VMK_BITMAPS_SIZE / 2);
            unsigned char *notes = locate(check, block->base).note;
            for (size_t word = 0; block->index == STARTS && word < BLOCK_SIZE / 8; word++)
                notes[word] = starts[word / 64] >> word % 64 & 1;
            for (size_t to = 0; block->index == EXTENTS && to < BLOCK_SIZE / 8;) {
                size_t from = bits_next(starts, to, BLOCK_SIZE / 8, true);
                to = bits_next(starts, from, BLOCK_SIZE / 8, false);
                note_neighbours(check, block->space, block->base + 8 * from, block->base + 8 * to);
            }
            note_neighbours(check, block->space, block->base + block->unindexed,
                            block->base + block->top);
        }
    }
    FOR_EACH (vm_point, point, &check->arena->lists[VMK_POINTS]) {
        if (!point->block || point->trapped)
            continue;
        char *origin = point->block->base, *from = point->recorded, *init = point->shared.init;
        for (const vm_gap *gap = point->gaps; gap < point->gaps + point->gap_count; gap++) {
            if (origin + gap->limit < init)
                note_neighbours(check, point->space, origin + gap->base, origin + gap->filled);
            else if (origin + gap->base <= init)
                from = origin + gap->base;
        }
        note_neighbours(check, point->space, from, init);
    }
}

/* The base of the object that an ambiguous word points into, or NULL. */
static char *enclosing(const checker *check, place at, char *word) {
    const vm_block *first = at.block;
    while (first > at.chunk->blocks && (first->covered || (first->held && first[-1].held)))
        first--;
    char *base = word - (uintptr_t)word % 8;
    for (; !(*at.note & START); at.note--, base -= 8)
        if (base == first->base)
            return NULL;
    return word < base + measure(locate(check, base).block->space, base) ? base : NULL;
}

static mps_addr_t check_reference(mps_ss_t ss, mps_addr_t word) {
    checker *check = (checker *)ss;
    place at = locate(check, word);
    if (!at.block || at.block->state == BLOCK_MANUAL)
        return word;
    if (at.block->state == BLOCK_FREE && check->arena->has_dangling)
        return word; /* it may be into a pool that has just been destroyed */
    char *base = NULL;
    if (is_automatic(at.block))
        base = check->rank == VMK_AMBIGUOUS ? enclosing(check, at, word)
                                            : (char *)word - at.block->space->header;
    unsigned char *note = base && (uintptr_t)base % 8 == 0 ? locate(check, base).note : NULL;
    if (!note || !(*note & START)) {
        if (check->rank != VMK_AMBIGUOUS)
            complain(check, VMK_DANGLING, word);
    } else if (check->rank != VMK_WEAK && !(*note & REACHED)) {
        *note |= REACHED | PENDING;
        if (check->depth < STACK_WORDS)
            check->stack[check->depth++] = base;
        else
            check->overflowed = true;
    }
    return word;
}

/* Whether an object of this size lies within blocks that know of it. */
static bool fits(const vm_block *block, size_t offset, size_t size) {
    if (offset < block->covered)
        return false;
    for (size_t rest = offset + size; rest > BLOCK_SIZE; block++) {
        rest -= BLOCK_SIZE;
        if (!block->overhang || block[1].state != block->state || block[1].space != block->space ||
            block[1].covered != (rest < BLOCK_SIZE ? rest : BLOCK_SIZE))
            return false;
    }
    return true;
}

static void check_object(checker *check, char *base) {
    place at = locate(check, base);
    const vm_block *block = at.block;
    const vm_space *space = block->space;
    char *reference = check->holder = base + space->header;
    *at.note &= (unsigned char)~PENDING;
    size_t size = measure(space, base), offset = (size_t)(base - block->base);
    if (size == 0 || !(*at.note & NEW || fits(block, offset, round_up(size, 8)))) {
        complain(check, VMK_MISSHAPEN, reference);
        return;
    }
    if (space->flags & VMK_MOVES && space->is_forwarded(reference))
        complain(check, VMK_FORWARDED, reference);
    for (size_t word = 1; 8 * word < size; word++)
        if (at.note[word] & START)
            complain(check, VMK_OVERLAPPING, reference);
    check->verdict->objects++;
    check->verdict->bytes += size;
    check->rank = space->rank;
    if (space->rank != VMK_LEAF && !check->verdict->fault &&
        space->scan(&check->ss, reference, reference + size - space->fences) != MPS_RES_OK)
        complain(check, VMK_UNSCANNABLE, reference);
}

static void check_stacked(checker *check) {
    while (check->depth)
        check_object(check, check->stack[--check->depth]);
}

static void check_pending(checker *check) {
    for (check_stacked(check); check->overflowed;) {
        check->overflowed = false;
        for (const vm_chunk *chunk = check->arena->chunks; chunk; chunk = chunk->next) {
            const unsigned char *notes = locate(check, chunk->base).note;
            for (size_t word = 0; word < chunk->size / 8; word++) {
                if (notes[word] & PENDING) {
                    check_object(check, chunk->base + 8 * word);
                    check_stacked(check);
                }
            }
        }
    }
}

static void check_area(void *closure, void *base, void *limit) {
    checker *check = closure;
    if (((mps_area_scan_t)check->root->scan)(&check->ss, base, limit, check->root->closure))
        complain(check, VMK_UNSCANNABLE, NULL);
}

static void check_root(checker *check, vm_root *root, const os_context *context) {
    mps_res_t res = MPS_RES_OK;
    void *hot = NULL;
    check->holder = check->root = root;
    check->rank = root->kind == VMK_ROOT_THREAD ? VMK_AMBIGUOUS : root->rank;
    if (root->kind == VMK_ROOT_FUNCTION)
        res = ((mps_root_scan_t)root->scan)(&check->ss, root->closure, root->size);
    else if (root->kind == VMK_ROOT_FORMAT)
        res = ((mps_fmt_scan_t)root->scan)(&check->ss, root->base, root->limit);
    else if (root->kind == VMK_ROOT_AREA)
        check_area(check, root->base, root->limit);
    else if (root->rank != VMK_WEAK)
        hot = os_thread_visit(root->thread->os, context, root->limit, check_area, check);
    if (hot && root->has_own_scanner)
        check_area(check, hot, root->limit);
    if (res != MPS_RES_OK)
        complain(check, VMK_UNSCANNABLE, NULL);
}

static intptr_t check_heap(void *closure, const os_context *context) {
    checker *check = closure;
    vm_arena *arena = check->arena;
    lanes_lock_all(arena);
    os_world_begin();
    FOR_EACH (vm_thread, thread, &arena->lists[VMK_THREADS])
        os_world_suspend(thread->os);
    os_world_wait();
    note_starts(check);
    FOR_EACH (vm_root, root, &arena->lists[VMK_ROOTS])
        check_root(check, root, context);
    check->holder = NULL;
    check->rank = VMK_EXACT;
    FOR_EACH_LANE (lane, arena)
        for (size_t list = 0; list < PIN_LISTS; list++)
            FOR_EACH (vm_pin, pin, &lane->pins[list])
                check_reference(&check->ss, pin->object);
    for (size_t list = 0; list < MESSAGE_LISTS; list++) {
        check->rank = list < QUEUE ? VMK_WEAK : VMK_EXACT;
        FOR_EACH (vm_message, message, &arena->messages->lists[list])
            check_reference(&check->ss, message->reference);
    }
    check_pending(check);
    os_world_end();
    lanes_unlock_all(arena);
    return 0;
}

/* Returns the bytes of zeroed scratch that it needs, and does nothing if it was given less. */
size_t vmk_verify(vm_arena *arena, void *scratch, size_t size, vm_verdict *verdict,
                  const os_context *context) {
    static const unsigned char everything = 1;
    size_t needed = STACK_WORDS * sizeof(char *);
    if (!arena_lock_if_open(arena))
        return 0;
    for (const vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next)
        needed += chunk->size / 8;
    if (size >= needed) {
        checker check = {.ss = {&everything, 0, check_reference, NULL, NULL},
                         .arena = arena,
                         .verdict = verdict,
                         .stack = scratch,
                         .notes = (unsigned char *)((char **)scratch + STACK_WORDS)};
        os_in_context(context, check_heap, &check);
    }
    arena_unlock(arena);
    return needed;
}
