/* A major collection's marking (MARKED). Roots are scanned, and the major ends, only in a flip that
 * has just emptied the nursery. */
#include "kernel.h"

enum {
    PREFETCHED = 16,     /* objects on their way from memory while another is scanned */
    CLOCK_PERIOD = 2048, /* objects between looks at the clock */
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

/* Marks are cleared when a major first reaches their block, which is all the sweeping they get. */
NOINLINE void major_begin_block(vm_arena *arena, vm_block *block) {
    vm_block *head = block_head(block); /* which holds a run's cards */
    if (head != block && head->epoch != arena->epoch)
        major_begin_block(arena, head);
    block_clear_marks(block);
    block->epoch = arena->epoch;
}

typedef struct vm_marked {
    char *base;
    vm_block *block;
} vm_marked;

/* Mark what an entry from the stack refers to. False unless that is an old object, newly marked. */
static inline bool mark(vm_tracer *tracer, mps_addr_t reference, vm_marked *object) {
    vm_block *block = block_at(&tracer->index, reference);
    if (UNLIKELY(!block || block->state != BLOCK_OLD))
        return false;
    char *base = base_of(&block, reference);
    if (UNLIKELY(block->epoch != tracer->arena->epoch))
        major_begin_block(tracer->arena, block);
    if (bit_test(block->marks, grain_of(base)))
        return false;
    bit_set(block->marks, grain_of(base));
    *object = (vm_marked){base, block};
    return true;
}

static void prefetch_mark(vm_tracer *tracer, mps_addr_t reference) {
    vm_block *block = block_at(&tracer->index, reference);
    if (block)
        PREFETCH(block->marks + grain_of(reference) / 64);
}

/* No object that is marked may be waiting to be counted. */
static void recount(vm_arena *arena, vm_block *block) {
    size_t live = 0;
    for (size_t w = 0; w < BITMAP_WORDS; w++) {
        PREFETCH(block->base + ((w + 4) << CARD_SHIFT));
        for (uint64_t word = block->marks[w]; word; word &= word - 1) {
            char *base = block->base + ((w * 64 + lowest_bit(word)) << GRAIN_SHIFT);
            live += (size_t)(object_end(block->space, base) - base);
        }
    }
    count_live(arena, block, live - block->live);
    block->uncounted = false;
}

/* The mark stack is full: move its older half to cards. */
static NOINLINE void spill(vm_tracer *exact) {
    enum { HALF = MARK_STACK_SIZE / 2, BATCH = 4 * PREFETCHED };
    mps_addr_t *stack = exact->arena->workspace->mark_stack;
    for (size_t i = 0; i < HALF;) {
        vm_marked batch[BATCH];
        size_t count = 0;
        for (size_t stop = i + BATCH; i < stop; i++)
            prefetch_mark(exact, stack[i]);
        for (size_t j = i - BATCH; j < i; j++) {
            if (!mark(exact, stack[j], &batch[count]))
                continue;
            vm_block *block = batch[count].block;
            /* Most of this block will be read in order, so its sizes can wait until then. */
            if (block->shape == SHAPE_SMALL &&
                (block->uncounted || count_bits(block->grey) >= 16)) {
                block->uncounted = true;
                block->grey |= (uint64_t)1 << (grain_of(batch[count].base) / 64);
            } else {
                PREFETCH(batch[count++].base);
            }
        }
        for (vm_marked *object = batch; object < batch + count; object++)
            defer(exact->arena, object->block, object->base,
                  object_end(object->block->space, object->base));
    }
    memcpy(stack, stack + HALF, HALF * sizeof *stack);
    exact->ss.next_ = stack + HALF;
}

/* Scanners push references inline, untested, and come here only when the stack is full. */
static mps_addr_t fix_exact(mps_ss_t ss, mps_addr_t reference) {
    if (ss->next_ == ss->limit_)
        spill((vm_tracer *)ss);
    return *ss->next_++ = reference;
}

static mps_addr_t fix_ambiguous(mps_ss_t ss, mps_addr_t word) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, word);
    char *base = block && block->state == BLOCK_OLD ? object_around(&block, word) : NULL;
    if (base)
        fix_exact(&tracer->arena->major.tracers[VMK_EXACT].ss, base + block->space->header);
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

