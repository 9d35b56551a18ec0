#include "trace/major.h"
#include "heap/objects.h"
#include "heap/tracking.h"
#include "trace/crew.h"
#include "trace/pins.h"
#include "trace/roots.h"
#include "trace/sweep.h"
#include "trace/watches.h"

enum { MOST_ATTEMPTS = 8 }; /* to finish within a slice, before one is allowed to overrun */

static mps_addr_t fix_weak(mps_ss_t ss, mps_addr_t reference) {
    vm_tracer *tracer = (vm_tracer *)ss;
    vm_block *block = block_at(&tracer->index, reference);
    if (!block || block->state != BLOCK_OLD)
        return reference;
    char *base = base_of(&block, reference);
    return is_marked(tracer->arena, block, base) ? reference : NULL;
}

static mps_addr_t guess_weak(mps_ss_t ss, mps_addr_t word) {
    return reference_at(&((vm_tracer *)ss)->index, word, IF_OLD) == word ? fix_weak(ss, word)
                                                                         : word;
}

bool major_has_work(const vm_arena *arena) {
    return arena->major->grey[LEADER].first || arena->major->grey[HELPER].first;
}

/* True if nothing is left. */
static bool drain(vm_marker *marker, uint64_t deadline) {
    vm_arena *arena = marker->tracers->arena;
    crew_mark(marker, deadline);
    arena->major->marked += marker->marked;
    arena->major->rescanned += marker->rescanned;
    marker->marked = marker->rescanned = 0;
    return !major_has_work(arena);
}

/* Make grey all that the program can have changed since marking last caught up with it. */
static bool catch_up(vm_marker *marker, const os_context *context) {
    vm_tracer *tracers = marker->tracers;
    vm_arena *arena = tracers->arena;
    if (arena->major->attempts++ > 0) {
        tracking_update(arena);
        cards_take_all(arena);
        FOR_EACH_BLOCK (block, arena) {
            uint64_t cards = block->rescan ? cards_take_rescan(block) : 0;
            if (cards && block->state == BLOCK_OLD && is_strong(block->space) &&
                (block->epoch == arena->epoch || block->covered == BLOCK_SIZE))
                mark_grey(arena, block, cards);
        }
    }
    pins_scan_for_major(&tracers[VMK_EXACT]);
    messages_scan(&tracers[VMK_EXACT]);
    return roots_scan(&tracers[VMK_AMBIGUOUS], VMK_AMBIGUOUS, context) &&
           roots_scan(&tracers[VMK_EXACT], VMK_EXACT, context);
}

static bool clear_weak_references(vm_marker *marker, vm_tracer *weak, const os_context *context) {
    vm_arena *arena = weak->arena;
    if (!roots_scan(weak, VMK_WEAK, context))
        return false;
    FOR_EACH_BLOCK (block, arena) {
        if (block->state == BLOCK_OLD && block->space->rank == VMK_WEAK) {
            marker_claim(marker, block, 1);
            scan_cards(weak, block, ALL_CARDS, true);
        }
    }
    return true;
}

static void reveal_pins(vm_marker *marker) {
    marker->tracers->arena->hiding = HIDES_NONE;
    pins_scan_for_major(&marker->tracers[VMK_EXACT]);
    drain(marker, UINT64_MAX);
}

/* To confirm a verdict is to see that nothing but hidden pins reaches what is doomed, and to clear
 * the weak references to it. It is not freed, as its handles last until Python frees them. */
