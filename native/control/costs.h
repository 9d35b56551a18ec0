/* One rule for the collector's expedients: keep account of what each cost and what it saved, and
 * use it while it pays. It has to be done here, within Python's plan, as a minor never calls
 * Python.
 *
 * An expedient that has lost time is left alone for some multiple of its loss, which grows with
 * each loss in a row. So trying it again costs little, and a change in the program is soon noticed.
 */
#pragma once

#include "trace/minor.h"

enum {
    NURSERY, /* tracing young objects, and not leaving them all to majors */
    TRACKER, /* arming old blocks, and not scanning them all in each minor */
    SLICES,  /* marking a little at a time, and not in one pause */
    HELPER_THREAD,
    EXPEDIENTS
};

/* Times are in nanoseconds. */
typedef struct vm_account {
    double balance;
    double outlay; /* on taking it up again, which is lost only if it then does not pay */
    double backoff;
    uint64_t opens;
    size_t size; /* of the old space, when it closed */
} vm_account;

typedef struct vm_costs {
    vm_account accounts[EXPEDIENTS];
    double time, work; /* of recent minors' tracing */
    double copying;    /* in the latest minor */
    bool is_unprepared;
    size_t nursery;    /* its size */
    size_t last_minor; /* what it took */
    uint64_t minor_ended;
    /* Of the running major's slices. */
    double overhead, bearable; /* the tracker's */
    size_t longest, first_pass;
    uint64_t since; /* the major before it ended */
} vm_costs;

bool costs_favour(const vm_arena *arena, size_t expedient);
void costs_settle(vm_arena *arena, size_t expedient, double saved, double cost);

/* What may be allocated between flips. */
size_t costs_nursery_size(vm_arena *arena);

/* In a minor's pause, once it has traced `condemned` bytes in this time; and after that pause. */
void costs_weigh_minor(vm_arena *arena, const vm_minor *minor, size_t condemned, size_t time);
void costs_fit_nursery(vm_arena *arena, size_t condemned, size_t duration);

/* After each pause in which a major marked for a limited time; and after any major. */
void costs_weigh_slice(vm_arena *arena, size_t duration);
void costs_end_major(vm_arena *arena);

/* Arm what pays, for about this long, and after a flip choose whether to bypass the nursery. This
 * is for the end of a pause, or for before the first allocation after a flip that gave it no time.
 */
void costs_prepare(vm_arena *arena, size_t time);
