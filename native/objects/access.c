#include "objects/access.h"
#include "control/refill.h"
#include "trace/dangling.h"
#include "trace/structs.h"
#include <stdlib.h>

enum { LEAST_DISCARD = 128 * 1024 }; /* bytes */

static bool fail_as_closed(vm_access *access, const vm_pin *gone) {
    access->is_closed = true;
    access->gone = gone;
    return access_fail(access, MPS_RES_FAIL);
}

/* The lane is locked, but the object has gone or references dangle. */
NOINLINE bool access_recover(vm_access *access) {
    vm_arena *arena = access->lane->arena;
    lane_unlock(access->lane);
    lane_lock_with_arena(access->lane);
    if (access->pin ? pin_is_gone(access->pin) : arena->signature != ARENA_SIGNATURE)
        return fail_as_closed(access, access->pin);
    dangling_clear_if_any(arena);
    return true;
}

bool access_fail(vm_access *access, mps_res_t res) {
    access->res = res;
    lane_unlock(access->lane);
    return false;
}

/* A refusal fails the access only if the next attempt needs as much. It may not, if a callback has
 * taken things out of the container meanwhile, or if a table can make do. */
static void ask(vm_access *access, size_t need, size_t rank, size_t size) {
    if (access->refused && size >= access->refused) {
        access->res = access->refusal;
        return;
    }
    mps_res_t res = access->supply(access->lane->arena, need, rank, size);
    if (res == MPS_RES_COMMIT_LIMIT || res == MPS_RES_RESOURCE) {
        access->refused = size;
        access->refusal = res;
    } else {
        access->res = res;
    }
}

/* With the arena locked already, a refill that succeeds never lets go of the lane. */
void *access_reserve(vm_access *access, size_t rank, size_t size) {
    vm_lane *lane = access->lane;
    void *room = lane_reserve(lane, rank, size);
    size_t need;
    if (LIKELY(room))
        return room;
    access->wants_arena = true;
    if (!lane->has_arena)
        lane_unlock(lane);
    else if (!(room = lane_refill(lane, rank, size, &need)))
        ask(access, need, rank, size);
    return room;
}

/* The rest of an array of numbers is left as it is, so its pages may never have to be touched. */
vm_array *access_new_array(vm_access *access, const vm_shape *shape, size_t length,
                           const void *items, size_t size) {
    const vm_layout *layout = &shape->layout;
    size_t whole = layout_size(layout, smaller(length, (size_t)1 << 56)); /* so as not to wrap */
    vm_array *array = access_reserve(access, layout->rank, whole);
    if (!array)
        return NULL;
    array->shape = shape;
    array->length = length;
    if (size)
        memcpy(array->items, items, size);
    if (layout->rank != VMK_LEAF)
        memset(array->items + size, 0, whole - sizeof *array - size);
    lane_commit(access->lane, layout->rank);
    return array;
}

bool access_drop(vm_access *access, vm_array *array) {
    size_t size = array ? array->length * array->shape->layout.item_size : 0;
    vm_access own = *access;
    if (size < LEAST_DISCARD || !access->discard)
        return true;
    if (access_keep(&own, array) && access_done(&own)) {
        own.res = access->discard(access->lane->arena, array->items, size);
        access_let_go(&own);
    }
    access->res = own.res;
    return false;
}

bool access_make_part(vm_access *access, const vm_field *field, const vm_value *value,
                      uint64_t *word) {
    if (value->pin && pin_is_gone(value->pin))
        return fail_as_closed(access, value->pin);
    if (is_text(field) && value->text) {
        *word = (uintptr_t)access_new_array(access, field->part, value->length, value->text,
                                            value->length);
        return *word != 0;
    }
    if (field->kind == VMK_WEAKLY && value->bits) {
        uint64_t *cell = access_reserve(access, VMK_WEAK, 2 * sizeof *cell);
        if (!cell)
            return false;
        cell[0] = (uintptr_t)field->part;
        cell[1] = value->bits;
        lane_commit(access->lane, VMK_WEAK);
        *word = (uintptr_t)cell;
    }
    return true;
}

/* The pin is not on the stack, which a greenlet, a fork or a thread's end could take from under
 * the lane's list. */
bool access_keep(vm_access *access, void *part) {
    if (!(access->kept = calloc(1, sizeof *access->kept)))
        return access_fail(access, MPS_RES_MEMORY);
    pin_link(access->kept, access->lane, part);
    return true;
}

void access_let_go(vm_access *access) {
    lane_lock(access->lane);
    if (!pin_is_gone(access->kept))
        pin_unlink(access->kept);
    lane_unlock(access->lane);
    free(access->kept);
    access->kept = NULL;
}

void access_report(vm_access *access, const vm_field *field, char *items, size_t count) {
    vm_arena *arena = access->lane->arena;
    if (is_number(field))
        return;
    if (arena->tracker == VMK_TRACKER_CARDS)
        cards_dirty_range(arena, items, items + count * field->size, BLOCK_OLD);
    for (size_t i = 0; arena->inquiry && i < count; i++)
        inquiry_touch(arena, ((void **)items)[i]);
}
