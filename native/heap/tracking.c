#include "heap/tracking.h"
#include "heap/arena.h"
#include "heap/cards.h"
#include "list.h"

/* A block's byte in vm_chunk.tracking. */
enum {
    TRACKED = 1,   /* old, and may hold references */
    PROTECTED = 2, /* a write here may trap */
    ARMED = 4,
    SCANNED = 8,  /* by the running major */
    CURRENT = 16, /* its cards have been brought up to date in this pause, */
    WRITTEN = 32  /* and the tracker reported some */
};

/* In blocks. One call over a few that need none is cheaper than two calls. */
enum { ASKED_BETWEEN = 32, ARMED_BETWEEN = 8, LIFTED_AHEAD = 32, LIFTED_AT_ONCE = 1024 };

static size_t count_of(const vm_chunk *chunk) {
    return chunk->size >> BLOCK_SHIFT;
}

static size_t blocks_per_page(const vm_arena *arena) {
    return larger(arena->page_size >> BLOCK_SHIFT, 1);
}

/* A marker passes over young objects, and may miss those that are not RECORDED yet. */
static bool every_write_matters(const vm_arena *arena) {
    return arena->figures.young || !list_is_empty(&arena->filling);
}

static void clear(vm_chunk *chunk, size_t first, size_t stop, unsigned flags) {
    for (size_t i = first; i < stop; i++)
        chunk->tracking[i] &= (uint8_t)~flags;
}

/* The first block from `i` on that has any of these flags, or `stop`. */
static size_t next_with(const vm_chunk *chunk, size_t i, size_t stop, unsigned flags) {
    for (uint64_t eight; i + 8 <= stop && !(chunk->tracking[i] & flags); i += 8) {
        memcpy(&eight, chunk->tracking + i, 8);
        if (eight & flags * 0x0101010101010101u)
            break;
    }
    while (i < stop && !(chunk->tracking[i] & flags))
        i++;
    return i;
}

void tracking_note_state(vm_arena *arena, vm_block *block) {
    vm_chunk *chunk = chunk_at(arena->index, block->base);
    uint8_t *flags = &chunk->tracking[block - chunk->blocks];
    arena->to_track += ((size_t)needs_tracking(block) - (*flags & TRACKED)) * BLOCK_SIZE;
    *flags = (*flags & PROTECTED) | needs_tracking(block);
    block->is_claimed = false;
}

/* A call that seems to take longer than a trap for each page was interrupted. */
static void charge(vm_arena *arena, uint64_t start, size_t size) {
    arena->tracking_time +=
        smaller(os_now() - start, (size / arena->page_size + 16) * os_trap_time);
}

/* ---- Lifting ---- */

/* Any other block in the same pages is then reported as written. */
static void lift(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop) {
    size_t from = (first << BLOCK_SHIFT) & ~(arena->page_size - 1);
    uint64_t start = os_now();
    os_tracker_lift(chunk->base + from, round_up(stop << BLOCK_SHIFT, arena->page_size) - from);
    clear(chunk, first, stop, PROTECTED | ARMED);
    charge(arena, start, (stop - first) << BLOCK_SHIFT);
}

/* Free blocks are left protected until they are wanted, and then lifted many at a time. */
void tracking_reuse(vm_arena *arena, vm_chunk *chunk, size_t first, size_t count) {
    size_t stop = first + count, most = smaller(stop + LIFTED_AHEAD, count_of(chunk));
    while (first < stop && !(chunk->tracking[first] & PROTECTED))
        first++;
    if (first == stop)
        return;
    while (stop < most && !(chunk->tracking[stop] & TRACKED))
        stop++;
    lift(arena, chunk, first, stop);
}

void tracking_lift(vm_arena *arena, vm_block *block) {
    vm_chunk *chunk = chunk_at(arena->index, block->base);
    size_t first = (size_t)(block - chunk->blocks), stop = first + 1;
    if (!has_parts(block->space))
        stop = (size_t)(block_last(block) - chunk->blocks) + 1;
    while (first < stop && !(chunk->tracking[first] & PROTECTED))
        first++;
    if (first < stop)
        lift(arena, chunk, first, stop);
}

/* ---- Asking ---- */

static void lose_track(vm_chunk *chunk) {
    clear(chunk, 0, count_of(chunk), ARMED);
    chunk->session = 0;
}

