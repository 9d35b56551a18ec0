#include "trace/minor.h"
#include "allocate/gaps.h"
#include "heap/budget.h"
#include "heap/objects.h"
#include "heap/recording.h"
#include "heap/tracking.h"
#include "os/memory.h"
#include "trace/pins.h"
#include "trace/roots.h"
#include "trace/watches.h"

static void drain_ranges(vm_tracer *exact);

static vm_minor *minor_of(const vm_tracer *tracer) {
    return tracer->owner;
}

/* Objects in [base, limit) are yet to be scanned. If the stack is full their cards say so. */
static void push_range(vm_tracer *tracer, vm_block *block, char *base, char *limit) {
    vm_minor *minor = minor_of(tracer);
    if (base == limit || block->space->rank == VMK_LEAF)
        return;
    if (minor->ranges < RANGE_STACK_SIZE)
        tracer->arena->workspace->range_stack[minor->ranges++] = (vm_range){base, limit, block};
    else
        cards_dirty_range(tracer->arena, base, limit, block->state);
}

static bool is_kept(const vm_block *block, const char *base) {
    return block->keeps && bit_test(block->marks, grain_of(base));
}

/* The object survives where it is. */
static void keep(vm_tracer *tracer, vm_block *block, char *base) {
    if (is_kept(block, base))
        return;
    if (!block->keeps)
        block_begin_marks(block, 0);
    char *end = object_end(block->space, base);
    bit_set(block->marks, grain_of(base));
    block_count_live(block, (size_t)(end - base));
    minor_of(tracer)->survived += (size_t)(end - base);
    push_range(tracer, block, base, end);
}

static void note_new_code(vm_minor *minor, vm_block *block) {
    if (!block->has_new_code) {
        block->has_new_code = true;
        block->next = minor->to_flush;
        minor->to_flush = block;
    }
}

static void close_gap(vm_tracer *tracer, vm_cursor *cursor) {
    if (cursor->next == cursor->base)
        return;
    record_room(cursor->block, cursor->base, cursor->next);
    gaps_go_on_from(cursor->block, cursor->next);
    if (tracer->arena->chunks->is_executable)
        note_new_code(minor_of(tracer), cursor->block);
    push_range(tracer, cursor->block, cursor->scanned, cursor->next);
    tracer->arena->figures.copied += (size_t)(cursor->next - cursor->base);
    cursor->base = cursor->scanned = cursor->limit = cursor->next;
}

/* If there is none, the cursor keeps its block but has no room. */
static bool open_gap(vm_tracer *tracer, vm_space *space, size_t size) {
    vm_cursor *cursor = &space->copy;
    vm_range gap;
    if (!cursor->block || !gaps_next_in(cursor->block, size, &gap)) {
        if (gaps_find(space, size, false, &gap)) {
            gaps_take(gap.block);
            tracking_lift(tracer->arena, gap.block);
        } else if ((gap.block = blocks_take(tracer->arena, space, size, BLOCK_OLD))) {
            gap = (vm_range){gap.block->base, block_end(gap.block), gap.block};
        } else {
            return false;
        }
        if (cursor->block) {
            gaps_offer(cursor->block);
        } else {
            cursor->following = minor_of(tracer)->copying;
            minor_of(tracer)->copying = space;
        }
        cursor->starts = block_starts(cursor->block = gap.block);
    }
    cursor->base = cursor->scanned = cursor->next = gap.base;
    cursor->limit = gap.limit;
    return true;
}

/* Without a branch, which would guess wrong as often as not. */
static inline void prefetch_if_young(const vm_tracer *tracer, mps_addr_t *word) {
    mps_addr_t value = *word;
    uintptr_t young = tracer->ss.filter_[filter_slot(value)];
    PREFETCH((void *)((uintptr_t)word ^ (((uintptr_t)word ^ (uintptr_t)value) & (0 - young))));
}

static inline mps_addr_t copy(vm_tracer *tracer, vm_space *space, char *reference, size_t size) {
    char *from = reference - space->header, *to = space->copy.next;
    space->copy.next = to + size;
    bit_set(space->copy.starts, grain_of(to));
    if (LIKELY(size - 16 <= 16)) { /* two moves that may overlap, instead of a call */
        memcpy(to, from, 16);
        memcpy(to + size - 16, from + size - 16, 16);
    } else {
        memcpy(to, from, size);
    }
    if (space->rank == VMK_EXACT && size >= 16) { /* what it refers to is wanted soon */
        prefetch_if_young(tracer, (mps_addr_t *)from + 1);
        prefetch_if_young(tracer, (mps_addr_t *)(from + size) - 1);
    }
    to += space->header;
    space->forward(reference, to);
    return to;
}

