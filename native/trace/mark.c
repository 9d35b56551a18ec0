#include "trace/mark.h"
#include "heap/cards.h"
#include "heap/objects.h"
#include "heap/tracking.h"

enum {
    WALK = 16,    /* neighbours in a row that suggest that the next block has more */
    FETCHED = 16, /* objects on their way from memory while others are scanned */
    STEP = 1024,  /* entries between looks at the clock and the mail */
    CLAIMED_AT_ONCE = 16,
    MOSTLY_GREY = 16 /* cards */
};

void mark_grey(vm_arena *arena, vm_block *block, uint64_t cards) {
    if (!block->grey) {
        vm_block **first = &arena->major->grey[side_of(block)].first;
        block->next_grey = *first;
        *first = block;
    }
    block->grey |= cards;
}

void mark_forget(vm_arena *arena, const vm_space *space) {
    for (size_t side = LEADER; side <= HELPER; side++) {
        for (vm_block **link = &arena->major->grey[side].first, *block; (block = *link);) {
            if (space && block->space != space) {
                link = &block->next_grey;
            } else {
                *link = block->next_grey;
                block->grey = block->uncounted = 0;
            }
        }
    }
}

static void count_live(vm_marker *marker, vm_block *block, size_t size) {
    block_count_live(block, size);
    marker->marked += size;
}

static bool is_in_parts(const vm_block *block, const char *end) {
    return UNLIKELY(end > block_end(block)) && has_parts(block->space);
}

/* Count a marked object, and leave its scanning to its cards. Parts let a slice end within it. */
static void defer(vm_marker *marker, vm_block *block, char *base, char *end) {
    vm_arena *arena = marker->tracers->arena;
    size_t card = grain_of(base) / 64;
    count_live(marker, block, (size_t)(end - base));
    if (!is_strong(block->space))
        return;
    mark_grey(arena, block, bit_span(card, is_in_parts(block, end) ? 63 : card));
    while (is_in_parts(block, end) && (++block)->covered == BLOCK_SIZE)
        mark_grey(arena, block, ALL_CARDS);
}

static void lock_if_shared(vm_marker *marker) {
    if (marker->crew)
        os_lock_acquire(&marker->crew->lock);
}

static void unlock_if_shared(vm_marker *marker) {
    if (marker->crew)
        os_lock_release(&marker->crew->lock);
}

/* One that is not recorded yet is passed over as a young one is: its holder is dirty. */
static NOINLINE bool may_mark(vm_marker *marker, vm_block *block, mps_addr_t reference) {
    lock_if_shared(marker); /* this may fill in the block's starts */
    bool found = is_object(&marker->tracers->index, block->space, reference);
    unlock_if_shared(marker);
    return found;
}

typedef struct vm_marked {
    char *base;
    vm_block *block;
} vm_marked;

/* Post those that are surely on the other side, with no branch for each, and count the rest. */
static size_t keep_own(vm_marker *marker, mps_addr_t *references, size_t count) {
    mps_addr_t others[BATCH];
    size_t own = 0, other = 0;
    for (size_t i = 0; i < count; i++) {
        bool is_others = is_surely_others(marker, references[i]);
        others[other] = references[own] = references[i];
        other += is_others;
        own += !is_others;
    }
    if (other)
        crew_post(marker, others, other);
    return own;
}

/* Mark what at most BATCH entries refer to, and return the end of the old objects that this marker
 * has newly marked. Each pass overlaps its cache misses, and has no branch that is hard to guess.
 */
static vm_marked *mark(vm_marker *marker, const mps_addr_t *entries, size_t count,
                       vm_marked *found) {
    const uint32_t epoch = marker->tracers->arena->epoch;
    mps_addr_t references[BATCH];
    vm_block *blocks[BATCH];
    /* The top first, which most often goes down through memory. */
    for (size_t i = 0; i < count; i++)
        references[i] = entries[count - 1 - i];
    count = marker->crew ? keep_own(marker, references, count) : count;
    for (size_t i = 0; i < count; i++)
        if ((blocks[i] = block_at(&marker->tracers->index, references[i])))
            PREFETCH(blocks[i]->marks + grain_of(references[i]) / 64);
    for (size_t i = 0; i < count; i++) {
        vm_block *block = blocks[i];
        if (UNLIKELY(!block || block->state != BLOCK_OLD ||
                     (block->was_manual && !may_mark(marker, block, references[i]))))
            continue;
        char *base = base_of(&block, references[i]);
        if (marker->crew && UNLIKELY(side_of(block) != marker->side)) {
            crew_post(marker, &references[i], 1);
            continue;
        }
        if (UNLIKELY(block->epoch != epoch)) { /* which is all the sweeping that marks get */
            block_begin_marks(block, epoch);
            cards_take_rescan(block);
        }
        *found = (vm_marked){base, block};
        found += !bit_test(block->marks, grain_of(base));
        bit_set(block->marks, grain_of(base));
    }
    return found;
}

