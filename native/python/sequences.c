#include "python/sequences.h"
#include "objects/lists.h"
#include "python/containers.h"
#include "python/reading.h"
#include "python/values.h"

/* ---- Arrays and lists ---- */

static bool as_index(void *object, ptrdiff_t *index) {
    int overflow = 1;
    if (type_of(object) == py.int_type)
        *index = (ptrdiff_t)py.as_signed(object, &overflow);
    return !overflow;
}

/* NULL with no exception leaves it to Python. */
static void *take(void *self, void *index, bool removes) {
    ptrdiff_t position = -1;
    if (!has_form(self, removes ? VMK_LIST : VMK_ARRAY, VMK_LIST) ||
        (index && !as_index(index, &position)))
        return NULL;
    vm_access access = access_for(self);
    return read_item(&access, position, removes);
}

static void *get_item(void *self, void *index) {
    void *item = take(self, index, false);
    return LIKELY(item) || py.error_occurred() ? item
                                               : HOOK(self, "get_items", "(OO)", self, index);
}

static int set_item(void *self, void *index, void *source) {
    ptrdiff_t position;
    if (!has_form(self, VMK_ARRAY, VMK_LIST))
        return -1;
    if (!source) {
        bool is_deleted =
            handle_in(self)->shape->form == VMK_LIST && succeeded(take(self, index, true));
        return (is_deleted || (!py.error_occurred() &&
                               succeeded(HOOK(self, "delete_items", "(OO)", self, index)))) -
               1;
    }
    if (!as_index(index, &position))
        return succeeded(HOOK(self, "set_items", "(OOO)", self, index, source)) - 1;
    vm_access access = access_for(self);
    vm_value value;
    bool is_stored = value_begin(&access, &value, access.shape->fields, self, source) &&
                     lists_set(&access, position, &value);
    if (value_end(&access, &value, is_stored))
        return 0;
    return py.error_occurred() ? -1
                               : succeeded(HOOK(self, "refuse_index", "(OO)", self, index)) - 1;
}

#define ITEM_SLOTS                                          \
    CONTAINER_SLOTS, {SLOT_GET_ITEM, FUNCTION(get_item)}, { \
        SLOT_SET_ITEM, FUNCTION(set_item)                   \
    }

const type_slot array_slots[] = {ITEM_SLOTS, {0}};

/* ---- Lists ---- */

void *list_new(void *self, void *const *arguments, ptrdiff_t count) {
    vm_host *host = body_of(self);
    void *id = count == 1 && host->shapes ? py.from_unsigned((uintptr_t)arguments[0]) : NULL;
    void *shape = id ? py.dict_item(host->shapes, id) : NULL;
    discard(id);
    if (LIKELY(shape))
        return vmk_new_container(host->arena, (vm_shape *)(uintptr_t)py.as_unsigned(shape), 0,
                                 NULL);
    return py.error_occurred() ? NULL
                               : call_carefully(self, "_list_carefully", arguments, count, NULL);
}

static void *insert_at(void *self, ptrdiff_t index, void *source) {
    if (!has_form(self, VMK_LIST, VMK_LIST))
        return NULL;
    vm_access access = access_for(self);
    vm_value value;
    bool is_stored = value_begin(&access, &value, access.shape->fields, self, source) &&
                     lists_insert(&access, index, &value);
    return value_end(&access, &value, is_stored) ? retain(py.none) : NULL;
}

static void *append(void *self, void *source) {
    return insert_at(self, PTRDIFF_MAX, source);
}

static void *insert(void *self, void *const *arguments, ptrdiff_t count) {
    ptrdiff_t index;
    if (count == 2 && as_index(arguments[0], &index))
        return insert_at(self, index, arguments[1]);
    return call_carefully(self, "_insert_carefully", arguments, count, NULL);
}

static void *pop(void *self, void *const *arguments, ptrdiff_t count) {
    void *item = count <= 1 ? take(self, count ? arguments[0] : NULL, true) : NULL;
    return LIKELY(item) || py.error_occurred()
               ? item
               : call_carefully(self, "_pop_carefully", arguments, count, NULL);
}

/* Whether being equal to this value is just being the same key. */
static bool is_plain(void *self, const vm_field *field, const vm_value *value) {
    if (field->kind != VMK_REFERENCE || !value->pin)
        return field->kind != VMK_PAYLOAD && field->kind != VMK_WEAKLY;
    return py.get_slot(type_of(value->source), SLOT_COMPARE) ==
           py.get_slot(host_of(arena_of(self))->handle_type, SLOT_COMPARE);
}

/* Takes a value, two bounds, and whether to remove the first such item. Returns its position or -1;
 * or None if Python must compare the items. */
