/* A table's keys: a dict's one field, or all those of a unique table's Struct. Numbers and texts
 * count by value, and references by address. */
#pragma once

#include "objects/access.h"

/* The fields are either `values`, or else stored at `row` as they are in an object. */
typedef struct vm_key {
    const vm_value *values;
    const char *row;
    uint32_t hash; /* 0 until it is known */
} vm_key;

/* ---- Under a lane. `table` is the table's shape, or to match a list's item, the list's. ---- */

uint32_t key_hash(const vm_shape *table, vm_key *key);
bool key_matches(const vm_shape *table, const vm_key *key, const char *row);