/* No object that is marked may be waiting to be counted. */
static void recount(vm_marker *marker, vm_block *block) {
    size_t live = 0;
    for (size_t w = 0; w < BITMAP_WORDS; w++) {
        PREFETCH(block->base + ((w + 4) << CARD_SHIFT));
        for (uint64_t word = block->marks[w]; word; word &= word - 1) {
            char *base = block->base + ((w * 64 + lowest_bit(word)) << GRAIN_SHIFT);
            live += (size_t)(object_end(block->space, base) - base);
        }
    }
    count_live(marker, block, live - block->live);
    block->uncounted = false;
}

void marker_defer(vm_marker *marker, const mps_addr_t *references, size_t count) {
    vm_marked batch[BATCH], *end = batch, *stop = mark(marker, references, count, batch);
    for (vm_marked *object = batch; object < stop; object++) {
        vm_block *block = (*end = *object).block;
        /* Sizes can wait for the block's turn, if most of what is marked will be read then. */
        if (!block->overhang && is_strong(block->space) &&
            (block->uncounted || !block->live || count_bits(block->grey) >= MOSTLY_GREY)) {
            block->uncounted = true;
            mark_grey(marker->tracers->arena, block, (uint64_t)1 << (grain_of(end->base) / 64));
        } else {
            PREFETCH(end++->base);
        }
    }
    for (vm_marked *object = batch; object < end; object++)
        defer(marker, object->block, object->base, object_end(object->block->space, object->base));
}

/* Move the oldest entries on the stack to cards. */
static NOINLINE void spill(vm_marker *marker, size_t count) {
    mps_ss_t stack = &marker->tracers[VMK_EXACT].ss;
    for (size_t i = 0; i < count; i += BATCH)
        marker_defer(marker, marker->bottom + i, smaller(count - i, BATCH));
    stack->next_ -= count;
    memmove(marker->bottom, marker->bottom + count,
            (size_t)(stack->next_ - marker->bottom) * sizeof(mps_addr_t));
}

void marker_wind_up(vm_marker *marker) {
    spill(marker, (size_t)(marker->tracers[VMK_EXACT].ss.next_ - marker->bottom));
}

void marker_accept(vm_marker *marker, const mps_addr_t *references, size_t count) {
    mps_ss_t stack = &marker->tracers[VMK_EXACT].ss;
    if ((size_t)(stack->limit_ - stack->next_) < count)
        spill(marker, MARK_STACK_SIZE / 2);
    memcpy(stack->next_, references, count * sizeof *references);
    stack->next_ += count;
}

static mps_addr_t fix_exact(mps_ss_t ss, mps_addr_t reference) {
    marker_accept(((vm_tracer *)ss)->owner, &reference, 1);
    return reference;
}

static inline mps_addr_t mark_around(vm_tracer *tracer, mps_addr_t word, bool is_guess) {
    vm_block *block = block_at(&tracer->index, word);
    if (!block || block->state != BLOCK_OLD)
        return word;
    lock_if_shared(tracer->owner); /* this may fill in the block's starts */
    char *base = object_around(&block, word);
    unlock_if_shared(tracer->owner);
    if (base && (is_guess || counts_as_reference(block->space, base, word)))
        fix_exact(&tracer->ss, base + block->space->header);
    return word;
}

static mps_addr_t fix_ambiguous(mps_ss_t ss, mps_addr_t word) {
    return mark_around((vm_tracer *)ss, word, false);
}

static mps_addr_t guess(mps_ss_t ss, mps_addr_t word) {
    return mark_around((vm_tracer *)ss, word, true);
}

void marker_init(vm_marker *marker, vm_arena *arena, mps_addr_t *stack, unsigned side) {
    const unsigned char *heap = arena->workspace->heap_filter;
    *marker = (vm_marker){.tracers = {tracer_make(arena, heap, fix_ambiguous, guess),
                                      tracer_make(arena, heap, fix_exact, guess)},
                          .bottom = stack,
                          .side = side,
                          .defer = marker_defer};
    marker->tracers[VMK_AMBIGUOUS].owner = marker->tracers[VMK_EXACT].owner = marker;
    marker->tracers[VMK_EXACT].ss.next_ = stack;
    marker->tracers[VMK_EXACT].ss.limit_ = stack + MARK_STACK_SIZE;
}

void marker_claim(vm_marker *marker, vm_block *block, size_t group) {
    if (LIKELY(block->is_claimed))
        return;
    lock_if_shared(marker);
    tracking_claim(marker->tracers->arena, block, group);
    unlock_if_shared(marker);
}

