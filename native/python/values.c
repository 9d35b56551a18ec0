#include "python/values.h"
#include "python/payloads.h"
#include <float.h>
#include <math.h>

/* ---- From Python's objects ---- */

static bool is_clear_of_error(void) {
    bool failed = py.error_occurred() != NULL;
    if (failed)
        py.error_clear();
    return !failed;
}

static bool encode_integer(vm_value *value, const vm_field *field) {
    int overflow, spare = 64 - 8 * (int)field->size;
    if (type_of(value->source) != py.int_type)
        return false;
    int64_t number = py.as_signed(value->source, &overflow);
    value->bits = (uint64_t)number;
    if (field->kind == VMK_SIGNED)
        return !overflow && (int64_t)(value->bits << spare) >> spare == number;
    if (overflow > 0 && !spare) {
        value->bits = py.as_unsigned(value->source);
        return is_clear_of_error();
    }
    return number >= 0 && value->bits << spare >> spare == value->bits;
}

static bool encode_float(vm_value *value, const vm_field *field, bool is_converted) {
    void *type = type_of(value->source);
    if (type != py.float_type && type != py.int_type)
        return false;
    double number = py.as_double(value->source);
    if (number == -1 && !is_clear_of_error())
        return false;
    if (field->size == sizeof number) {
        memcpy(&value->bits, &number, sizeof number);
        return true;
    }
    if (!is_converted && isfinite(number) && (number > FLT_MAX || number < -FLT_MAX))
        return false;
    union {
        float number;
        uint32_t bits;
    } narrow = {(float)number};
    value->bits = narrow.bits;
    return true;
}

static bool is_allowed(const vm_field *field, void *source, bool is_converted) {
    const vm_shape *shape = handle_in(source)->shape;
    void *type = shape ? shape->type : type_of(source);
    if (!shape && !field->client_type)
        return false;
    for (size_t i = 0; i < field->container_count; i++)
        if (shape == field->containers[i])
            return true;
    for (size_t i = 0; i < field->class_count; i++)
        if (type == field->classes[i] || py.is_subtype(type, field->classes[i]))
            return true;
    /* An extension's own type of handle may stand for a Struct too. */
    return is_converted || (field->class_count && field->classes[0] == field->client_type &&
                            is_instance(source, field->client_type));
}

static bool encode_reference(vm_value *value, const vm_field *field, vm_arena *arena,
                             bool is_converted) {
    void *source = value->source;
    if (source == py.none)
        return field->is_optional;
    if (!(field->class_count && type_of(source) == field->classes[0]) &&
        !is_instance(source, host_of(arena)->handle_type))
        return false;
    value->pin = &handle_in(source)->pin;
    value->bits = (uintptr_t)value->pin->object;
    return value->pin->lane && value->pin->lane->arena == arena && !pin_is_gone(value->pin) &&
           is_allowed(field, source, is_converted);
}

/* Python converts a str that has surrogates to bytes. */
static bool encode_text(vm_value *value, const vm_field *field, bool is_converted) {
    void *type = type_of(value->source);
    ptrdiff_t length = 0;
    if (value->source == py.none)
        return field->is_optional;
    if (type == py.bytes_type && (field->kind == VMK_BYTES || is_converted))
        py.as_bytes(value->source, &value->text, &length);
    else if (type == py.str_type && field->kind == VMK_STR)
        value->text = py.as_utf8(value->source, &length);
    if (!value->text) {
        py.error_clear();
        return false;
    }
    value->length = (size_t)length;
    if (!length && !field->is_optional)
        value->text = NULL;
    return true;
}

bool value_encode(vm_value *value, const vm_field *field, vm_arena *arena, void *source,
                  bool is_converted) {
    *value = (vm_value){.source = source};
    switch (field->kind) {
    case VMK_SIGNED:
    case VMK_UNSIGNED:
        return encode_integer(value, field);
    case VMK_FLOAT:
        return encode_float(value, field, is_converted);
    case VMK_BOOL:
        value->bits = source == py.yes;
        return source == py.yes || source == py.no;
    case VMK_REFERENCE:
    case VMK_WEAKLY:
        return encode_reference(value, field, arena, is_converted);
    case VMK_PAYLOAD:
        value->bits = source != py.none;
        return true;
    default:
        return encode_text(value, field, is_converted);
    }
}

/* What Python returns is usual, unless it has been closed since. */
bool value_adopt(vm_value *value, const vm_field *field, void *holder, void *converted) {
    bool is_usual = converted && (value_encode(value, field, arena_of(holder), converted, true) ||
                                  succeeded(HOOK(holder, "refuse_use", "(O)", converted)));
    value->owned = converted;
    return is_usual;
}

/* ---- Storing ---- */

bool value_box(vm_access *access, vm_value *value) {
    void *box = box_new(access->lane, value->source);
    value->bits = (uintptr_t)box;
    return box && access_keep(access, box) && access_done(access);
}

static inline bool put(vm_access *access, const vm_field *field, const vm_value *value) {
    uint64_t word;
    while (access_lock(access, !is_number(field))) {
        if (access_word(access, field, value, &word)) {
            access_store(access, field, (char *)access->object + field->offset, word);
            return access_done(access);
        }
    }
    return false;
}

bool value_store(void *holder, const vm_field *field, void *source) {
    vm_access access = access_for(holder);
    vm_value value;
    bool is_stored =
        value_begin(&access, &value, field, holder, source) && put(&access, field, &value);
    return value_end(&access, &value, is_stored);
}

bool value_put(void *holder, const vm_field *field, vm_value *value) {
    vm_access access = access_for(holder);
    bool is_stored =
        (field->kind != VMK_PAYLOAD || value_box(&access, value)) && put(&access, field, value);
    return value_end(&access, value, is_stored);
}
