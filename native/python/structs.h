/* The descriptors of Structs' fields. */
#pragma once

#include "python/interpreter.h"

extern const type_slot struct_slots[];

/* Keywords mostly come in the fields' order, so the search begins at `first` and wraps round. */
static inline const vm_field *field_named(const vm_shape *shape, const void *name, size_t first) {
    for (size_t i = first, left = shape->field_count; left; left--, i++) {
        i = i < shape->field_count ? i : 0;
        if (shape->fields[i].name == name)
            return &shape->fields[i];
    }
    return NULL;
}
