#include "control/pause.h"
#include "allocate/packing.h"
#include "allocate/points.h"
#include "control/costs.h"
#include "control/plan.h"
#include "heap/cards.h"
#include "heap/recording.h"
#include "heap/tracking.h"
#include "heap/world.h"
#include "trace/crew.h"
#include "trace/dangling.h"
#include "trace/inquiry.h"
#include "trace/major.h"
#include "trace/messages.h"
#include "trace/roots.h"
#include "trace/sweep.h"
#include "trace/transform.h"

enum { LEAST_ALLOWANCE = 2 * BLOCK_SIZE };

typedef struct vm_pause {
    vm_arena *arena;
    size_t action, amount;
    const os_context *context;
    vm_event event;
    size_t marked; /* before it */
    vm_minor minor;
    bool roots_work, is_traced;
} vm_pause;

static void pause_begin(vm_pause *pause, size_t kind) {
    vm_arena *arena = pause->arena;
    pause->event = (vm_event){.kind = kind, .start = os_now()};
    pause->marked = arena->major->marked;
    if (arena->figures.marking)
        arena->major->debt += arena->since_minor - smaller(arena->allowance, arena->since_minor);
    world_stop(arena);
}

static void flip_begin(vm_pause *pause, size_t kind) {
    vm_arena *arena = pause->arena;
    pause_begin(pause, kind);
    record_splits(arena);
    arena->since_minor = arena->for_tables = arena->least_allowance = 0;
    while (!list_is_empty(&arena->filling)) {
        vm_point *point = CONTAINER(arena->filling.next, vm_point, filling);
        (point->is_for_handles ? point_release : point_trap)(point); /* its lane is locked */
    }
    arena->figures.flips++;
    arena->keep_all = false;
    pause->roots_work = !arena->has_lost_pin && roots_rehearse(arena, pause->context);
    pause->event.condemned = arena->figures.young;
}

static void record(vm_arena *arena, vm_event *event) {
    vm_figures *figures = &arena->figures;
    vm_history *history = &arena->workspace->history;
    event->duration = os_now() - event->start;
    event->in_use = figures->old + figures->manual;
    event->live = figures->live;
    history->events[figures->pauses++ % VMK_EVENTS] = *event;
    size_t ticks = larger(event->duration / 8, 8), exponent = highest_bit(ticks) - 3;
    history->buckets[smaller(8 * exponent + (ticks >> exponent) - 8, VMK_PAUSE_BUCKETS - 1)]++;
    figures->pause_total += event->duration;
    figures->pause_longest = larger(figures->pause_longest, event->duration);
    if (figures->notices ||
        (arena->plan.tracing && figures->pauses - arena->events_read >= VMK_EVENTS / 2))
        arena->wants_review = true;
}

/* Slices are as long as they may be, and as far apart as the pace allows. */
static void pause_end(vm_pause *pause) {
    vm_arena *arena = pause->arena;
    crew_release(arena);
    /* One collection that the program asks for is often followed by another. */
    bool is_own = pause->action == VMK_DO_PAUSE || pause->action == VMK_DO_STEP;
    costs_prepare(arena, is_own ? larger(arena->plan.pause_time, 1 << 20) : 0);
    record_extents(arena);
    world_resume(arena);
    if (pause->event.kind == VMK_EVENT_MINOR && pause->is_traced)
        costs_fit_nursery(arena, pause->event.condemned, os_now() - pause->event.start);
    arena->allowance = plan_allowance(arena);
    if (arena->figures.marking) {
        size_t least = smaller(LEAST_ALLOWANCE, arena->allowance / 2);
        size_t earned = (arena->major->marked - pause->marked) * 16 / larger(arena->plan.pace, 1);
        earned = larger(earned, least);
        arena->major->debt -= smaller(earned, arena->major->debt);
        arena->allowance = smaller(arena->allowance, arena->since_minor + earned);
    }
    record(arena, &pause->event);
}

/* Arming the tracker and sweeping come out of the same time. */
static uint64_t deadline_for(const vm_pause *pause) {
    size_t limit = pause->amount;
    return limit == SIZE_MAX ? UINT64_MAX
                             : larger(pause->event.start + limit / 4 * 3, os_now() + limit / 4);
}

static void slice(vm_pause *pause) {
    pause_begin(pause, VMK_EVENT_SLICE);
    major_slice(pause->arena, deadline_for(pause));
    pause_end(pause);
}