/* Struct scanners store nothing when nothing moves. Any other may store back all that it reads. */
static void prepare_to_scan(vm_arena *arena, vm_block *block, size_t group) {
    if (UNLIKELY(!block->lifted) && !(block->space->flags & VMK_STRUCTS))
        tracking_lift(arena, block_head(block), group);
}

/* Most references lead to a neighbour. For as long as the stack's top is in this small block, there
 * is nothing to look up. Returns the number of entries taken, which is at most `quota`. */
static size_t visit_neighbours(vm_tracer *exact, vm_block *block, size_t quota) {
    vm_space *space = block->space;
    const size_t header = space->header;
    const mps_fmt_skip_t skip = space->skip;
    const mps_fmt_scan_t scan = space->scan;
    mps_addr_t *bottom = exact->arena->workspace->mark_stack;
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
    count_live(exact->arena, block, size);
    return taken;
}

static size_t visit(vm_tracer *exact, vm_marked object, size_t quota) {
    vm_arena *arena = exact->arena;
    vm_block *block = object.block;
    vm_space *space = block->space;
    char *end = object_end(space, object.base);
    if (!is_strong(space) || UNLIKELY(block->shape == SHAPE_ARRAY_RUN)) {
        defer(arena, block, object.base, end);
        return 0;
    }
    count_live(arena, block, (size_t)(end - object.base));
    prepare_to_scan(arena, block, LIFT_GROUP);
    scan_objects(&arena->major.tracers[space->rank], space, object.base, end);
    mps_addr_t *top = exact->ss.next_;
    if (top > arena->workspace->mark_stack &&
        (uintptr_t)top[-1] - (uintptr_t)block->base < BLOCK_SIZE && block->shape == SHAPE_SMALL &&
        space->rank == VMK_EXACT && !is_loose(space))
        return visit_neighbours(exact, block, quota);
    return 0;
}

/* Take about `quota` entries from the stack. A queue hides the cache misses of scattered objects,
 * but would break up a walk from block to block, so the next step in one goes ahead of it. */
static void drain_stack(vm_tracer *exact, size_t quota) {
    mps_addr_t *bottom = exact->arena->workspace->mark_stack;
    vm_marked queue[PREFETCHED], object;
    size_t in = 0, out = 0, taken = 0, walked = 0;
    for (;;) {
        if (exact->ss.next_ > bottom && taken < quota) {
            taken++;
            if (!mark(exact, *--exact->ss.next_,
                      walked > PREFETCHED ? &object : &queue[in % PREFETCHED]))
                continue;
            if (walked <= PREFETCHED) {
                PREFETCH(queue[in % PREFETCHED].base);
                if (++in - out < PREFETCHED)
                    continue;
                object = queue[out++ % PREFETCHED];
            }
        } else if (in > out) {
            object = queue[out++ % PREFETCHED];
        } else {
            return;
        }
        taken += walked = visit(exact, object, taken < quota ? quota : 0);
    }
}

static bool has_stacked(const vm_arena *arena) {
    return arena->major.tracers[VMK_EXACT].ss.next_ > arena->workspace->mark_stack;
}

bool major_has_work(const vm_arena *arena) {
    return has_stacked(arena) || arena->major.grey;
}

/* What stays on the stack must outlast a minor. */
static void unstack_young(vm_tracer *exact) {
    mps_addr_t *kept = exact->arena->workspace->mark_stack;
    for (mps_addr_t *entry = kept; entry < exact->ss.next_; entry++) {
        vm_block *block = block_at(&exact->index, *entry);
        if (block && block->state == BLOCK_OLD)
            *kept++ = *entry;
    }
    exact->ss.next_ = kept;
}

