#include "control/costs.h"
#include "heap/arena.h"
#include "heap/tracking.h"
#include "trace/mark.h"

enum {
    MOST_BACKOFF = 64,
    NOTICEABLE = 16, /* minors that take less than this part of the time are worth no more memory */
    SCAN_SPEED = 4,  /* how much sooner a byte is scanned than copied */
    SLOWEST_COPY = 16,     /* nanoseconds a byte; beyond that, the thread was interrupted */
    ARMING_SPEED = 8,      /* bytes a nanosecond */
    TRIFLE = 1 << 19,      /* nanoseconds, a loss that is not worth acting on */
    USUAL_SLICE = 4 << 20, /* nanoseconds */
    SHORTER = 4            /* times, by which slices must shorten a pause to be worth much */
};

/* Nanoseconds that a byte costs more for being allocated outside the processor's cache. */
static const double COLD = 1.0 / 16;

static double least(double a, double b) {
    return a < b ? a : b;
}

/* Under stress each has its turns. What was learned on a much smaller heap no longer counts. */
bool costs_favour(const vm_arena *arena, size_t expedient) {
    const vm_account *account = &arena->costs->accounts[expedient];
    if (arena->plan.stress)
        return expedient > TRACKER || arena->figures.flips / 16 % 5 != 4 - expedient;
    return os_now() >= account->opens ||
           (expedient == SLICES && arena->figures.old > 2 * account->size);
}

void costs_settle(vm_arena *arena, size_t expedient, double saved, double cost) {
    vm_account *account = &arena->costs->accounts[expedient];
    account->balance = account->balance * 3 / 4 + saved - cost;
    if (account->balance >= -TRIFLE) {
        *account = (vm_account){account->balance, account->outlay / 2, account->backoff / 2, 0, 0};
        return;
    }
    double backoff = least(5 * account->backoff + 1, MOST_BACKOFF);
    uint64_t wait = (uint64_t)((account->outlay - account->balance) * backoff);
    *account = (vm_account){0, 0, backoff, os_now() + wait, arena->figures.old};
}

static double take_tracking_time(vm_arena *arena) {
    size_t time = arena->tracking_time;
    arena->tracking_time = 0;
    return (double)time;
}

static double scanning_time(const vm_costs *costs, size_t size) {
    return (double)size / SCAN_SPEED * (costs->time + (1 << 20)) / (costs->work + (1 << 20));
}

static bool can_track(const vm_arena *arena) {
    return arena->tracker == VMK_TRACKER_SYSTEM && costs_favour(arena, TRACKER);
}

size_t costs_nursery_size(vm_arena *arena) {
    size_t size =
        smaller(larger(arena->costs->nursery, arena->plan.nursery_min), arena->plan.nursery_max);
    return arena->costs->nursery = size;
}

/* The biggest nursery whose survivors could be copied in a pause. Only copying gets shorter with a
 * smaller one, so if the rest takes much of a pause, doing that more often would be no saving. */
static double biggest_nursery(const vm_arena *arena, size_t condemned, double rest) {
    double time = (double)arena->plan.pause_time * 3 / 4;
    time = time > 4 * rest ? time : 4 * rest;
    return least((double)condemned * time / (arena->costs->copying + 1),
                 (double)arena->plan.nursery_max);
}

/* What a minor frees is spared its share of a major, and of cold memory. */
void costs_weigh_minor(vm_arena *arena, const vm_minor *minor, size_t condemned, size_t time) {
    vm_costs *costs = arena->costs;
    const vm_figures *figures = &arena->figures;
    double work = (double)(minor->survived + minor->rescanned / SCAN_SPEED);
    double tracing = least((double)time, work * SLOWEST_COPY), tracking = take_tracking_time(arena);
    costs->time = costs->time / 2 + tracing;
    costs->work = costs->work / 2 + work;
    costs->copying = tracing * (double)minor->survived / (work + 1);
    double spent = tracing - costs->copying + tracking,
           untracked = scanning_time(costs, arena->to_track);
    double rest = least(spent, untracked);
    if (arena->unarmed <= arena->to_track / 2 && tracking > 0)
        costs_settle(arena, TRACKER, untracked, spent);
    else if (can_track(arena) && !figures->untracked)
        rest = 0; /* for once, little was armed */
    if (condemned)
        rest *= least((double)condemned / (biggest_nursery(arena, condemned, rest) + 1), 1);
    double major = (double)(figures->majors ? figures->major_time : figures->old);
    double freed = (double)(condemned - smaller(minor->survived, condemned));
    costs->accounts[NURSERY].outlay += spent - rest;
    double saved = freed * (major / (double)arena->plan.headroom + COLD),
           cost = costs->copying + rest;
    /* With so little to trace, the clock says more about the machine than about the program. */
    costs_settle(arena, NURSERY, saved, work < (double)condemned / 8 ? least(cost, saved) : cost);
}

