/* Making a Python object of what is in a slot.
 *
 * That may run any code, so it cannot be done under the lane. A handle is made beforehand, between
 * two attempts, and a number or a text is copied out and converted afterwards.
 */
#pragma once

#include "objects/keys.h"
#include "python/handles.h"

typedef struct vm_reading {
    const vm_field *field;
    bool is_taken;
    uint64_t word; /* a number, or what a reference leads to */
    const vm_shape *shape;
    void *result; /* a handle or a payload */
    char *text;
    size_t length, room;
    char small[256];
} vm_reading;

static inline void reading_begin(vm_reading *reading, const vm_field *field) {
    reading->field = field;
    reading->is_taken = false;
    reading->result = NULL;
    reading->text = reading->small;
    reading->room = sizeof reading->small;
}

/* A step, which gets ready for reading_commit under the same hold of the lane. */
bool reading_look(vm_reading *reading, vm_access *access, const void *slot);
void reading_commit(vm_reading *reading, vm_access *access);

static inline bool reading_take(vm_reading *reading, vm_access *access, const void *slot) {
    if (!reading_look(reading, access, slot))
        return false;
    reading_commit(reading, access);
    return true;
}

/* With nothing locked: what was taken. Otherwise NULL, with an exception if the access failed. */
void *reading_end(vm_reading *reading, const vm_access *access);

/* ---- Whole operations. The last two return NULL with no exception if there is no such thing. ----
 */

void *read_field(void *holder, const vm_field *field);
void *read_item(vm_access *access, ptrdiff_t index, bool removes);

/* A dict's value, or a unique table's Struct. */
void *read_entry(vm_access *access, vm_key *key, bool removes);
