/* A major collection's marking (MARKED). It runs only in a flip, just after the nursery has been
 * emptied, so every object that it meets is old. */
#include "kernel.h"

enum {
    PREFETCHED = 8,     /* objects on their way from memory while another is scanned */
    CLOCK_PERIOD = 512, /* objects between looks at the clock */
    LIFT_GROUP = 16,
    PATIENCE = 8 /* attempts to finish within a slice, before one is allowed to overrun */
};

static void make_grey(vm_arena *arena, vm_block *block, uint64_t cards) {
    if (block->shape == SHAPE_RUN) {
        block = block_head(block);
        cards = ALL_CARDS;
    }
    if (!block->grey) {
        block->next_grey = arena->major.grey;
        arena->major.grey = block;
    }
    block->grey |= cards;
}

static bool is_strong(const vm_space *space) {
    return space->rank <= VMK_EXACT;
}

/* Count a marked object, and leave its scanning to its cards. */
static void defer(vm_arena *arena, vm_grey object, char *end) {
    vm_block *block = object.block;
    block_count_live(block, object.base, end);
    arena->major.marked += (size_t)(end - object.base);
    if (block->shape == SHAPE_ARRAY_RUN) /* which lets a slice end part way through */
        for (size_t i = 0; i < block->length; i++)
            make_grey(arena, block + i, ALL_CARDS);
    else if (is_strong(block->space))
        make_grey(arena, block, (uint64_t)1 << (grain_of(object.base) / 64));
}

/* The mark stack is full: move its older half to cards. */
static NOINLINE void spill(vm_arena *arena) {
    enum { HALF = MARK_STACK_SIZE / 2 };
    vm_grey *stack = arena->workspace->mark_stack;
    for (size_t i = 0; i < HALF; i++) {
        PREFETCH(stack[i + 2 * PREFETCHED].base);
        defer(arena, stack[i], object_end(stack[i].block->space, stack[i].base));
    }
    memcpy(stack, stack + HALF, HALF * sizeof *stack);
    arena->major.depth = HALF;
}

/* Marks are cleared when a major first reaches their block, which is all the sweeping they get. */
NOINLINE void major_begin_block(vm_arena *arena, vm_block *block) {
    vm_block *head = block_head(block); /* which holds a run's cards */
    if (head != block && head->epoch != arena->epoch)
        major_begin_block(arena, head);
    block_clear_marks(block);
    block->epoch = arena->epoch;
}

static inline void mark(vm_arena *arena, vm_block *block, char *base) {
    if (UNLIKELY(block->epoch != arena->epoch))
        major_begin_block(arena, block);
    size_t grain = grain_of(base);
    if (bit_test(block->marks, grain))
        return;
    bit_set(block->marks, grain);
    arena->workspace->mark_stack[arena->major.depth++] = (vm_grey){base, block};
    if (UNLIKELY(arena->major.depth == MARK_STACK_SIZE))
        spill(arena);
}

static mps_addr_t fix_exact(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, reference);
    if (LIKELY(block && block->state == BLOCK_OLD)) {
        char *base = base_of(&block, reference);
        mark(tracer->arena, block, base);
    }
    return reference;
}

static mps_addr_t fix_ambiguous(mps_ss_t ss, mps_addr_t word) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, word);
    char *base = block && block->state == BLOCK_OLD ? object_around(&block, word) : NULL;
    if (base)
        mark(tracer->arena, block, base);
    return word;
}

static mps_addr_t fix_weak(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, reference);
    if (!block || block->state != BLOCK_OLD)
        return reference;
    char *base = base_of(&block, reference);
    return is_marked(tracer->arena, block, base) ? reference : NULL;
}

static mps_addr_t guess_weak(mps_ss_t ss, mps_addr_t word) {
    vm_block *block = block_at(&((vm_tracer *)ss)->index, word);
    char *base = block && block->state == BLOCK_OLD ? object_around(&block, word) : NULL;
    return base && base + block->space->header == word ? fix_weak(ss, word) : word;
}

/* `tracers` is indexed by rank, here and below. */
static inline void visit(vm_tracer *tracers, vm_grey object) {
    vm_arena *arena = tracers->arena;
    vm_block *block = object.block;
    vm_space *space = block->space;
    char *end = object_end(space, object.base);
    if (UNLIKELY(!is_strong(space) || block->shape == SHAPE_ARRAY_RUN)) {
        defer(arena, object, end);
        return;
    }
    block_count_live(block, object.base, end);
    arena->major.marked += (size_t)(end - object.base);
    if (UNLIKELY(!block->lifted))
        tracking_lift(arena, block_head(block), LIFT_GROUP);
    scan_objects(&tracers[space->rank], space, object.base, end);
}

/* Visit about `quota` objects from the stack, through a queue that hides their cache misses. */
static void drain_stack(vm_tracer *tracers, size_t quota) {
    vm_arena *arena = tracers->arena;
    vm_grey *stack = arena->workspace->mark_stack, queue[PREFETCHED];
    for (size_t in = 0, out = 0;; out++) {
        for (; in - out < PREFETCHED && arena->major.depth && in < quota; in++) {
            queue[in % PREFETCHED] = stack[--arena->major.depth];
            PREFETCH(queue[in % PREFETCHED].base);
        }
        if (in == out)
            return;
        visit(tracers, queue[out % PREFETCHED]);
    }
}

