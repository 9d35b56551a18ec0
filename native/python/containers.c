#include "python/containers.h"
#include "objects/lists.h"
#include "objects/tables.h"
#include "python/reading.h"
#include "trace/structs.h"

/* An array has this length, and is zeros unless `numbers` has its items. Any other is empty. */
void *vmk_new_container(vm_arena *arena, const vm_shape *shape, size_t length,
                        const void *numbers) {
    vm_lane *lane = lane_for(arena);
    size_t size = layout_size(&shape->layout, length);
    void *self = instance_new(shape->type);
    vm_array *object = self ? reserve(lane, lane_lock, shape->layout.rank, size) : NULL;
    if (!object) {
        discard(self);
        return NULL;
    }
    *object = (vm_array){shape, length};
    if (numbers)
        memcpy(object->items, numbers, length * shape->layout.item_size);
    else
        memset(object->items, 0, size - sizeof *object);
    if (shape->form == VMK_LIST)
        ((vm_list *)object)->state = LIST_STATE;
    lane_commit(lane, shape->layout.rank);
    handle_link(self, lane, shape, object);
    lane_unlock(lane);
    return self;
}

static bool is_table(const vm_access *access) {
    return access->shape->form >= VMK_DICT;
}

/* False with an exception. */
static inline bool lock_any(vm_access *access, void *self, size_t least_form, bool stores) {
    if (!has_form(self, least_form, VMK_UNIQUE))
        return false;
    *access = access_for(self);
    return access_lock(access, stores) || succeeded(access_raise(access));
}

static size_t length_of(vm_access *access) {
    return is_table(access) ? tables_count(access) : lists_length(access->shape, access->object);
}

ptrdiff_t container_length(void *self) {
    vm_access access;
    if (!lock_any(&access, self, VMK_ARRAY, false))
        return -1;
    size_t length = length_of(&access);
    access_done(&access);
    return (ptrdiff_t)length;
}

void *container_clear(void *self, void *unused) {
    vm_access access;
    (void)unused;
    if (!lock_any(&access, self, VMK_LIST, true))
        return NULL;
    if (is_table(&access))
        tables_clear(access.object);
    else
        lists_replace(&access, 0, length_of(&access), NULL, 0);
    (is_table(&access) ? access_done : lists_done)(&access);
    return retain(py.none);
}

/* ---- Iterators ---- */

void *vmk_iterate(void *self, size_t what) {
    vm_access access;
    if (!lock_any(&access, self, what & VMK_VALUES ? VMK_DICT : VMK_ARRAY, false))
        return NULL;
    size_t length = length_of(&access);
    vm_iterator start = {.container = self, .what = what};
    if (is_table(&access)) {
        start.count = start.left = (uint32_t)length;
        start.era = ((vm_table *)access.object)->era;
    }
    start.next = !(what & VMK_BACKWARDS) ? 0 : is_table(&access) ? SIZE_MAX : length;
    access_done(&access);
    void *iterator = instance_new(host_of(arena_of(self))->iterator_type);
    if (iterator)
        *(vm_iterator *)body_of(iterator) = start;
    return iterator && retain(self) ? iterator : NULL;
}

void *container_iterate(void *self) {
    return vmk_iterate(self, VMK_KEYS);
}

/* Threads that share one may each be given the same item, as with a list's. */
static void *next_item(vm_iterator *iterator, vm_access *access) {
    bool backwards = iterator->what & VMK_BACKWARDS;
    size_t position = *(volatile size_t *)&iterator->next - backwards;
    void *item = position == SIZE_MAX ? NULL : read_item(access, (ptrdiff_t)position, false);
    if (item)
        iterator->next = position + !backwards;
    else if (!access->res && !py.error_occurred())
        iterator->has_ended = true;
    return item;
}

/* Why it cannot go on, or NULL. The entries of a unique table die at any time. */
static const char *objection(const vm_iterator *iterator, const vm_table *table, size_t entry) {
    if (iterator->what & VMK_REMOVING)
        return NULL;
    if (table->shape->form == VMK_UNIQUE)
        return table->era != iterator->era && table->count ? "table changed" : NULL;
    if (table->count != iterator->count)
        return "dictionary changed size";
    bool is_lost = entry != NO_ENTRY && (table->era != iterator->era || !iterator->left);
    return is_lost ? "dictionary keys changed" : NULL;
}

/* A key and its value are read under one hold of the lane. */
static void *next_entry(vm_iterator *iterator, vm_access *access) {
    const vm_table *table = access->object;
    const size_t what = iterator->what, first = what & VMK_KEYS ? 0 : 1;
    const bool is_pair = what & VMK_KEYS && what & VMK_VALUES, backwards = what & VMK_BACKWARDS;
    const char *reason = NULL;
    vm_reading readings[2];
    reading_begin(&readings[0], &access->shape->fields[first]);
    reading_begin(&readings[1], &access->shape->fields[is_pair]);
    while (access_lock(access, false)) {
        size_t entry = tables_next(access, iterator->next, backwards);
        if ((reason = objection(iterator, table, entry)) || entry == NO_ENTRY) {
            iterator->has_ended = !reason;
            iterator->count = UINT32_MAX; /* which is never right again */
        } else if (reading_look(&readings[0], access, tables_slot(table, first, entry)) &&
                   (!is_pair || reading_take(&readings[1], access, tables_slot(table, 1, entry)))) {
            reading_commit(&readings[0], access);
            iterator->next = entry + !backwards;
            iterator->left--;
            if (what & VMK_REMOVING)
                tables_remove(access->object, entry);
        } else {
            continue;
        }
        access_done(access);
        break;
    }
    void *one = reading_end(&readings[0], access);
    readings[1].is_taken &= one != NULL;
    void *other = reading_end(&readings[1], &(vm_access){0});
    if (reason)
        return HOOK(iterator->container, "refuse_iteration", "(s)", reason);
    if (!is_pair)
        return one;
    void *pair = other ? py.tuple_pack(2, one, other) : NULL;
    discard(one);
    discard(other);
    return pair;
}

static void *next(void *self) {
    vm_iterator *iterator = body_of(self);
    if (iterator->has_ended)
        return NULL;
    vm_access access = access_for(iterator->container);
    return is_table(&access) ? next_entry(iterator, &access) : next_item(iterator, &access);
}

static int traverse(void *self, visitor *visit, void *closure) {
    VISIT(type_of(self));
    VISIT(((vm_iterator *)body_of(self))->container);
    return 0;
}

static void dealloc(void *self) {
    void *container = ((vm_iterator *)body_of(self))->container;
    py.untrack(self);
    instance_free(self);
    discard(container);
}

const type_slot iterator_slots[] = {{SLOT_ITER, FUNCTION(retain)},
                                    {SLOT_NEXT, FUNCTION(next)},
                                    {SLOT_TRAVERSE, FUNCTION(traverse)},
                                    {SLOT_DEALLOC, FUNCTION(dealloc)},
                                    {0}};
