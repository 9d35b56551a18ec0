#include "python/uniques.h"
#include "objects/tables.h"
#include "python/containers.h"
#include "python/making.h"
#include "python/reading.h"

/* Another thread, or a finalizer, may have entered an equal Struct while this one was being made.
 */
static void *enter(void *unique, void *made) {
    vm_access access = access_for(unique);
    void *object = handle_in(made)->pin.object;
    vm_reading reading;
    reading_begin(&reading, access.shape->fields);
    for (size_t entry; access_lock(&access, true);) {
        if (!tables_intern(&access, object, false, &entry))
            continue;
        void *slot = tables_slot(access.object, 0, entry);
        if (*(void **)slot == object && access_done(&access)) {
            reading_end(&reading, &access);
            return made;
        }
        if (reading_take(&reading, &access, slot) && access_done(&access))
            break;
    }
    discard(made);
    return reading_end(&reading, &access);
}

static void *find_or_make(const vm_request *call, vm_value *values) {
    vm_access access = access_for(call->table);
    void *self = read_entry(&access, &(vm_key){.values = values}, false);
    if (self || py.error_occurred())
        return self;
    self = make_struct(call, values);
    return self ? enter(call->table, self) : NULL;
}

static void *intern_given(void *self, vm_request call) {
    call.lane = lane_for(arena_of(self));
    call.shape = handle_in(self)->shape->element;
    call.table = self;
    return request_answer(&call, find_or_make);
}

void *vmk_intern(void *self, void *values) {
    return intern_given(self, (vm_request){.converted = values});
}

static void *intern(void *self, void *const *arguments, ptrdiff_t count, void *names) {
    if (!has_form(self, VMK_UNIQUE, VMK_UNIQUE))
        return NULL;
    void *found = intern_given(
        self, (vm_request){.arguments = arguments, .count = (size_t)count, .names = names});
    return LIKELY(found) || py.error_occurred()
               ? found
               : call_carefully(self, "_intern_carefully", arguments, count, names);
}

/* Whether this very object is in the table. */
static int contains(void *self, void *other) {
    if (!has_form(self, VMK_UNIQUE, VMK_UNIQUE))
        return -1;
    vm_access access = access_for(self);
    vm_value value;
    if (!value_encode(&value, access.shape->fields, arena_of(self), other, false) ||
        handle_in(other)->shape != access.shape->element)
        return false;
    if (!access_lock(&access, false))
        return succeeded(access_raise(&access)) - 1;
    size_t entry = tables_find(&access, &(vm_key){.row = value.pin->object});
    bool is_there =
        entry != NO_ENTRY && *(void **)tables_slot(access.object, 0, entry) == value.pin->object;
    access_done(&access);
    return is_there;
}

static const method_spec unique_methods[] = {
    METHOD("intern", intern, CALL_VECTOR | CALL_KEYWORDS,
           "intern($self, /, *args, **fields)\n--\n\n"
           "The table's Struct with these fields, which is made if there is none."),
    CLEAR_METHOD,
    {0}};

const type_slot unique_slots[] = {
    CONTAINER_SLOTS, {SLOT_CONTAINS, FUNCTION(contains)}, {SLOT_METHODS, {unique_methods}}, {0}};