/* True if nothing is left. Does some work even if the deadline has passed. */
static bool drain(vm_arena *arena, uint64_t deadline) {
    vm_major *major = &arena->major;
    while (major_has_work(arena)) {
        if (has_stacked(arena)) {
            drain_stack(&major->tracers[VMK_EXACT], CLOCK_PERIOD);
        } else {
            vm_block *block = major->grey;
            uint64_t cards = block->grey;
            major->grey = block->next_grey;
            block->grey = 0;
            if (block->uncounted)
                recount(arena, block);
            prepare_to_scan(arena, block, 1);
            major->rescanned += scan_cards(&major->tracers[block->space->rank], block, cards, true);
        }
        if (deadline != UINT64_MAX && os_now() >= deadline)
            break;
    }
    unstack_young(&major->tracers[VMK_EXACT]);
    return !major_has_work(arena);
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
    drain(arena, UINT64_MAX);
    if (arena->inquiry && !inquiry_is_unopposed(arena)) {
        inquiry_end(arena, false);
        pins_scan(&tracers[VMK_EXACT], true);
        drain(arena, UINT64_MAX);
    }
    if (!roots_scan(weak, VMK_WEAK, context))
        return false;
    if (arena->inquiry)
        arena->inquiry->succeeded = true;
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_OLD && block->epoch == arena->epoch &&
            block->space->rank == VMK_WEAK && block_head(block) == block) {
            prepare_to_scan(arena, block, 1);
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
    const unsigned char *heap = arena->workspace->heap_filter;
    arena->major = (vm_major){.tracers = {tracer_make(arena, heap, fix_ambiguous, fix_ambiguous),
                                          tracer_make(arena, heap, fix_exact, fix_ambiguous),
                                          tracer_make(arena, heap, fix_weak, guess_weak)},
                              .condemned = arena->figures.old + arena->figures.young};
    mps_ss_t stack = &arena->major.tracers[VMK_EXACT].ss;
    stack->next_ = arena->workspace->mark_stack;
    stack->limit_ = stack->next_ + MARK_STACK_SIZE;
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

/* Python may have added a chunk since the last pause. */
static vm_tracer *fresh_tracers(vm_arena *arena) {
    for (size_t rank = 0; rank < VMK_LEAF; rank++)
        arena->major.tracers[rank].index = *arena->index;
    return arena->major.tracers;
}

/* Mark all that the roots reach, and no more. False if one could not be scanned. */
bool major_mark_roots(vm_arena *arena, const os_context *context) {
    vm_tracer *tracers = fresh_tracers(arena);
    return catch_up(tracers, context) && drain(arena, UINT64_MAX);
}

/* Mark until the deadline, between flips. Young objects are passed over: whatever refers to one is
 * dirty, and so is scanned again. */
void major_slice(vm_arena *arena, uint64_t deadline) {
    fresh_tracers(arena);
    uint64_t start = os_now();
    drain(arena, deadline);
    arena->major.time += os_now() - start;
}

/* Whether another attempt to finish is likely to have less to do than the last. If not, the program
 * changes the heap as fast as it is scanned, and only a longer pause can catch up with it. */
static bool is_converging(vm_arena *arena) {
    vm_major *major = &arena->major;
    size_t before = major->last_work, work = major->marked + major->rescanned;
    major->last_work = work - major->work;
    major->work = work;
    if (major->attempts == 0)
        return true;
    /* With no tracker, every attempt after the first has everything to scan again. */
    return arena->tracker != VMK_TRACKER_NONE && major->attempts < PATIENCE &&
           (major->attempts == 1 || major->last_work < before - before / 3);
}

/* Mark until the deadline. True if that ended the major. */
bool major_advance(vm_arena *arena, uint64_t deadline, const os_context *context) {
    vm_tracer *tracers = fresh_tracers(arena);
    vm_major *major = &arena->major;
    uint64_t start = os_now();
    bool was_busy = major_has_work(arena), sound = true;
    /* An attempt to finish deserves a good part of a slice. */
    bool done = drain(arena, deadline) && (!was_busy || os_now() - start <= (deadline - start) / 2);
    if (done) {
        if (!is_converging(arena))
            deadline = UINT64_MAX;
        sound = catch_up(tracers, context);
        done = sound && drain(arena, deadline);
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
