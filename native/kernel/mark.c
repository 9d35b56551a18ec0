/* A major collection's marking (MARKED). Roots are scanned, and the major ends, only in a flip that
 * has just emptied the nursery. */
#include "kernel.h"

enum {
    PREFETCHED = 16,    /* objects on their way from memory while another is scanned */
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

enum { NOWHERE = 1 }; /* the base of no block */

static bool is_near(uintptr_t block_base, const void *address) {
    return ((uintptr_t)address & ~(uintptr_t)(BLOCK_SIZE - 1)) == block_base;
}

static bool is_strong(const vm_space *space) {
    return space->rank <= VMK_EXACT;
}

static void count_live(vm_arena *arena, vm_block *block, size_t size) {
    block->live += (uint32_t)size; /* which wraps only in a run, where it is not used */
    arena->major.marked += size;
}

/* Count a marked object, and leave its scanning to its cards. */
static void defer(vm_arena *arena, vm_block *block, char *base, char *end) {
    count_live(arena, block, (size_t)(end - base));
    if (block->shape == SHAPE_ARRAY_RUN) /* which lets a slice end part way through */
        for (size_t i = 0; i < block->length; i++)
            make_grey(arena, block + i, ALL_CARDS);
    else if (is_strong(block->space))
        make_grey(arena, block, (uint64_t)1 << (grain_of(base) / 64));
}

/* The mark stack is full: move its older half to cards. */
static NOINLINE void spill(vm_tracer *tracer) {
    enum { HALF = MARK_STACK_SIZE / 2 };
    vm_arena *arena = tracer->arena;
    char **stack = arena->workspace->mark_stack;
    for (size_t i = 0; i < HALF; i++) {
        PREFETCH(stack[i + PREFETCHED]);
        vm_block *block = block_at(&tracer->index, stack[i]);
        defer(arena, block, stack[i], object_end(block->space, stack[i]));
    }
    memcpy(stack, stack + HALF, HALF * sizeof *stack);
    arena->major.top = stack + HALF;
}

/* Marks are cleared when a major first reaches their block, which is all the sweeping they get. */
NOINLINE void major_begin_block(vm_arena *arena, vm_block *block) {
    vm_block *head = block_head(block); /* which holds a run's cards */
    if (head != block && head->epoch != arena->epoch)
        major_begin_block(arena, head);
    block_clear_marks(block);
    block->epoch = arena->epoch;
}

static inline void mark_in_begun(vm_tracer *tracer, vm_block *block, char *base) {
    vm_arena *arena = tracer->arena;
    size_t grain = grain_of(base);
    if (bit_test(block->marks, grain))
        return;
    bit_set(block->marks, grain);
    char **top = arena->major.top;
    *top = base;
    arena->major.top = top + 1;
    if (UNLIKELY(top + 1 == arena->workspace->mark_stack + MARK_STACK_SIZE))
        spill(tracer);
}

static inline void mark(vm_tracer *tracer, vm_block *block, char *base) {
    if (UNLIKELY(block->epoch != tracer->arena->epoch))
        major_begin_block(tracer->arena, block);
    mark_in_begun(tracer, block, base);
}

static NOINLINE mps_addr_t fix_far(vm_tracer *tracer, mps_addr_t reference) {
    vm_block *block = block_at(&tracer->index, reference);
    if (LIKELY(block && block->state == BLOCK_OLD)) {
        char *base = base_of(&block, reference);
        mark(tracer, block, base);
    }
    return reference;
}

/* Most references lead to a neighbour, whose block need not be looked up. */
static mps_addr_t fix_exact(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_major *major = &tracer->arena->major;
    if (!is_near(major->near_base, reference))
        return fix_far(tracer, reference);
    mark_in_begun(tracer, major->near, (char *)reference - major->near->space->header);
    return reference;
}

static mps_addr_t fix_ambiguous(mps_ss_t ss, mps_addr_t word) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, word);
    char *base = block && block->state == BLOCK_OLD ? object_around(&block, word) : NULL;
    if (base)
        mark(tracer, block, base);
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

