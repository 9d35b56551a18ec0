#include "python/structs.h"
#include "objects/tables.h"
#include "python/containers.h"
#include "python/reading.h"
#include "python/values.h"

enum { FEW_FIELDS = 32 };

/* ---- Fields ---- */

static void *get_field(void *self, void *closure) {
    const vm_field *field = closure;
    if (UNLIKELY(!shape_is_kind_of(handle_in(self)->shape, field->owner)))
        return handle_refuse(self);
    return read_field(self, field);
}

static int store(void *self, const vm_field *field, void *value) {
    if (UNLIKELY(handle_in(self)->shape->is_frozen))
        return succeeded(HOOK(self, "refuse_frozen", "(OO)", self, field->name)) - 1;
    return value_store(self, field, value) - 1;
}

static int set_field(void *self, void *value, void *closure) {
    const vm_field *field = closure;
    if (UNLIKELY(!shape_is_kind_of(handle_in(self)->shape, field->owner)))
        return succeeded(handle_refuse(self)) - 1;
    if (UNLIKELY(!value))
        return succeeded(HOOK(self, "delete_attribute", "(OO)", self, field->name)) - 1;
    return store(self, field, value);
}

/* Make its record fit for PyDescr_NewGetSet. */
void vmk_describe(vm_field *field) {
    field->getset.get = get_field;
    field->getset.set = set_field;
    field->getset.closure = field;
}

/* Keywords mostly come in the fields' order, so the search begins at `first` and wraps round. */
static const vm_field *field_named(const vm_shape *shape, const void *name, size_t first) {
    for (size_t i = first, left = shape->field_count; left; left--, i++) {
        i = i < shape->field_count ? i : 0;
        if (shape->fields[i].name == name)
            return &shape->fields[i];
    }
    return NULL;
}

static int set_attribute(void *self, void *name, void *value) {
    const vm_shape *shape = handle_in(self)->shape;
    const vm_field *field = shape && value ? field_named(shape, name, 0) : NULL;
    if (LIKELY(field))
        return store(self, field, value);
    return succeeded(value ? HOOK(self, "set_attribute", "(OOO)", self, name, value)
                           : HOOK(self, "delete_attribute", "(OO)", self, name)) -
           1;
}

const type_slot struct_slots[] = {{SLOT_SET_ATTRIBUTE, FUNCTION(set_attribute)}, {0}};

/* ---- Making one ---- */

static bool has_part(const vm_field *field, const vm_value *value) {
    return field->kind > VMK_REFERENCE && (value->bits || value->text);
}

/* Texts, cells and boxes are made afterwards, when the handle holds the Struct. */
static void *make(vm_lane *lane, const vm_shape *shape, vm_value *values) {
    const vm_layout *layout = &shape->layout;
    void *self = instance_new(shape->type), *gone = NULL;
    char *object = self ? reserve(lane, lane_lock, layout->rank, layout->size) : NULL;
    if (!object) {
        discard(self);
        return NULL;
    }
    memset(object, 0, layout->size);
    *(const vm_shape **)object = shape;
    for (size_t i = 0; i < shape->field_count; i++) {
        const vm_field *field = &shape->fields[i];
        if (is_number(field)) {
            word_write(object + field->offset, field->size, values[i].bits);
        } else if (field->kind == VMK_REFERENCE && values[i].pin) {
            gone = pin_is_gone(values[i].pin) ? values[i].source : gone;
            *(void **)(object + field->offset) = values[i].pin->object;
            inquiry_touch(lane->arena, values[i].pin->object);
        }
    }
    if (!gone) {
        lane_commit(lane, layout->rank);
        handle_link(self, lane, shape, object);
    }
    lane_unlock(lane);
    bool is_whole = !gone || succeeded(handle_refuse(gone));
    for (size_t i = 0; is_whole && i < shape->field_count; i++)
        if (has_part(&shape->fields[i], &values[i]))
            is_whole = value_put(self, &shape->fields[i], &values[i]);
    if (!is_whole)
        discard(self);
    return is_whole ? self : NULL;
}

/* The Struct in the table that has these fields, or NULL with no exception if there is none. */
static void *find_interned(void *unique, const vm_value *values) {
    vm_access access = access_for(unique);
    vm_key key = {.values = values};
    return read_entry(&access, &key, false);
}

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

static void *intern(void *unique, vm_lane *lane, const vm_shape *shape, vm_value *values) {
    void *self = find_interned(unique, values);
    if (self || py.error_occurred())
        return self;
    self = make(lane, shape, values);
    return self ? enter(unique, self) : NULL;
}