static NOINLINE mps_addr_t copy_elsewhere(vm_tracer *exact, vm_block *block, char *reference,
                                          size_t size) {
    vm_space *space = block->space;
    close_gap(exact, &space->copy);
    if (open_gap(exact, space, size))
        reference = copy(exact, space, reference, size);
    else
        keep(exact, block, reference - space->header);
    /* One big array can fill the stack. Format methods are re-entrant, so catch up from in here. */
    if (minor_of(exact)->ranges >= RANGE_STACK_SIZE / 2 && !minor_of(exact)->is_draining)
        drain_ranges(exact);
    return reference;
}

static NOINLINE mps_addr_t keep_referent(vm_tracer *tracer, vm_block *block, mps_addr_t reference) {
    char *base = base_of(&block, reference);
    keep(tracer, block, base);
    return reference;
}

static mps_addr_t fix_exact(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, reference);
    if (UNLIKELY(!block || block->state != BLOCK_YOUNG))
        return reference;
    vm_space *space = block->space;
    if (UNLIKELY(block->covered | block->overhang | block->was_manual)) {
        if (block->was_manual && !is_object(&tracer->index, space, reference))
            return reference;
        if (block->covered | block->overhang)
            return keep_referent(tracer, block, reference);
    }
    if (UNLIKELY(is_kept(block, (char *)reference - space->header)))
        return reference;
    mps_addr_t moved = space->is_forwarded(reference);
    if (moved)
        return moved;
    size_t size = round_up((size_t)((char *)space->skip(reference) - (char *)reference), GRAIN);
    if (UNLIKELY(size > (uintptr_t)space->copy.limit - (uintptr_t)space->copy.next))
        return copy_elsewhere(tracer, block, reference, size);
    return copy(tracer, space, reference, size);
}

/* Where a pointer into this young object must point now; NULL if it has not been reached. */
static mps_addr_t follow(vm_block *block, char *base, char *pointer) {
    if (is_kept(block, base))
        return pointer;
    char *reference = base + block->space->header;
    char *moved = block->space->is_forwarded(reference);
    return moved ? moved + (pointer - reference) : NULL;
}

/* Pins. It finds an object moved only when it stands in for a scanner that failed. */
static inline mps_addr_t pin(vm_tracer *tracer, mps_addr_t word, bool is_guess) {
    vm_block *block;
    char *base = object_at(&tracer->index, word, IF_YOUNG, &block);
    if (!base || !(is_guess || counts_as_reference(block->space, base, word)))
        return word;
    mps_addr_t now = follow(block, base, word);
    if (!now)
        keep(tracer, block, base);
    return now ? now : word;
}

static mps_addr_t fix_ambiguous(mps_ss_t ss, mps_addr_t word) {
    return pin((vm_tracer *)ss, word, false);
}

static mps_addr_t guess(mps_ss_t ss, mps_addr_t word) {
    return pin((vm_tracer *)ss, word, true);
}

static mps_addr_t fix_pinned(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, reference);
    return block && block->state == BLOCK_YOUNG ? keep_referent(tracer, block, reference)
                                                : reference;
}

static mps_addr_t fix_weak(mps_ss_t ss, mps_addr_t reference) {
    const vm_index *index = &((vm_tracer *)ss)->index;
    vm_block *block = block_at(index, reference);
    if (!block || block->state != BLOCK_YOUNG)
        return reference;
    if (UNLIKELY(block->was_manual) && !is_object(index, block->space, reference))
        return NULL;
    char *base = base_of(&block, reference);
    return follow(block, base, reference);
}

static mps_addr_t guess_weak(mps_ss_t ss, mps_addr_t word) {
    return reference_at(&((vm_tracer *)ss)->index, word, IF_YOUNG) == word ? fix_weak(ss, word)
                                                                           : word;
}

static void scan_first_dirty(vm_tracer *tracer, vm_block **list) {
    vm_block *block = *list;
    uint64_t cards = cards_take(tracer->arena, list);
    /* Cards outlast their block's use. */
    if (!holds_objects(block) || block->space->rank == VMK_LEAF)
        return;
    if (block->overhang && cards & LAST_CARD && block->covered < BLOCK_SIZE &&
        !has_parts(block->space))
        tracking_lift(tracer->arena, block);
    minor_of(tracer)->rescanned += scan_cards(tracer, block, cards, block->state == BLOCK_YOUNG);
}