/* The range may include blocks that were not asked about. */
static void note_written(void *closure, void *base, void *limit) {
    vm_arena *arena = closure;
    vm_chunk *chunk = chunk_at(arena->index, base);
    for (char *from = base, *to; from < (char *)limit; from = to) {
        size_t i = (size_t)(from - chunk->base) >> BLOCK_SHIFT;
        to = chunk->base + smaller((i + 1) << BLOCK_SHIFT, (size_t)((char *)limit - chunk->base));
        if (i < count_of(chunk) && (chunk->tracking[i] & (ARMED | CURRENT)) == ARMED) {
            chunk->tracking[i] |= WRITTEN;
            cards_dirty_range(arena, from, to, BLOCK_OLD);
            arena->tracking_time +=
                larger((size_t)(to - from) / arena->page_size, 1) * os_trap_time;
        }
    }
}

static bool ask(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop) {
    size_t from = (first << BLOCK_SHIFT) & ~(arena->page_size - 1);
    size_t to = round_up(stop << BLOCK_SHIFT, arena->page_size);
    uint64_t start = os_now();
    bool is_told = chunk->session && chunk->session == os_tracker_session(false) &&
                   os_tracker_written(chunk->base + from, to - from, note_written, arena);
    charge(arena, start, to - from);
    return is_told;
}

static void update(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop) {
    const uint8_t *flags = chunk->tracking;
    const unsigned matters = every_write_matters(arena) ? TRACKED : TRACKED | SCANNED;
    const unsigned wanted = matters | ARMED, mask = wanted | CURRENT;
    for (size_t i = first; (i = next_with(chunk, i, stop, ARMED)) < stop; i++) {
        if ((flags[i] & mask) != wanted)
            continue;
        size_t from = i, last = i;
        while (++i < stop && i - last <= ASKED_BETWEEN)
            last = (flags[i] & mask) == wanted ? i : last;
        if (!ask(arena, chunk, from, (i = last) + 1))
            lose_track(chunk);
    }
    for (size_t i = first; (i = next_with(chunk, i, stop, TRACKED)) < stop; i++) {
        if ((flags[i] & mask) == matters) {
            cards_dirty(arena, &chunk->blocks[i], ALL_CARDS);
            arena->unarmed += BLOCK_SIZE;
        }
        if ((flags[i] & matters) == matters)
            chunk->tracking[i] |= CURRENT;
    }
}

void tracking_update(vm_arena *arena) {
    arena->unarmed = 0;
    if (arena->tracker != VMK_TRACKER_CARDS) {
        for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next)
            update(arena, chunk, 0, count_of(chunk));
    } else if (arena->forks == os_fork_count()) {
        cards_catch_up(arena);
    } else { /* a thread may have vanished before its card */
        arena->forks = os_fork_count();
        cards_dirty_all(arena);
    }
}

/* Struct scanners store nothing when nothing moves. Any other may store back all that it reads. */
static bool would_trap(const vm_chunk *chunk, size_t i) {
    return (chunk->tracking[i] & (TRACKED | PROTECTED)) == (TRACKED | PROTECTED) &&
           !(chunk->blocks[i].space->flags & VMK_STRUCTS);
}

static void claim(vm_arena *arena, vm_chunk *chunk, size_t first, size_t beyond) {
    vm_block *last = &chunk->blocks[beyond - 1];
    size_t stop = beyond; /* and on to the end of the last object, or of its last part */
    if (last->overhang && has_parts(last->space))
        stop++;
    else if (last->covered < BLOCK_SIZE || last->behind < beyond - first)
        stop = (size_t)(block_last(last) - chunk->blocks) + 1;
    if (arena->tracker != VMK_TRACKER_CARDS)
        update(arena, chunk, first, stop);
    size_t low = stop, high = 0;
    for (size_t i = first; i < stop; i++) {
        if (!(chunk->tracking[i] & TRACKED))
            continue;
        chunk->tracking[i] |= SCANNED | CURRENT;
        chunk->blocks[i].is_claimed |= i < beyond;
        if (would_trap(chunk, i)) {
            low = smaller(low, i);
            high = i + 1;
        }
    }
    if (high)
        lift(arena, chunk, low, high);
}

