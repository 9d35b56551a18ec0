/* Storing Python's objects in a Struct or a container, whose handle is the holder. */
#pragma once

#include "python/handles.h"

/* False, with no exception, unless the value is of the exact type, in range and in this arena.
 * Those that Python has converted are trusted to be in range. */
bool value_encode(vm_value *value, const vm_field *field, vm_arena *arena, void *source,
                  bool is_converted);

/* ---- These return false with an exception. ---- */

/* Encode, and own, what a hook has returned. */
bool value_adopt(vm_value *value, const vm_field *field, void *holder, void *converted);

/* Put a payload in a box, which the access keeps. */
bool value_box(vm_access *access, vm_value *value);

/* Encode any object, by way of Python if need be. Either way, let go of `owned` afterwards. */
static inline bool value_accept(vm_value *value, const vm_field *field, void *holder,
                                void *source) {
    return LIKELY(value_encode(value, field, arena_of(holder), source, false)) ||
           value_adopt(value, field, holder,
                       HOOK(holder, "convert", "(OOO)", holder, field->place, source));
}

/* Get an object ready for this access to store. Either way, call value_end afterwards. */
static inline bool value_begin(vm_access *access, vm_value *value, const vm_field *field,
                               void *holder, void *source) {
    return value_accept(value, field, holder, source) &&
           (field->kind != VMK_PAYLOAD || !value->bits || value_box(access, value));
}

/* Raise whatever made the access fail, and pass on `is_stored`. */
static inline bool value_end(vm_access *access, vm_value *value, bool is_stored) {
    if (UNLIKELY(access->kept))
        access_let_go(access);
    if (UNLIKELY(access->res))
        access_raise(access);
    discard(value->owned);
    return is_stored;
}

/* Set a Struct's field: to any object, or to a value that is encoded, not null and not owned. */
bool value_store(void *holder, const vm_field *field, void *source);
bool value_put(void *holder, const vm_field *field, vm_value *value);
