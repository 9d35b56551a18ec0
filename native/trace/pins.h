/* Pins, by which handles keep their objects alive and in place. Each is in a list in a lane. */
#pragma once

#include "heap/cards.h"
#include "heap/lanes.h"
#include "list.h"
#include "trace/inquiry.h"
#include "trace/scan.h"

/* ---- Under a lane ---- */

static inline void lane_store(vm_lane *lane, void **slot, void *target) {
    *(void *volatile *)slot = target;
    if (lane->arena->tracker == VMK_TRACKER_CARDS)
        cards_dirty_range(lane->arena, (char *)slot, (char *)(slot + 1), BLOCK_OLD);
    inquiry_touch(lane->arena, target);
}

static inline bool pin_is_gone(const vm_pin *pin) {
    return !*(vm_link *const volatile *)&pin->link.next;
}

static inline void pin_link(vm_pin *pin, vm_lane *lane, void *object) {
    pin->object = object;
    pin->lane = lane;
    list_append(&lane->pins[PINS_RECENT], &pin->link);
    inquiry_touch(lane->arena, object);
}

void pin_leave_behind(const vm_pin *pin);

/* Under the pin's own lane. */
static inline void pin_unlink(vm_pin *pin) {
    if (UNLIKELY(pin->lane->arena->keeps_dropped))
        pin_leave_behind(pin);
    list_remove(&pin->link);
    pin->lane->unpinned++;
}

/* ---- Under every lane ---- */

#define FOR_EACH_PIN(pin, arena)                        \
    FOR_EACH_LANE (lane, arena)                         \
        for (size_t list = 0; list < PIN_LISTS; list++) \
            FOR_EACH (vm_pin, pin, &lane->pins[list])

void pins_scan_for_minor(vm_tracer *tracer, bool compacting);
void pins_scan_for_major(vm_tracer *tracer);

/* The objects of this space are gone, or with NULL all are. */
void pins_close(vm_arena *arena, vm_space *space);