/* Scan an object, and then those in its block that come to the top of the stack, up to `quota` in
 * all. Returns how many that was. `tracers` is indexed by rank, here and below. */
static size_t visit(vm_tracer *tracers, char *base, size_t quota) {
    vm_arena *arena = tracers->arena;
    vm_major *major = &arena->major;
    vm_block *block = block_at(&tracers->index, base);
    vm_space *space = block->space;
    if (!is_strong(space) || UNLIKELY(block->shape == SHAPE_ARRAY_RUN)) {
        defer(arena, block, base, object_end(space, base));
        return 1;
    }
    if (UNLIKELY(!block->lifted))
        tracking_lift(arena, block_head(block), LIFT_GROUP);
    vm_tracer *tracer = &tracers[space->rank];
    char **bottom = arena->workspace->mark_stack;
    uintptr_t near = block->shape == SHAPE_SMALL ? (uintptr_t)block->base : NOWHERE;
    major->near = block;
    major->near_base = near;
    size_t visited = 0, size = 0;
    for (;; base = *--major->top) {
        char *end = object_end(space, base);
        size += (size_t)(end - base);
        scan_objects(tracer, space, base, end);
        if (++visited >= quota || major->top == bottom || !is_near(near, major->top[-1]))
            break;
    }
    count_live(arena, block, size);
    return visited;
}

/* Visit about `quota` objects from the stack. A queue hides the cache misses of scattered ones,
 * but would break up a walk along neighbouring blocks, so those go ahead of it. */
static void drain_stack(vm_tracer *tracers, size_t quota) {
    vm_major *major = &tracers->arena->major;
    char **bottom = tracers->arena->workspace->mark_stack, *queue[PREFETCHED];
    size_t in = 0, out = 0, visited = 0;
    for (;;) {
        char *base;
        if (major->top > bottom && visited < quota) {
            base = *--major->top;
            if ((uintptr_t)base - major->near_base + BLOCK_SIZE >= 3 * BLOCK_SIZE) {
                PREFETCH(base);
                char *oldest = in - out == PREFETCHED ? queue[out++ % PREFETCHED] : NULL;
                queue[in++ % PREFETCHED] = base;
                if (!(base = oldest))
                    continue;
            }
        } else if (in > out) {
            base = queue[out++ % PREFETCHED];
        } else {
            return;
        }
        visited += visit(tracers, base, quota);
    }
}

bool major_has_work(const vm_arena *arena) {
    return arena->major.top > arena->workspace->mark_stack || arena->major.grey;
}

/* True if nothing is left. Does some work even if the deadline has passed. */
static bool drain(vm_tracer *tracers, uint64_t deadline) {
    vm_major *major = &tracers->arena->major;
    while (major_has_work(tracers->arena)) {
        if (major->top > tracers->arena->workspace->mark_stack) {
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
    return !major_has_work(tracers->arena);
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
    arena->major = (vm_major){.top = arena->workspace->mark_stack,
                              .near_base = NOWHERE,
                              .condemned = arena->figures.old + arena->figures.young};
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

/* Mark until the deadline, between flips. Young objects are passed over: whatever refers to one is
 * dirty, and so is scanned again. */
void major_slice(vm_arena *arena, uint64_t deadline) {
    vm_tracer tracers[VMK_LEAF];
    make_tracers(arena, tracers);
    uint64_t start = os_now();
    drain(tracers, deadline);
    arena->major.time += os_now() - start;
}

/* Mark until the deadline. True if that ended the major. */
bool major_advance(vm_arena *arena, uint64_t deadline, const os_context *context) {
    vm_tracer tracers[VMK_LEAF];
    make_tracers(arena, tracers);
    vm_major *major = &arena->major;
    uint64_t start = os_now();
    bool was_busy = major_has_work(arena), sound = true;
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