static void empty_nursery(vm_pause *pause, bool whole) {
    vm_arena *arena = pause->arena;
    if ((pause->is_traced = !whole && pause->roots_work && arena->figures.young))
        tracking_update(arena);
    uint64_t start = os_now();
    size_t lifting = arena->tracking_time;
    pause->minor =
        pause->is_traced ? minor_collect(arena, false, pause->context) : minor_promote_whole(arena);
    pause->event.survived = pause->minor.survived;
    if (!whole && pause->event.kind == VMK_EVENT_MINOR)
        costs_weigh_minor(arena, &pause->minor, pause->event.condemned,
                          os_now() - start - (arena->tracking_time - lifting));
}

static void advance_major(vm_pause *pause, uint64_t deadline) {
    vm_arena *arena = pause->arena;
    if (deadline == UINT64_MAX)
        tracking_claim_all(arena);
    if (!pause->roots_work || arena->keep_all) {
        major_end(arena, arena->major->condemned);
    } else if (!major_advance(arena, deadline, pause->context)) {
        pause->event.kind = VMK_EVENT_SLICE;
        return;
    }
    if (pause->event.kind != VMK_EVENT_FULL)
        pause->event.kind = VMK_EVENT_MAJOR;
    if (arena->figures.live < arena->plan.live_low || arena->figures.live > arena->plan.live_high)
        arena->wants_review = true;
}

/* A running major gets what time the minor leaves if that is nearly all, or if it is waiting to try
 * to finish. */
static bool will_mark(const vm_pause *pause) {
    vm_arena *arena = pause->arena;
    return arena->figures.marking &&
           (nursery_is_bypassed(arena) || !major_has_work(arena) || pause->amount == SIZE_MAX);
}

static void minor(vm_pause *pause) {
    vm_arena *arena = pause->arena;
    flip_begin(pause, VMK_EVENT_MINOR);
    size_t young = arena->figures.young, old = arena->figures.old;
    messages_post_start(arena, "The nursery is full.");
    empty_nursery(pause, nursery_is_bypassed(arena));
    messages_post_end(arena, pause->minor.survived, young, old);
    arena->figures.minors++;
    /* This traced nearly the whole heap, as after a program has loaded it. So would a major. */
    if (pause->is_traced && !arena->figures.marking && old <= pause->minor.survived / 8 &&
        pause->minor.survived >= arena->plan.headroom)
        sweep_measure(arena);
    if (will_mark(pause) || (arena->figures.marking && (!pause->roots_work || arena->keep_all)))
        advance_major(pause, deadline_for(pause));
    pause_end(pause);
}

static void run_to_end(vm_pause *pause) {
    vm_arena *arena = pause->arena;
    bool afresh = pause->action != VMK_DO_FINISH;
    flip_begin(pause, afresh ? VMK_EVENT_FULL : VMK_EVENT_MAJOR);
    if (afresh)
        major_start(arena, "The client asked for a full collection, or memory ran short.");
    empty_nursery(pause, !afresh || nursery_is_bypassed(arena));
    if (afresh) /* which often marks a change in what the program does */
        arena->costs->accounts[NURSERY] = (vm_account){0};
    if (pause->action == VMK_DO_SURVEY) {
        arena->hiding = HIDES_SUSPECTS;
        if (pause->roots_work && !arena->keep_all && major_mark_roots(arena, pause->context))
            inquiry_survey(arena, (vm_inquiry *)pause->amount);
        major_end(arena, arena->major->condemned);
    } else {
        arena->hiding = pause->amount && arena->inquiry ? HIDES_DOOMED : HIDES_NONE;
        advance_major(pause, UINT64_MAX);
    }
    arena->hiding = HIDES_NONE;
    pause_end(pause);
}

static void compact(vm_pause *pause) {
    vm_arena *arena = pause->arena;
    flip_begin(pause, VMK_EVENT_COMPACT);
    empty_nursery(pause, false);
    if (pause->roots_work && !arena->keep_all) {
        sweep_condemn_sparse(arena, pause->amount);
        pause->event.condemned += arena->figures.young;
        tracking_claim_all(arena);
        cards_dirty_all(arena);
        pause->event.survived += minor_collect(arena, true, pause->context).survived;
        sweep_measure(arena);
    }
    pause_end(pause);
}

/* With the nursery promoted whole, no reference that changes can be one to remember. */
static void transform(vm_pause *pause) {
    flip_begin(pause, VMK_EVENT_COMPACT);
    empty_nursery(pause, true);
    if (pause->roots_work)
        transform_apply(pause->arena, (vm_transform *)pause->amount, pause->context);
    pause_end(pause);
}

