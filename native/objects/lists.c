#include "objects/lists.h"
#include "objects/keys.h"

_Static_assert(sizeof(vm_list) == VMK_CONTAINER_SIZE, "as Python lays it out");

static size_t length_of(const vm_list *list) {
    return lists_state(list) >> LIST_LENGTH_SHIFT;
}

static vm_array *storage_of(const vm_list *list) {
    return lists_state(list) & LIST_HAS_STORAGE ? list->storage : NULL;
}

static size_t own_capacity(const vm_list *list) {
    const vm_field *field = list->shape->fields;
    return is_number(field) ? sizeof list->items >> lowest_bit(field->size) : 4;
}

/* Unless a fourth reference has, or is about to have, its place. */
static void set_state(vm_list *list, size_t length, size_t flags) {
    if (flags || length < 4 || is_number(list->shape->fields))
        list->state = LIST_STATE | length << LIST_LENGTH_SHIFT | flags;
}

static bool move_items(vm_access *access, size_t capacity) {
    vm_list *list = access->object;
    const vm_field *field = access->shape->fields;
    size_t length = length_of(list), size = length * field->size;
    const char *items = lists_item(access->shape, list, 0);
    vm_array *old = lists_state(list) & LIST_IS_LENT ? NULL : storage_of(list), *storage = NULL;
    if (capacity > own_capacity(list) &&
        !(storage = access_new_array(access, access->shape->storage[0], capacity, items, size)))
        return false;
    lane_store(access->lane, (void **)&list->storage, storage);
    if (!is_number(field))
        list->items[0] = list->items[1] = 0;
    set_state(list, length, storage ? LIST_HAS_STORAGE : 0);
    if (!storage) {
        memcpy((char *)list + field->offset, items, size);
        access_report(access, field, (char *)list + field->offset, length);
    }
    return access_drop(access, old);
}

/* A list that is filled all at once gets just the room that it needs. */
static bool make_room(vm_access *access, size_t length) {
    vm_list *list = access->object;
    size_t capacity = storage_of(list) ? list->storage->length : own_capacity(list);
    size_t grown = length_of(list) ? capacity + capacity / 2 + 2 : 0;
    return length <= capacity || move_items(access, larger(length, grown));
}

/* There is room. Returns where the `count` new items go. */
static char *open_gap(vm_access *access, size_t start, size_t stop, size_t count) {
    vm_list *list = access->object;
    const vm_field *field = access->shape->fields;
    size_t after = length_of(list) - stop, size = field->size;
    size_t flags = lists_state(list) & (LIST_HAS_STORAGE | LIST_IS_LENT);
    char *gap = lists_item(access->shape, list, start);
    if (after && count != stop - start) {
        memmove(gap + count * size, gap + (stop - start) * size, after * size);
        access_report(access, field, gap + count * size, after);
    }
    if (count < stop - start && !is_number(field))
        memset(gap + (count + after) * size, 0, (stop - start - count) * size);
    set_state(list, start + count + after, flags);
    return gap;
}

bool lists_replace(vm_access *access, size_t start, size_t stop, const void *items, size_t count) {
    const vm_field *field = access->shape->fields;
    if (!make_room(access, lists_length(access->shape, access->object) - (stop - start) + count))
        return false;
    char *gap = open_gap(access, start, stop, count);
    if (count && items) {
        memmove(gap, items, count * field->size);
        access_report(access, field, gap, count);
    } else if (count) {
        memset(gap, 0, count * field->size);
    }
    return true;
}

void lists_thin(vm_access *access, size_t first, size_t step, size_t count) {
    const vm_field *field = access->shape->fields;
    size_t length = length_of(access->object), size = field->size;
    char *items = lists_item(access->shape, access->object, 0);
    for (size_t i = 0, gone = first; i < count; i++, gone += step) {
        size_t kept = (i + 1 < count ? gone + step : length) - gone - 1;
        memmove(items + (gone - i) * size, items + (gone + 1) * size, kept * size);
    }
    access_report(access, field, items + first * size, length - count - first);
    open_gap(access, length - count, length, 0);
}

bool lists_reverse(vm_access *access) {
    const vm_field *field = access->shape->fields;
    if (!access_lock(access, true))
        return false;
    size_t length = length_of(access->object), size = field->size;
    char *items = lists_item(access->shape, access->object, 0);
    for (size_t i = 0; i < length / 2; i++) {
        char *low = items + i * size, *high = items + (length - 1 - i) * size;
        uint64_t word = word_read(low, size);
        word_write(low, size, word_read(high, size));
        word_write(high, size, word);
    }
    access_report(access, field, items, length);
    return access_done(access);
}

bool lists_insert(vm_access *access, ptrdiff_t index, const vm_value *value) {
    const vm_field *field = access->shape->fields;
    uint64_t word;
    while (access_lock(access, true)) {
        size_t length = lists_length(access->shape, access->object);
        if (make_room(access, length + 1) && access_word(access, field, value, &word)) {
            size_t position = lists_bound(index, length);
            access_store(access, field, open_gap(access, position, position, 1), word);
            return access_done(access);
        }
    }
    return false;
}

bool lists_set(vm_access *access, ptrdiff_t index, const vm_value *value) {
    const vm_field *field = access->shape->fields;
    uint64_t word;
    while (access_lock(access, !is_number(field))) {
        size_t length = lists_length(access->shape, access->object);
        size_t position = (size_t)index + (index < 0 ? length : 0);
        if (position >= length)
            return !access_done(access);
        if (access_word(access, field, value, &word)) {
            access_store(access, field, lists_item(access->shape, access->object, position), word);
            return access_done(access);
        }
    }
    return false;
}

ptrdiff_t lists_search(vm_access *access, const vm_value *value, ptrdiff_t start, ptrdiff_t stop,
                       bool removes) {
    const vm_shape *shape = access->shape;
    if (!access_lock(access, removes))
        return -1;
    size_t length = length_of(access->object), end = lists_bound(stop, length);
    size_t position = lists_bound(start, length);
    while (position < end &&
           !key_matches(shape, &(vm_key){.values = value},
                        lists_item(shape, access->object, position) - shape->fields->offset))
        position++;
    if (position < end && removes)
        open_gap(access, position, position + 1, 0);
    (removes ? lists_done : access_done)(access);
    return position < end ? (ptrdiff_t)position : -1;
}

static mps_res_t do_without(vm_arena *arena, size_t need, size_t rank, size_t size) {
    (void)arena, (void)need, (void)rank, (void)size;
    return MPS_RES_FAIL;
}

static bool is_sparse(const vm_list *list) {
    return storage_of(list) && length_of(list) <= list->storage->length / 4;
}

/* Removing items never fails, nor calls Python. */
bool lists_done(vm_access *access) {
    vm_list *list = access->object;
    if (LIKELY(!is_sparse(list)))
        return access_done(access);
    vm_access spare = *access;
    spare.supply = do_without;
    spare.discard = NULL;
    do {
        size_t length = length_of(list);
        if (!is_sparse(list) || move_items(&spare, length << (length > own_capacity(list))))
            return access_done(access);
    } while (access_lock(&spare, true));
    return true;
}
