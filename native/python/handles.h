/* Handles: making them, and what they all have in common.
 *
 * Making a Python object may run any code, so it is never done under a lane. To get a handle for an
 * object that is not pinned: look for the object under a lane, and offer it to handle_take. Until
 * that has a handle of the right type in hand it makes one, and the caller must look again.
 */
#pragma once

#include "control/refill.h"
#include "objects/access.h"
#include "python/interpreter.h"

extern const type_slot handle_slots[];

static inline vm_handle *handle_in(void *self) {
    return body_of(self);
}

static inline vm_arena *arena_of(void *self) {
    return handle_in(self)->pin.lane->arena;
}

/* Under the lane. */
static inline void handle_link(void *self, vm_lane *lane, const vm_shape *shape, void *object) {
    handle_in(self)->shape = shape;
    pin_link(&handle_in(self)->pin, lane, object);
    py.incref(lane->anchor);
}

/* Unlocks the lane. True when `*self` is the result, which is NULL after an error. */
bool handle_take(void **self, void *type, vm_lane *lane, const vm_shape *shape, void *object);

/* Under a lane: the shape of an object in this block, or NULL for one of a client's format. */
static inline const vm_shape *shape_in(const vm_block *block, void *object) {
    return block->space->flags & VMK_STRUCTS ? *(const vm_shape **)object : NULL;
}

static inline bool shape_is_kind_of(const vm_shape *shape, const vm_shape *wanted) {
    while (shape && shape != wanted)
        shape = shape->base;
    return shape != NULL;
}

/* Lock a lane and the arena. Returns the block of the object at this address, or else NULL. */
vm_block *lock_and_find(vm_lane *lane, void *object);

/* Whether C may use this arena with Python's objects. */
static inline bool is_hosted(const vm_arena *arena) {
    return arena && arena->signature == ARENA_SIGNATURE && arena->host && host_of(arena)->anchors;
}

/* NULL with no exception if there is no such object, or `type` is no subclass of Handle. */
void *handle_wrap(void *type, vm_arena *arena, mps_addr_t object);

/* Unlocks the lane, and lets go of the type that it owes. Any next one is then owed once. */
void handle_pay(vm_lane *lane, void *next_type);

/* Have Python raise the error for a handle that has no object, or not the right kind. */
void *handle_refuse(void *self);

/* Have Python do what an allocation needs. `rank` is 0 for a watch. False if that raised. */
bool ask_host(vm_arena *arena, size_t need, size_t rank, size_t size);

/* The same for an access, which raises only in the end if there is no room. */
mps_res_t ask_for_access(vm_arena *arena, size_t need, size_t rank, size_t size);
mps_res_t ask_to_discard(vm_arena *arena, void *base, size_t size);

/* The handle has, or has had, an object. */
static inline vm_access access_for(void *self) {
    const vm_handle *handle = handle_in(self);
    return (vm_access){.lane = lane_of(arena_of(self), handle->shape, handle->pin.object),
                       .shape = handle->shape,
                       .object = handle->pin.object,
                       .pin = &handle->pin,
                       .supply = ask_for_access,
                       .discard = ask_to_discard};
}

/* False, with an exception, unless the handle's object has a form from `least` to `most`. */
static inline bool has_form(void *self, size_t least, size_t most) {
    const vm_shape *shape = handle_in(self)->shape;
    return LIKELY(shape && shape->form - least <= most - least) || succeeded(handle_refuse(self));
}

/* Set the exception for an access that has failed, and return NULL. */
void *access_raise(const vm_access *access);

/* Room for an object, with the lane locked by `lock`; or NULL with an exception. */
static inline void *reserve(vm_lane *lane, void (*lock)(vm_lane *), size_t rank, size_t size) {
    for (size_t need;;) {
        lock(lane);
        char *object = lane_reserve(lane, rank, size);
        if (LIKELY(object) || (object = lane_refill(lane, rank, size, &need)))
            return object;
        if (!ask_host(lane->arena, need, rank, size))
            return NULL;
    }
}
