/* Hash tables: dicts, and unique tables, which have weak keys and no values.
 *
 * Entries are numbered in order of insertion. Keys and values lie in an array each, and a third has
 * the chains that find an entry by its hash. Deleting leaves a hole until the table is next full.
 *
 * A hash may depend on addresses. Whatever survives a flip is old, and what is old moves only in a
 * compaction. So after a flip only the entries since the one before need a look, and those are
 * last.
 */
#pragma once

#include "objects/keys.h"

#define NO_ENTRY ((size_t)UINT32_MAX)

typedef struct vm_table {
    const vm_shape *shape;
    uint32_t count; /* as of the latest use, if its keys are weak */
    uint32_t era;   /* changes whenever entries get new numbers */
    vm_array *columns[2];
    struct vm_chains *chains;
} vm_table;

/* ---- Under the lane ---- */

/* Column 0 has the keys, and 1 the values. */
static inline char *tables_slot(const vm_table *table, size_t column, size_t entry) {
    return table->columns[column]->items + entry * table->shape->fields[column].size;
}

size_t tables_count(vm_access *access);
size_t tables_find(vm_access *access, vm_key *key);

/* The first entry from this one on, or else the last before it; NO_ENTRY if there is none. */
size_t tables_next(vm_access *access, size_t entry, bool backwards);

void tables_remove(vm_table *table, size_t entry);
void tables_clear(vm_table *table);

/* A step that finds the Struct with the fields of `like`, or else enters it or a copy of it. */
bool tables_intern(vm_access *access, void *like, bool copies, size_t *entry);

/* ---- Whole operations on dicts ---- */

bool tables_put(vm_access *access, vm_key *key, const vm_value *value, bool replaces);

/* The access's lane must be that of whichever of the two other threads can reach. */
bool tables_merge(vm_access *access, vm_table *source);
