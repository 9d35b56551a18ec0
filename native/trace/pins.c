#include "trace/pins.h"
#include <stdlib.h>

static void scan_list(vm_tracer *tracer, vm_link *list) {
    FOR_EACH (vm_pin, pin, list)
        if (tracer->ss.filter_[filter_slot(pin->object)] && !inquiry_hides(tracer->arena, pin))
            tracer->ss.fix_(&tracer->ss, pin->object);
}

/* Pins that an earlier minor has seen are on old objects. */
void pins_scan_for_minor(vm_tracer *tracer, bool compacting) {
    FOR_EACH_LANE (lane, tracer->arena) {
        for (size_t list = 0; list < PIN_LISTS; list++)
            if (compacting || list == PINS_RECENT || list >= PINS_SUSPECT)
                scan_list(tracer, &lane->pins[list]);
        list_splice(&lane->pins[PINS_UNMARKED], &lane->pins[PINS_RECENT]);
    }
}

/* The nursery is empty. A pin never changes its object, so a major need see it only once. */
void pins_scan_for_major(vm_tracer *tracer) {
    FOR_EACH_LANE (lane, tracer->arena) {
        vm_link *unmarked = &lane->pins[PINS_UNMARKED];
        if (lane->epoch != tracer->arena->epoch)
            list_splice(unmarked, &lane->pins[PINS_MARKED]);
        lane->epoch = tracer->arena->epoch;
        list_splice(unmarked, &lane->pins[PINS_RECENT]);
        scan_list(tracer, unmarked);
        list_splice(&lane->pins[PINS_MARKED], unmarked);
        scan_list(tracer, &lane->pins[PINS_DROPPED]);
        if (tracer->arena->hiding != HIDES_SUSPECTS)
            scan_list(tracer, &lane->pins[PINS_SUSPECT]);
    }
}

void pins_close(vm_arena *arena, vm_space *space) {
    FOR_EACH_LANE (lane, arena) {
        for (vm_link *list = lane->pins; list < lane->pins + PIN_LISTS; list++) {
            FOR_EACH_TO_UNLINK (vm_pin, pin, link, list) {
                if (!space || block_at(arena->index, pin->object)->space == space) {
                    list_remove(&pin->link);
                    pin->node = NULL; /* whose mirror then counts as held from outside */
                    if (list == lane->pins + PINS_DROPPED)
                        free(pin);
                }
            }
        }
    }
}

NOINLINE void pin_leave_behind(const vm_pin *pin) {
    vm_pin *dropped = malloc(sizeof *dropped);
    if (!dropped) {
        pin->lane->arena->has_lost_pin = true;
        return;
    }
    *dropped = (vm_pin){.object = pin->object, .lane = pin->lane};
    list_append(&pin->lane->pins[PINS_DROPPED], &dropped->link);
}

/* A scanner that is written in Python runs before the pause. Meanwhile other code may put an
 * address where the scanner has already looked, and then drop the handle that it had it from. */
void vmk_keep_dropped(vm_arena *arena, size_t keeps) {
    if (!arena_lock_if_open(arena))
        return;
    lanes_lock_all(arena);
    arena->keeps_dropped = keeps;
    arena->has_lost_pin = false;
    FOR_EACH_LANE (lane, arena) {
        FOR_EACH_TO_UNLINK (vm_pin, pin, link, &lane->pins[PINS_DROPPED])
            free(pin);
        list_init(&lane->pins[PINS_DROPPED]);
    }
    lanes_unlock_all(arena);
    arena_unlock(arena);
}

/* Each pin's address and object. The count that is returned may exceed the capacity. */
size_t vmk_list_pins(vm_arena *arena, vm_edge *pins, size_t capacity) {
    size_t count = 0;
    arena_lock(arena);
    lanes_lock_all(arena);
    FOR_EACH_PIN (pin, arena)
        if (count++ < capacity)
            pins[count - 1] = (vm_edge){pin, pin->object};
    lanes_unlock_all(arena);
    arena_unlock(arena);
    return count;
}