static size_t time_for_allocation(const vm_arena *arena) {
    if (arena->plan.stress)
        return 0;
    return arena->plan.pace && costs_favour(arena, SLICES) ? arena->plan.pause_time : SIZE_MAX;
}

/* In a short slice a helper gains little, and the pause waits whenever either thread is put off. */
static bool wants_helper(const vm_pause *pause) {
    return pause->amount >= 20 * 1000 * 1000 || pause->arena->plan.stress;
}

static void step(vm_pause *pause, vm_crew *crew) {
    vm_arena *arena = pause->arena;
    bool was_marking = arena->figures.marking;
    if (pause->action == VMK_DO_PAUSE)
        pause->amount = time_for_allocation(arena);
    bool is_slice = was_marking && !will_mark(pause) &&
                    arena->since_minor < costs_nursery_size(arena) && !packing_wants_minor(arena);
    if ((is_slice || will_mark(pause)) && wants_helper(pause) && costs_favour(arena, HELPER_THREAD))
        crew_hire(arena, crew);
    (is_slice ? slice : minor)(pause);
    if (pause->event.kind != VMK_EVENT_MINOR && pause->amount != SIZE_MAX &&
        arena->tracker == VMK_TRACKER_SYSTEM) /* whoever has cards has them for short pauses */
        costs_weigh_slice(arena, pause->event.duration);
}

static intptr_t perform(void *closure, const os_context *context) {
    vm_pause *pause = closure;
    vm_arena *arena = pause->arena;
    size_t majors = arena->figures.majors;
    vm_crew crew;
    pause->context = context;
    dangling_clear_if_any(arena);
    if (pause->action == VMK_DO_PAUSE || pause->action == VMK_DO_STEP) {
        step(pause, &crew);
    } else if (pause->action == VMK_DO_COMPACT || pause->action == VMK_DO_TRANSFORM) {
        if (!arena->figures.marking && !arena->inquiry) /* an inquiry goes by address */
            (pause->action == VMK_DO_COMPACT ? compact : transform)(pause);
    } else if (pause->action != VMK_DO_FINISH || arena->figures.marking) {
        if (costs_favour(arena, HELPER_THREAD))
            crew_hire(arena, &crew);
        run_to_end(pause);
    }
    if (arena->major->crew) {
        double time = (double)pause->event.duration;
        costs_settle(arena, HELPER_THREAD, crew.is_no_help ? 0 : time / 4,
                     crew.is_no_help ? time / 4 : 0);
    }
    crew_dismiss(arena);
    if (arena->figures.majors != majors)
        costs_end_major(arena);
    return 0;
}

static const char *const OLD_SPACE_GREW = "The old space has outgrown its plan.";

void pause_collect(vm_arena *arena, size_t action, size_t amount, const os_context *context) {
    vm_pause pause = {.arena = arena, .action = action, .amount = amount};
    arena->figures.scan_result = MPS_RES_OK;
    if (action == VMK_DO_START)
        major_start(arena, amount ? OLD_SPACE_GREW : "The client asked for a collection to start.");
    else
        os_in_context(context, perform, &pause);
}

void vmk_collect(vm_arena *arena, size_t action, size_t amount, const os_context *context) {
    arena_lock(arena);
    if (!(action & VMK_UNLESS_CLAMPED) || may_flip(arena))
        pause_collect(arena, action % VMK_UNLESS_CLAMPED, amount, context);
    arena_unlock(arena);
}

/* The pause that allocation has earned, unless Python wants a word first. */
size_t pause_for_allocation(vm_arena *arena, const os_context *context) {
    const vm_plan *plan = &arena->plan;
    if (arena->wants_review)
        return VMK_NEEDS_REVIEW;
    const vm_figures *figures = &arena->figures;
    size_t coming = nursery_is_bypassed(arena) ? arena->since_minor : 0;
    if (!figures->marking && coming + plan_growth(arena) >= plan->headroom)
        major_start(arena, OLD_SPACE_GREW);
    else if (!figures->marking && plan->patience &&
             os_now() - figures->major_ended > plan->patience * figures->major_time)
        major_start(arena, "The old space has not been looked at for a long time.");
    if (plan->has_scanners || plan->stress || !context)
        return VMK_NEEDS_PAUSE;
    do
        perform(&(vm_pause){.arena = arena, .action = VMK_DO_PAUSE}, context);
    while (major_is_behind(arena) && !arena->wants_review);
    return VMK_NEEDS_NOTHING;
}