static bool scan_cursors(vm_tracer *exact) {
    bool any = false;
    for (vm_space *space = minor_of(exact)->copying; space; space = space->copy.following) {
        vm_cursor *cursor = &space->copy;
        while (space->rank == VMK_EXACT && cursor->scanned != cursor->next &&
               !minor_of(exact)->ranges) {
            char *base = cursor->scanned;
            cursor->scanned = cursor->next;
            scan_objects(exact, space, base, cursor->next);
            any = true;
        }
    }
    return any;
}

static void drain_ranges(vm_tracer *exact) {
    vm_minor *minor = minor_of(exact);
    minor->is_draining = true;
    while (minor->ranges) {
        vm_range *range = &exact->arena->workspace->range_stack[--minor->ranges];
        scan_objects(exact, range->block->space, range->base, range->limit);
    }
    minor->is_draining = false;
}

static void drain(vm_tracer *exact) {
    vm_arena *arena = exact->arena;
    for (;;) {
        drain_ranges(exact);
        if (scan_cursors(exact))
            continue;
        if (!arena->dirty)
            return;
        scan_first_dirty(exact, &arena->dirty);
    }
}

/* After a root could not be scanned, anything might be reachable. */
static void keep_everything(vm_tracer *exact) {
    for (vm_block *block = exact->arena->young; block; block = block->next) {
        const uint64_t *starts = block_starts(block);
        FOR_EACH_OBJECT (base, starts, block->base)
            guess(&exact->ss, base);
    }
    drain(exact);
}

/* This comes last, as a scanner may relocate the code that it is given. */
static void flush_new_code(vm_minor *minor) {
    for (vm_block *block; (block = minor->to_flush); minor->to_flush = block->next) {
        os_flush_code(block->base, BLOCK_SIZE);
        block->has_new_code = false;
    }
}

vm_minor minor_collect(vm_arena *arena, bool compacting, const os_context *context) {
    const unsigned char *young = arena->workspace->young_filter;
    vm_tracer pinned = tracer_make(arena, young, fix_pinned, fix_pinned);
    vm_tracer ambiguous = tracer_make(arena, young, fix_ambiguous, guess);
    vm_tracer exact = tracer_make(arena, young, fix_exact, guess);
    vm_tracer weak = tracer_make(arena, young, fix_weak, guess_weak);
    size_t copied = arena->figures.copied;
    vm_minor minor = {0};
    pinned.owner = ambiguous.owner = exact.owner = weak.owner = &minor;

    pins_scan_for_minor(&pinned, compacting);
    roots_scan(&ambiguous, VMK_AMBIGUOUS, context);
    for (vm_block *list = cards_set_aside(arena, VMK_AMBIGUOUS); list;)
        scan_first_dirty(&ambiguous, &list);
    vm_block *weak_blocks = cards_set_aside(arena, VMK_WEAK);
    if (arena->keep_all || !roots_scan(&exact, VMK_EXACT, context))
        keep_everything(&exact);
    if (compacting)
        messages_scan(&exact);
    drain(&exact);

    watches_finalize(&weak, &exact, compacting);
    drain(&exact);
    if (!roots_scan(&weak, VMK_WEAK, context))
        keep_everything(&exact);
    while (weak_blocks)
        scan_first_dirty(&weak, &weak_blocks);
    watches_settle(&weak, compacting);

    for (vm_space *space; (space = minor.copying); space->copy = (vm_cursor){0}) {
        close_gap(&exact, &space->copy);
        gaps_offer(space->copy.block);
        minor.copying = space->copy.following;
    }
    minor.survived += arena->figures.copied - copied;
    arena->figures.promoted += minor.survived;
    for (vm_block *block; (block = blocks_next_young(arena));) {
        if (!block->keeps && !block->held && !(block->covered | block->overhang)) {
            block_free(arena, block); /* as most are */
        } else {
            block_keep_marked(block);
            block_settle(arena, block);
        }
    }
    flush_new_code(&minor);
    if (arena->figures.copied != copied || compacting) /* which may free, if it moves nothing */
        ++*(compacting ? &arena->old_moves : &arena->young_moves);
    return minor;
}

vm_minor minor_promote_whole(vm_arena *arena) {
    vm_minor minor = {.survived = arena->figures.young};
    arena->figures.promoted += minor.survived;
    for (vm_block *block; (block = blocks_next_young(arena));)
        block_settle(arena, block);
    cards_take_all(arena);
    return minor;
}