/* Most references lead to a neighbour. For as long as the stack's top is in this block, there
 * is nothing to look up. Returns the number of entries taken, which is at most `quota`. */
static NOINLINE size_t visit_neighbours(vm_marker *marker, vm_block *block, size_t quota) {
    vm_tracer *exact = &marker->tracers[VMK_EXACT];
    vm_space *space = block->space;
    const size_t header = space->header;
    const mps_fmt_skip_t skip = space->skip;
    const mps_fmt_scan_t scan = space->scan;
    mps_addr_t *bottom = marker->bottom;
    uint64_t *marks = block->marks;
    uintptr_t first = (uintptr_t)block->base + header;
    size_t taken = 0, size = 0;
    for (mps_addr_t *top; taken < quota && (top = exact->ss.next_) > bottom; taken++) {
        char *reference = top[-1];
        size_t offset = (uintptr_t)reference - first;
        if (offset >= BLOCK_SIZE - header)
            break;
        exact->ss.next_ = top - 1;
        if (bit_test(marks, offset >> GRAIN_SHIFT))
            continue;
        bit_set(marks, offset >> GRAIN_SHIFT);
        /* The processor's own prefetching stops at the edge of a page. */
        PREFETCH((void *)((uintptr_t)reference - 4096));
        char *end = skip(reference);
        size += (size_t)(end - reference);
        if (UNLIKELY(scan(&exact->ss, reference, end)))
            scan_one_by_one(exact, space, reference - header, end - header);
    }
    count_live(marker, block, size);
    return taken;
}

static size_t visit(vm_marker *marker, vm_marked object, size_t quota) {
    vm_block *block = object.block;
    vm_space *space = block->space;
    char *end = object_end(space, object.base);
    if (!is_strong(space) || is_in_parts(block, end)) {
        defer(marker, block, object.base, end);
        return 0;
    }
    count_live(marker, block, (size_t)(end - object.base));
    marker_claim(marker, block, CLAIMED_AT_ONCE);
    scan_objects(&marker->tracers[space->rank], space, object.base, end);
    mps_addr_t *top = marker->tracers[VMK_EXACT].ss.next_;
    if (top > marker->bottom && (uintptr_t)top[-1] - (uintptr_t)block->base < BLOCK_SIZE &&
        !(block->overhang && has_parts(space)) && space->rank == VMK_EXACT && !is_loose(space) &&
        !block->was_manual)
        return visit_neighbours(marker, block, quota);
    return 0;
}

/* Take about STEP entries from the stack, or fewer if they are big. Each batch of objects is
 * fetched while the one before it is scanned. That would break up a walk from block to block, which
 * goes on by single steps. */
static void drain_stack(vm_marker *marker) {
    mps_ss_t stack = &marker->tracers[VMK_EXACT].ss;
    vm_marked batches[2][FETCHED], *waiting = batches[0], *stop = waiting;
    for (size_t taken = 0, walked = 0, enough = marker->marked + 256 * STEP;;) {
        size_t depth =
            taken < STEP && marker->marked < enough ? (size_t)(stack->next_ - marker->bottom) : 0;
        size_t count = smaller(depth, walked > WALK ? 1 : FETCHED);
        if (!count && waiting == stop)
            return;
        vm_marked *found = batches[waiting == batches[0]];
        vm_marked *end = mark(marker, stack->next_ -= count, count, found);
        taken += count;
        if (walked > WALK) {
            taken += walked = found < end ? visit(marker, *found, STEP) : 0;
            continue;
        }
        for (vm_marked *next = found, *object = waiting; next < end || object < stop;) {
            if (next < end) {
                PREFETCH(next->base);
                PREFETCH(&next++->block->live);
            }
            if (object < stop)
                taken += walked = visit(marker, *object++, taken < STEP ? STEP : 0);
        }
        waiting = found;
        stop = end;
    }
}

bool marker_step(vm_marker *marker) {
    if (marker->tracers[VMK_EXACT].ss.next_ > marker->bottom) {
        drain_stack(marker);
        return true;
    }
    vm_major *major = marker->tracers->arena->major;
    vm_block **first = &major->grey[marker->side].first;
    if (!*first && !marker->crew)
        first = &major->grey[HELPER].first;
    vm_block *block = *first;
    if (!block)
        return false;
    uint64_t cards = block->grey;
    *first = block->next_grey;
    block->grey = 0;
    if (block->uncounted)
        recount(marker, block);
    marker_claim(marker, block, 1);
    marker->rescanned += scan_cards(&marker->tracers[block->space->rank], block, cards, true);
    return true;
}