/* A call that makes a Struct, or interns it if there is a table. */
typedef struct request {
    vm_lane *lane;
    const vm_shape *shape;
    void *unique;
    void *converted; /* a tuple of all the fields, from Python; or else NULL for these: */
    void *const *arguments;
    size_t count;
    void *names;
} request;

/* Set the source of each value that is given. False if the arguments are unusual. */
static bool match_arguments(const request *call, vm_value *values) {
    const vm_shape *shape = call->shape;
    if (call->count > shape->positional_count)
        return false;
    for (size_t i = 0; i < shape->field_count; i++)
        values[i].source = call->converted   ? py.tuple_item(call->converted, (ptrdiff_t)i)
                           : i < call->count ? call->arguments[i]
                                             : NULL;
    ptrdiff_t named = call->names ? py.tuple_size(call->names) : 0;
    for (size_t given = 0, next = call->count; (ptrdiff_t)given < named; given++) {
        const vm_field *field = field_named(shape, py.tuple_item(call->names, given), next);
        if (!field || (next = (size_t)(field - shape->fields)) < call->count)
            return false;
        values[next++].source = call->arguments[call->count + given];
    }
    return true;
}

/* False, perhaps with no exception, if it is missing or unusual. Either way `owned` is set. */
static bool encode(const request *call, const vm_field *field, vm_value *value) {
    vm_arena *arena = call->lane->arena;
    void *source = value->source ? value->source : field->fallback, *owned = NULL;
    if (UNLIKELY(!source) && field->kind == VMK_REFERENCE && field->part)
        source = owned = vmk_new_container(arena, field->part, 0, NULL);
    bool is_usual = source && value_encode(value, field, arena, source, call->converted != NULL);
    value->owned = owned;
    return is_usual ||
           (call->converted && succeeded(HOOK(arena->host, "refuse_use", "(O)", source)));
}

/* NULL with no exception if the call is not the usual case. */
static void *answer(const request *call) {
    const vm_shape *shape = call->shape;
    vm_value few[FEW_FIELDS], *values = few;
    if (shape->field_count > FEW_FIELDS && !(values = malloc(shape->field_count * sizeof *values)))
        return py.no_memory();
    size_t count = 0;
    bool is_usual = match_arguments(call, values);
    for (; is_usual && count < shape->field_count; count++)
        is_usual = encode(call, &shape->fields[count], &values[count]);
    void *self = !is_usual      ? NULL
                 : call->unique ? intern(call->unique, call->lane, shape, values)
                                : make(call->lane, shape, values);
    while (count--)
        discard(values[count].owned);
    if (values != few)
        free(values);
    return self;
}

void *vmk_new_struct(vm_arena *arena, const vm_shape *shape, void *values, void *unique) {
    return answer(&(request){lane_for(arena), shape, unique, values, NULL, 0, NULL});
}

/* A metaclass may have its own idea of equality, so the dict's answer is checked. */
static const vm_shape *shape_for(vm_host *host, vm_lane *lane, void *type) {
    const vm_shape *shape = lane->latest;
    if (shape && shape->type == type && shape->form == VMK_STRUCT)
        return shape;
    void *address = py.dict_item(host->shapes, type);
    shape = address ? (const vm_shape *)(uintptr_t)py.as_unsigned(address) : NULL;
    return shape && shape->type == type ? lane->latest = shape : NULL;
}

void *struct_new(void *self, void *const *arguments, ptrdiff_t count, void *names) {
    vm_host *host = body_of(self);
    if (LIKELY(count >= 1 && host->shapes)) {
        vm_lane *lane = lane_for(host->arena);
        const vm_shape *shape = shape_for(host, lane, arguments[0]);
        request call = {lane, shape, NULL, NULL, arguments + 1, (size_t)count - 1, names};
        void *made = shape ? answer(&call) : NULL;
        if (LIKELY(made) || py.error_occurred())
            return made;
    }
    return call_carefully(self, "_new_carefully", arguments, count, names);
}

/* ---- Unique tables ---- */

static void *intern_method(void *self, void *const *arguments, ptrdiff_t count, void *names) {
    if (!has_form(self, VMK_UNIQUE, VMK_UNIQUE))
        return NULL;
    const vm_shape *shape = handle_in(self)->shape->element;
    void *found = answer(
        &(request){lane_for(arena_of(self)), shape, self, NULL, arguments, (size_t)count, names});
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
    METHOD("intern", intern_method, CALL_VECTOR | CALL_KEYWORDS,
           "intern($self, /, *args, **fields)\n--\n\n"
           "The table's Struct with these fields, which is made if there is none."),
    CLEAR_METHOD,
    {0}};

const type_slot unique_slots[] = {
    CONTAINER_SLOTS, {SLOT_CONTAINS, FUNCTION(contains)}, {SLOT_METHODS, {unique_methods}}, {0}};
