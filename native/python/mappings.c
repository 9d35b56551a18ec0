#include "python/mappings.h"
#include "objects/tables.h"
#include "python/containers.h"
#include "python/reading.h"
#include "python/values.h"

/* For a search. False, with no exception, if no key of this dict's type could equal the object. */
static bool encode_key(vm_value *value, void *self, void *source) {
    const vm_field *field = handle_in(self)->shape->fields;
    if (LIKELY(value_encode(value, field, arena_of(self), source, false)))
        return true;
    void *converted = HOOK(self, "convert_key", "(OOO)", self, field->place, source);
    value->owned = converted;
    return converted != py.not_implemented && value_adopt(value, field, self, converted);
}

/* The key's value; or `fallback`, or with none a KeyError. */
static void *look_up(void *self, void *key, void *fallback, bool removes) {
    if (!has_form(self, VMK_DICT, VMK_DICT))
        return NULL;
    vm_access access = access_for(self);
    vm_value wanted;
    void *found = encode_key(&wanted, self, key)
                      ? read_entry(&access, &(vm_key){.values = &wanted}, removes)
                      : NULL;
    discard(wanted.owned);
    if (found || py.error_occurred())
        return found;
    if (fallback)
        return retain(fallback);
    void *arguments = py.tuple_pack(1, key); /* or a tuple would be taken for several */
    if (arguments)
        py.error_set(py.key_error, arguments);
    discard(arguments);
    return NULL;
}

static bool put(void *self, void *key, void *source, bool replaces) {
    if (!has_form(self, VMK_DICT, VMK_DICT))
        return false;
    vm_access access = access_for(self);
    const vm_field *fields = access.shape->fields;
    vm_value given, value = {0};
    bool is_stored = value_accept(&given, &fields[0], self, key) &&
                     value_begin(&access, &value, &fields[1], self, source) &&
                     tables_put(&access, &(vm_key){.values = &given}, &value, replaces);
    value_end(&access, &value, is_stored);
    discard(given.owned);
    return is_stored;
}

static void *get_item(void *self, void *key) {
    return look_up(self, key, NULL, false);
}

static int set_item(void *self, void *key, void *source) {
    return (source ? put(self, key, source, true) : succeeded(look_up(self, key, NULL, true))) - 1;
}

static int contains(void *self, void *key) {
    if (!has_form(self, VMK_DICT, VMK_DICT))
        return -1;
    vm_access access = access_for(self);
    vm_value wanted;
    bool is_there = false;
    if (encode_key(&wanted, self, key) && access_lock(&access, false)) {
        is_there = tables_find(&access, &(vm_key){.values = &wanted}) != NO_ENTRY;
        access_done(&access);
    }
    return value_end(&access, &wanted, is_there) ? 1 : py.error_occurred() ? -1 : 0;
}

static bool has_arguments(void *self, const char *method, ptrdiff_t count) {
    return LIKELY(count == 1 || count == 2) ||
           succeeded(HOOK(self, "refuse_arguments", "(sn)", method, count));
}

static void *get(void *self, void *const *arguments, ptrdiff_t count) {
    return has_arguments(self, "get", count)
               ? look_up(self, arguments[0], count == 2 ? arguments[1] : py.none, false)
               : NULL;
}

static void *pop(void *self, void *const *arguments, ptrdiff_t count) {
    return has_arguments(self, "pop", count)
               ? look_up(self, arguments[0], count == 2 ? arguments[1] : NULL, true)
               : NULL;
}

/* A field's place is private, so it can stand for a missing value. If the key that was put cannot
 * be found, another thread has taken it out. */
static void *set_default(void *self, void *const *arguments, ptrdiff_t count) {
    if (!has_arguments(self, "setdefault", count) || !has_form(self, VMK_DICT, VMK_DICT))
        return NULL;
    void *absent = handle_in(self)->shape->fields->place,
         *fallback = count == 2 ? arguments[1] : py.none;
    void *found = look_up(self, arguments[0], absent, false);
    if (found != absent)
        return found;
    discard(found);
    return put(self, arguments[0], fallback, false) ? look_up(self, arguments[0], fallback, false)
                                                    : NULL;
}

static const method_spec methods[] = {
    METHOD("get", get, CALL_VECTOR,
           "get($self, key, default=None, /)\n--\n\nThe key's value, or else the default."),
    METHOD(
        "pop", pop, CALL_VECTOR,
        "pop($self, key, /, *default)\n--\n\nRemove a key, and return its value or any default."),
    METHOD("setdefault", set_default, CALL_VECTOR,
           "setdefault($self, key, default=None, /)\n--\n\n"
           "The key's value, which becomes the default if it had none."),
    CLEAR_METHOD,
    {0}};

const type_slot dict_slots[] = {CONTAINER_SLOTS,
                                {SLOT_GET_ITEM, FUNCTION(get_item)},
                                {SLOT_SET_ITEM, FUNCTION(set_item)},
                                {SLOT_CONTAINS, FUNCTION(contains)},
                                {SLOT_METHODS, {methods}},
                                {0}};

/* Put all of one dict's entries in another, or else none. `self` is one of the two. */
void *vmk_merge(void *self, void *target, void *source) {
    vm_access access = access_for(target);
    access.lane = access_for(self).lane;
    return tables_merge(&access, handle_in(source)->pin.object) ? retain(target)
                                                                : access_raise(&access);
}
