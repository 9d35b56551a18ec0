#include "python/making.h"
#include "python/structs.h"

enum { FEW_FIELDS = 32 };

static bool has_part(const vm_field *field, const vm_value *value) {
    return field->kind > VMK_REFERENCE && (value->bits || value->text);
}

/* Texts, cells and boxes are made afterwards, when the handle holds the Struct. */
void *make_struct(const vm_request *call, vm_value *values) {
    vm_lane *lane = call->lane;
    const vm_shape *shape = call->shape;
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

/* Set the source of each value that is given. False if the arguments are unusual. */
static bool match_arguments(const vm_request *call, vm_value *values) {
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
static bool encode(const vm_request *call, const vm_field *field, vm_value *value) {
    vm_arena *arena = call->lane->arena;
    void *source = value->source ? value->source : field->fallback, *owned = NULL;
    if (UNLIKELY(!source) && field->kind == VMK_REFERENCE && field->part)
        source = owned = vmk_new_container(arena, field->part, 0, NULL);
    bool is_usual = source && value_encode(value, field, arena, source, call->converted != NULL);
    value->owned = owned;
    return is_usual ||
           (call->converted && succeeded(HOOK(arena->host, "refuse_use", "(O)", source)));
}

void *request_answer(const vm_request *call, vm_maker *maker) {
    const vm_shape *shape = call->shape;
    vm_value few[FEW_FIELDS], *values = few;
    if (shape->field_count > FEW_FIELDS && !(values = malloc(shape->field_count * sizeof *values)))
        return py.no_memory();
    size_t count = 0;
    bool is_usual = match_arguments(call, values);
    for (; is_usual && count < shape->field_count; count++)
        is_usual = encode(call, &shape->fields[count], &values[count]);
    void *self = is_usual ? maker(call, values) : NULL;
    while (count--)
        discard(values[count].owned);
    if (values != few)
        free(values);
    return self;
}

void *vmk_new_struct(vm_arena *arena, const vm_shape *shape, void *values) {
    vm_request call = {.lane = lane_for(arena), .shape = shape, .converted = values};
    return request_answer(&call, make_struct);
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
        vm_request call = {lane, shape, NULL, arguments + 1, (size_t)count - 1, names, NULL};
        void *made = shape ? request_answer(&call, make_struct) : NULL;
        if (LIKELY(made) || py.error_occurred())
            return made;
    }
    return call_carefully(self, "_new_carefully", arguments, count, names);
}
