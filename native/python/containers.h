/* What the handles of arrays, lists, dicts and unique tables have in common. */
#pragma once

#include "python/handles.h"

typedef struct vm_iterator {
    void *container;
    size_t what;
    size_t next; /* or going backwards, the one after that */
    bool has_ended;
    uint32_t count, era, left; /* what it expects of a table */
} vm_iterator;

extern const type_slot iterator_slots[];

ptrdiff_t container_length(void *self);
void *container_iterate(void *self);
void *container_clear(void *self, void *unused);

#define CONTAINER_SLOTS                                       \
    {SLOT_MAPPING_LENGTH, FUNCTION(container_length)},        \
        {SLOT_SEQUENCE_LENGTH, FUNCTION(container_length)}, { \
        SLOT_ITER, FUNCTION(container_iterate)                \
    }
#define CLEAR_METHOD METHOD("clear", container_clear, CALL_NONE, "clear($self, /)\n--\n\nEmpty it.")