static void *search(void *self, void *const *arguments, ptrdiff_t count) {
    ptrdiff_t start, stop;
    vm_value value;
    if (!has_form(self, VMK_LIST, VMK_LIST))
        return NULL;
    vm_access access = access_for(self);
    const vm_field *field = access.shape->fields;
    if (count != 4 || !as_index(arguments[1], &start) || !as_index(arguments[2], &stop) ||
        !value_encode(&value, field, arena_of(self), arguments[0], false) ||
        !is_plain(self, field, &value))
        return retain(py.none);
    ptrdiff_t position = lists_search(&access, &value, start, stop, arguments[3] == py.yes);
    return access.res ? access_raise(&access) : py.from_signed(position);
}

static const method_spec list_methods[] = {
    METHOD("append", append, CALL_ONE, "append($self, item, /)\n--\n\nAdd an item at the end."),
    METHOD("insert", insert, CALL_VECTOR,
           "insert($self, index, item, /)\n--\n\nAdd an item before this index."),
    METHOD("pop", pop, CALL_VECTOR,
           "pop($self, index=-1, /)\n--\n\nRemove an item, and return it."),
    METHOD("_search", search, CALL_VECTOR, NULL),
    CLEAR_METHOD,
    {0}};

const type_slot list_slots[] = {ITEM_SLOTS, {SLOT_METHODS, {list_methods}}, {0}};

/* ---- What Python builds the rest of a list from. Bounds are taken as a slice's are. ---- */

typedef struct span {
    size_t start, stop;
} span;

static span span_in(const vm_shape *shape, void *list, size_t start, size_t stop) {
    size_t length = lists_length(shape, list), first = lists_bound((ptrdiff_t)start, length);
    return (span){first, larger(first, lists_bound((ptrdiff_t)stop, length))};
}

static span whole(const vm_shape *shape, void *list) {
    return (span){0, lists_length(shape, list)};
}

static bool is_as_expected(const vm_shape *shape, void *list, span part, void *expected) {
    size_t count = part.stop - part.start;
    return count == whole(shape, expected).stop &&
           !memcmp(lists_item(shape, list, part.start), lists_item(shape, expected, 0),
                   count * shape->fields->size);
}

/* Replace a slice with the items of `source`, or with none by `count` numbers or zeros. With
 * `expected`, return False and do nothing unless the slice still has just those items. */
void *vmk_splice(void *self, size_t start, size_t stop, void *source, const void *numbers,
                 size_t count, void *expected) {
    vm_access access = access_for(self);
    const vm_shape *shape = access.shape;
    while (access_lock(&access, true)) {
        span part = span_in(shape, access.object, start, stop);
        if (expected &&
            !is_as_expected(shape, access.object, part, handle_in(expected)->pin.object)) {
            access_done(&access);
            return retain(py.no);
        }
        if (source) {
            numbers = lists_item(shape, handle_in(source)->pin.object, 0);
            count = whole(shape, handle_in(source)->pin.object).stop;
        }
        if (lists_replace(&access, part.start, part.stop, numbers, count) && lists_done(&access))
            return retain(py.yes);
    }
    return access_raise(&access);
}

/* Delete `count` items that are `step` apart. False, and nothing done, unless it has this length.
 */
void *vmk_thin(void *self, size_t length, size_t first, size_t step, size_t count) {
    vm_access access = access_for(self);
    if (!access_lock(&access, true))
        return access_raise(&access);
    bool is_current = length == whole(access.shape, access.object).stop;
    if (is_current)
        lists_thin(&access, first, step, count);
    lists_done(&access);
    return retain(is_current ? py.yes : py.no);
}

void *vmk_reverse(void *self) {
    vm_access access = access_for(self);
    return lists_reverse(&access) ? retain(py.none) : access_raise(&access);
}

void *vmk_copy_slice(void *self, size_t start, size_t stop, void *empty) {
    vm_access access = access_for(empty), source = access_for(self);
    for (access.lane = source.lane; access_lock(&access, true);) {
        span part = span_in(source.shape, source.object, start, stop);
        const char *items = lists_item(source.shape, source.object, part.start);
        if (lists_replace(&access, 0, 0, items, part.stop - part.start) && access_done(&access))
            return retain(empty);
    }
    return access_raise(&access);
}

/* Where the items of an array or a list are just now, and a handle that keeps them there. */
void *vmk_storage(void *self, size_t *address, size_t *length) {
    vm_access access = access_for(self);
    vm_list *list = access.object;
    for (void *keeper = NULL, *type = host_of(arena_of(self))->handle_type;;) {
        if (!access_lock(&access, false)) {
            discard(keeper);
            return access_raise(&access);
        }
        *address = (size_t)lists_item(access.shape, access.object, 0);
        *length = lists_length(access.shape, list);
        vm_array *home = access.object;
        if (lists_has_storage(access.shape, list)) {
            list->state |= LIST_IS_LENT;
            home = list->storage;
        }
        if (handle_take(&keeper, type, access.lane, home->shape, home))
            return keeper;
    }
}
