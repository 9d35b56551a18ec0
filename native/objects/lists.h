/* Lists. The first few items fit in the list itself, and a longer one has them all in an array,
 * its storage. Generated headers read this layout, so it is frozen.
 *
 *     with storage            storage  -        -        state
 *     16 bytes of numbers     -        numbers  numbers  state
 *     up to 3 references      item     item     item     state
 *     4 references            item     item     item     item
 *
 * A state has its top bit set, so it is no address, and the collector passes over it.
 */
#pragma once

#include "objects/access.h"

#define LIST_STATE ((size_t)1 << 63)
enum {
    LIST_HAS_STORAGE = 1,
    LIST_IS_LENT = 2 /* there may be a view of that */,
    LIST_LENGTH_SHIFT = 2
};

typedef struct vm_list {
    const vm_shape *shape;
    vm_array *storage;
    size_t items[2], state;
} vm_list;

/* ---- Under the lane ---- */

static inline size_t lists_state(const vm_list *list) {
    return list->state & LIST_STATE ? list->state ^ LIST_STATE : 4 << LIST_LENGTH_SHIFT;
}

static inline bool lists_has_storage(const vm_shape *shape, const void *object) {
    return shape->form == VMK_LIST && lists_state(object) & LIST_HAS_STORAGE;
}

/* These two serve an array as well. */
static inline size_t lists_length(const vm_shape *shape, const void *object) {
    return shape->form == VMK_LIST ? lists_state(object) >> LIST_LENGTH_SHIFT
                                   : ((const vm_array *)object)->length;
}

static inline char *lists_item(const vm_shape *shape, void *object, size_t position) {
    char *first = lists_has_storage(shape, object) ? ((vm_list *)object)->storage->items
                                                   : (char *)object + shape->fields->offset;
    return first + position * shape->fields->size;
}

/* As Python takes the bound of a slice. */
static inline size_t lists_bound(ptrdiff_t index, size_t length) {
    return index < 0 ? length - smaller(0 - (size_t)index, length) : smaller((size_t)index, length);
}

/* A step that replaces [start, stop) with `count` items from elsewhere, or with NULL by zeros. */
bool lists_replace(vm_access *access, size_t start, size_t stop, const void *items, size_t count);

void lists_thin(vm_access *access, size_t first, size_t step, size_t count);

/* ---- Whole operations ---- */

bool lists_reverse(vm_access *access);
bool lists_insert(vm_access *access, ptrdiff_t index, const vm_value *value);

/* False, but with the access still good, if there is no such item. It serves an array as well. */
bool lists_set(vm_access *access, ptrdiff_t index, const vm_value *value);

/* The position of the first item within these bounds that is the same key as the value, or -1. */
ptrdiff_t lists_search(vm_access *access, const vm_value *value, ptrdiff_t start, ptrdiff_t stop,
                       bool removes);

/* Unlock the lane, having given up most of a list's spare room if that can be done for free. */
bool lists_done(vm_access *access);