/* True if nothing is left. Does some work even if the deadline has passed. */
static bool drain(vm_tracer *tracers, uint64_t deadline) {
    vm_major *major = &tracers->arena->major;
    while (major->depth || major->grey) {
        if (major->depth) {
            drain_stack(tracers, CLOCK_PERIOD);
        } else {
            vm_block *block = major->grey;
            uint64_t cards = block->grey;
            major->grey = block->next_grey;
            block->grey = 0;
            if (!block->lifted)
                tracking_lift(tracers->arena, block_head(block), 1);
            scan_cards(&tracers[block->space->rank], block, cards, true);
        }
        if (deadline != UINT64_MAX && os_now() >= deadline)
            break;
    }
    return !major->depth && !major->grey;
}

/* Make grey all that the program can have changed since marking last caught up with it. */
static bool catch_up(vm_tracer *tracers, const os_context *context) {
    vm_arena *arena = tracers->arena;
    if (arena->major.attempts++ > 0) {
        FOR_EACH_BLOCK (block, arena) {
            if (block->rescan && block->state == BLOCK_OLD && is_strong(block->space) &&
                block_head(block)->epoch == arena->epoch)
                make_grey(arena, block, block->rescan);
            block->rescan = 0;
        }
    }
    pins_scan(&tracers[VMK_EXACT], true);
    messages_scan(&tracers[VMK_EXACT]);
    return roots_scan(&tracers[VMK_AMBIGUOUS], VMK_AMBIGUOUS, context) &&
           roots_scan(&tracers[VMK_EXACT], VMK_EXACT, context);
}

static bool finish(vm_tracer *tracers, const os_context *context) {
    vm_arena *arena = tracers->arena;
    vm_tracer *weak = &tracers[VMK_WEAK];
    watches_finalize(weak, &tracers[VMK_EXACT], true);
    drain(tracers, UINT64_MAX);
    if (arena->inquiry && !inquiry_is_unopposed(arena)) {
        inquiry_end(arena, false);
        pins_scan(&tracers[VMK_EXACT], true);
        drain(tracers, UINT64_MAX);
    }
    if (!roots_scan(weak, VMK_WEAK, context))
        return false;
    if (arena->inquiry)
        arena->inquiry->succeeded = true;
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_OLD && block->epoch == arena->epoch &&
            block->space->rank == VMK_WEAK && block_head(block) == block) {
            if (!block->lifted)
                tracking_lift(arena, block, 1);
            scan_cards(weak, block, ALL_CARDS, true);
        }
    }
    watches_settle(weak, true);
    sweep(arena);
    return true;
}

void major_start(vm_arena *arena, const char *why) {
    if (arena->figures.marking)
        major_end(arena, arena->major.condemned);
    arena->epoch = arena->epoch == UINT32_MAX ? 1 : arena->epoch + 1;
    arena->major = (vm_major){.condemned = arena->figures.old + arena->figures.young};
    arena->figures.marking = true;
    messages_post_start(arena, why);
}

/* Finished or abandoned. */
void major_end(vm_arena *arena, size_t live) {
    for (; arena->major.grey; arena->major.grey = arena->major.grey->next_grey)
        arena->major.grey->grey = 0;
    arena->figures.marking = false;
    messages_post_end(arena, live, larger(live, arena->major.condemned), 0);
}

static void make_tracers(vm_arena *arena, vm_tracer *tracers) {
    const unsigned char *heap = arena->workspace->heap_filter;
    tracers[VMK_AMBIGUOUS] = tracer_make(arena, heap, fix_ambiguous, fix_ambiguous);
    tracers[VMK_EXACT] = tracer_make(arena, heap, fix_exact, fix_ambiguous);
    tracers[VMK_WEAK] = tracer_make(arena, heap, fix_weak, guess_weak);
}

/* Mark all that the roots reach, and no more. False if one could not be scanned. */
bool major_mark_roots(vm_arena *arena, const os_context *context) {
    vm_tracer tracers[VMK_LEAF];
    make_tracers(arena, tracers);
    return catch_up(tracers, context) && drain(tracers, UINT64_MAX);
}

/* Mark until the deadline. True if that ended the major. */
bool major_advance(vm_arena *arena, uint64_t deadline, const os_context *context) {
    vm_tracer tracers[VMK_LEAF];
    make_tracers(arena, tracers);
    vm_major *major = &arena->major;
    uint64_t start = os_now();
    bool was_busy = major->depth || major->grey, sound = true;
    /* An attempt to finish deserves a good part of a slice. */
    bool done =
        drain(tracers, deadline) && (!was_busy || os_now() - start <= (deadline - start) / 2);
    if (done) {
        /* With no tracker, every attempt after the first has everything to scan again. */
        if (major->attempts >= (arena->tracker == VMK_TRACKER_NONE ? 1 : PATIENCE))
            deadline = UINT64_MAX;
        sound = catch_up(tracers, context);
        done = sound && drain(tracers, deadline);
    }
    if (done)
        sound = finish(tracers, context);
    major->time += os_now() - start;
    if (done && sound) {
        arena->figures.majors++;
        arena->figures.live = major->marked;
        arena->figures.major_time = major->time;
    }
    if (done || !sound)
        major_end(arena, sound ? major->marked : major->condemned);
    return done || !sound;
}