/* A small nursery stays in the cache. A big one gives objects time to die, and spreads what any
 * minor costs: stopping threads, their roots, the tracker. */
void costs_fit_nursery(vm_arena *arena, size_t condemned, size_t duration) {
    vm_costs *costs = arena->costs;
    double size = (double)costs_nursery_size(arena), usual = 2 * (double)arena->plan.nursery_min;
    double cost = (double)smaller(duration, 2 * costs->last_minor); /* one may be interrupted */
    double rest = arena->is_bypassed ? 0 : least((double)duration - costs->copying, cost);
    uint64_t now = os_now();
    bool is_felt = cost * NOTICEABLE > (double)(now - costs->minor_ended);
    double wanted = cost > size * COLD && is_felt ? size * 2
                    : cost > size * COLD / 4      ? size
                                                  : size * 15 / 16;
    costs->last_minor = duration;
    costs->minor_ended = now;
    if ((double)condemned >= size / 2)
        costs->nursery =
            (size_t)least(wanted > usual ? wanted : usual, biggest_nursery(arena, condemned, rest));
}

/* Slices that make the pause much shorter are worth as many times its length, and any others a
 * small share of the time between majors. They are given up as soon as they cannot do that. */
void costs_weigh_slice(vm_arena *arena, size_t duration) {
    vm_costs *costs = arena->costs;
    const vm_major *major = arena->major;
    costs->overhead += take_tracking_time(arena);
    costs->longest = larger(costs->longest, duration);
    costs->bearable += (double)larger(duration, USUAL_SLICE) / 2; /* as short ones were asked for */
    costs->first_pass = major->attempts > 1 ? costs->first_pass : major->time;
    double whole = (double)costs->first_pass / (arena->plan.markers > 1 ? 1.5 : 1);
    double cost = (double)major->time + costs->overhead - whole, saved = 0;
    if (arena->figures.marking) {
        whole *= (double)major->condemned / (double)larger(major->marked, 1); /* at the most */
        whole =
            arena->figures.majors ? least(whole, 1.5 * (double)arena->figures.major_time) : whole;
        bool overruns = duration / 2 > larger(arena->plan.pause_time, 1 << 20) &&
                        SHORTER * (double)duration > whole;
        if (!overruns && costs->overhead <= costs->bearable)
            return;
        costs->accounts[SLICES].balance = 0;
        cost += 2 * costs->overhead; /* as all that was armed must be lifted */
    } else {
        double factor = whole / (double)(costs->longest + 1);
        saved = factor >= SHORTER ? factor * whole : (double)(os_now() - costs->since) / 32;
    }
    costs_settle(arena, SLICES, saved, cost);
}

void costs_end_major(vm_arena *arena) {
    take_tracking_time(arena);
    arena->costs->since = os_now();
    arena->costs->overhead = arena->costs->bearable = 0;
    arena->costs->longest = arena->costs->first_pass = 0;
}

/* Much may be unarmed after a time without minors. Then the nursery waits until it all is armed.
 * While the system has no tracker to give, it is asked at each pause. */
void costs_prepare(vm_arena *arena, size_t time) {
    vm_account *accounts = arena->costs->accounts;
    const vm_figures *figures = &arena->figures;
    bool was_untracked = figures->untracked;
    bool is_new = arena->is_bypassed || arena->unarmed > arena->to_track / 2;
    bool traces = arena->plan.at_limit ||
                  (costs_favour(arena, NURSERY) && !(arena->is_bypassed && figures->marking));
    bool tracks = time && (traces || was_untracked) && can_track(arena);
    size_t most =
        larger(smaller(time, SIZE_MAX / ARMING_SPEED) * ARMING_SPEED, 2 * arena->costs->nursery);
    tracking_end_pause(arena, tracks ? most : 0);
    if (tracks && is_new && !figures->marking) /* and as much again to lift it */
        accounts[arena->is_bypassed ? NURSERY : TRACKER].outlay += 2 * take_tracking_time(arena);
    else if (!traces && !figures->marking)
        take_tracking_time(arena); /* which was spent on undoing what no longer pays */
    if (was_untracked && !figures->untracked)
        accounts[NURSERY] = (vm_account){0};
    if (!figures->young)
        arena->is_bypassed =
            !traces || (tracks && !figures->untracked &&
                        scanning_time(arena->costs, arena->unarmed) > (double)time / 2);
    arena->costs->is_unprepared = !time;
}