static bool finish(vm_marker *marker, const os_context *context) {
    vm_arena *arena = marker->tracers->arena;
    vm_tracer weak[] = {tracer_make(arena, arena->workspace->heap_filter, fix_weak, guess_weak)};
    if (arena->hiding && inquiry_is_opposed(arena))
        reveal_pins(marker);
    watches_finalize(weak, &marker->tracers[VMK_EXACT], true);
    drain(marker, UINT64_MAX);
    if (arena->hiding) {
        arena->inquiry->is_confirmed =
            !inquiry_is_opposed(arena) && clear_weak_references(marker, weak, context);
        reveal_pins(marker);
    }
    if (!clear_weak_references(marker, weak, context))
        return false;
    watches_settle(weak, true);
    size_t promoted =
        arena->figures.promoted - smaller(arena->major->promoted, arena->figures.promoted);
    sweep(arena);
    /* What grew old meanwhile has had little time to die, so it counts towards the next major. */
    arena->figures.promoted =
        arena->major->attempts > 1 ? smaller(promoted, arena->plan.headroom / 4) : 0;
    return true;
}

void major_start(vm_arena *arena, const char *why) {
    if (arena->figures.marking)
        major_end(arena, arena->major->condemned);
    arena->epoch = arena->epoch == UINT32_MAX ? 1 : arena->epoch + 1;
    *arena->major = (vm_major){.condemned = arena->figures.old + arena->figures.young,
                               .promoted = arena->figures.promoted,
                               .crew = arena->major->crew};
    arena->figures.marking = true;
    messages_post_start(arena, why);
}

/* Finished or abandoned. */
void major_end(vm_arena *arena, size_t live) {
    mark_forget(arena, NULL);
    arena->figures.marking = false;
    messages_post_end(arena, live, larger(live, arena->major->condemned), 0);
}

/* Mark all that the roots reach, and no more. False if one could not be scanned. */
bool major_mark_roots(vm_arena *arena, const os_context *context) {
    vm_marker marker[1];
    marker_init(marker, arena, arena->workspace->mark_stack, LEADER);
    return catch_up(marker, context) && drain(marker, UINT64_MAX);
}

/* Mark until the deadline, between flips. Young objects are passed over: whatever refers to one is
 * dirty, and so is scanned again. */
void major_slice(vm_arena *arena, uint64_t deadline) {
    vm_marker marker[1];
    marker_init(marker, arena, arena->workspace->mark_stack, LEADER);
    uint64_t start = os_now();
    drain(marker, deadline);
    arena->major->time += os_now() - start;
}

/* Whether another attempt to finish is likely to have less to do than the last. If not, the program
 * changes the heap as fast as it is scanned, and only a longer pause can catch up with it. */
static bool is_converging(vm_arena *arena) {
    vm_major *major = arena->major;
    size_t before = major->last_work, work = major->marked + major->rescanned;
    major->last_work = work - major->work;
    major->work = work;
    if (major->attempts == 0)
        return true;
    /* With no tracker, every attempt after the first has everything to scan again. */
    return arena->tracker != VMK_TRACKER_NONE && !arena->figures.untracked &&
           major->attempts < MOST_ATTEMPTS &&
           (major->attempts == 1 || major->last_work < before - before / 3);
}

/* Mark until the deadline. True if that ended the major. */
bool major_advance(vm_arena *arena, uint64_t deadline, const os_context *context) {
    vm_marker marker[1];
    marker_init(marker, arena, arena->workspace->mark_stack, LEADER);
    vm_major *major = arena->major;
    uint64_t start = os_now();
    bool was_busy = major_has_work(arena), sound = true;
    /* An attempt to finish deserves a good part of a slice. */
    bool done =
        drain(marker, deadline) && (!was_busy || os_now() - start <= (deadline - start) / 2);
    if (done) {
        if (!is_converging(arena))
            deadline = UINT64_MAX;
        sound = catch_up(marker, context);
        done = sound && drain(marker, deadline);
    }
    if (done)
        sound = finish(marker, context);
    major->time += os_now() - start;
    if (done && sound) {
        arena->figures.majors++;
        arena->figures.live = major->marked;
        arena->figures.major_time = major->time;
        arena->figures.major_ended = os_now();
    }
    if (done || !sound)
        major_end(arena, sound ? major->marked : major->condemned);
    return done || !sound;
}