void tracking_claim(vm_arena *arena, vm_block *block, size_t group) {
    vm_chunk *chunk = chunk_at(arena->index, block->base);
    size_t first = (size_t)(block - chunk->blocks) & ~(group - 1);
    claim(arena, chunk, first, smaller(first + group, count_of(chunk)));
}

/* In few calls, and while no helper's processor must be told of them. */
void tracking_claim_all(vm_arena *arena) {
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next)
        for (size_t i = 0; i < count_of(chunk); i += LIFTED_AT_ONCE)
            claim(arena, chunk, i, smaller(i + LIFTED_AT_ONCE, count_of(chunk)));
}

/* ---- Arming ---- */

/* While there is no tracker to be had, Python plans as it would for an arena that never had one. */
static bool register_chunk(vm_arena *arena, vm_chunk *chunk) {
    uint64_t session = os_tracker_session(!chunk->session);
    if (chunk->session != session) {
        lose_track(chunk);
        if (session && os_tracker_watch(chunk->base, chunk->capacity))
            chunk->session = session;
    }
    arena->wants_review |= arena->figures.untracked != !chunk->session;
    arena->figures.untracked = !chunk->session;
    return chunk->session;
}

static void arm(vm_arena *arena, vm_chunk *chunk, size_t first, size_t stop) {
    uint64_t start = os_now();
    if (!register_chunk(arena, chunk))
        return;
    for (size_t i = first; i < smaller(stop, count_of(chunk)); i++)
        chunk->tracking[i] |= chunk->tracking[i] & TRACKED ? PROTECTED | ARMED : PROTECTED;
    if (!os_tracker_arm(chunk->base + (first << BLOCK_SHIFT), (stop - first) << BLOCK_SHIFT))
        lose_track(chunk);
    charge(arena, start, (stop - first) << BLOCK_SHIFT);
}

/* Ends the pause for one block, and says what arming it would do. */
enum { WOULD_HELP_MINOR = 1, WOULD_HELP_MAJOR = 2, WOULD_LOSE_WRITES = 4 };
static unsigned conclude(const vm_arena *arena, vm_chunk *chunk, size_t i) {
    unsigned flags = chunk->tracking[i];
    if (!(flags & TRACKED))
        return 0;
    if ((flags & (SCANNED | CURRENT)) == (SCANNED | CURRENT))
        chunk->blocks[i].is_claimed = false;
    flags &= ~((flags & WRITTEN ? ARMED : 0u) | (arena->figures.marking ? 0u : SCANNED));
    chunk->tracking[i] = (uint8_t)(flags & ~(unsigned)(CURRENT | WRITTEN));
    bool is_stale = !(flags & CURRENT) && (every_write_matters(arena) || flags & SCANNED);
    return (is_stale ? WOULD_LOSE_WRITES : 0) | (flags & ARMED     ? 0
                                                 : flags & SCANNED ? WOULD_HELP_MAJOR
                                                                   : WOULD_HELP_MINOR);
}

void tracking_end_pause(vm_arena *arena, size_t more) {
    const size_t step = blocks_per_page(arena);
    const unsigned due = more ? TRACKED : arena->figures.marking ? CURRENT : CURRENT | SCANNED;
    arena->unarmed = 0;
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next) {
        size_t count = count_of(chunk), first = 0, stop = 0; /* what is to be armed next */
        for (size_t i = 0, seen = 0; (i = next_with(chunk, i, count, due)) < count;
             seen = i += step) {
            unsigned effect = 0;
            for (size_t j = i &= ~(step - 1); j < smaller(i + step, count); j++)
                effect |= conclude(arena, chunk, j);
            bool may = arena->tracker == VMK_TRACKER_SYSTEM && !(effect & WOULD_LOSE_WRITES);
            if (first < stop && (!may || i > seen || i - stop > ARMED_BETWEEN)) {
                arm(arena, chunk, first, stop);
                first = stop;
            }
            if (may && (effect & WOULD_HELP_MAJOR || (effect & WOULD_HELP_MINOR && more))) {
                more -= effect & WOULD_HELP_MAJOR ? 0 : smaller(more, step << BLOCK_SHIFT);
                first = first < stop ? first : i;
                stop = i + step;
            } else if (effect & (WOULD_HELP_MAJOR | WOULD_HELP_MINOR)) {
                arena->unarmed += step << BLOCK_SHIFT;
            }
        }
        if (first < stop)
            arm(arena, chunk, first, stop);
    }
}
