#include "python/reading.h"
#include "objects/lists.h"
#include "objects/tables.h"
#include "python/payloads.h"

/* ---- Under the lane ---- */

static bool look_at_reference(vm_reading *reading, vm_access *access) {
    const vm_field *field = reading->field;
    vm_arena *arena = access->lane->arena;
    void *object = (void *)(uintptr_t)reading->word;
    if (field->kind == VMK_WEAKLY)
        object = ((void *volatile *)object)[1];
    if (object && field->client_type) {
        vm_block *block = block_at(arena->index, object);
        object = block && holds_objects(block) ? object : NULL;
        reading->shape = object ? shape_in(block, object) : NULL;
    } else if (object) {
        reading->shape = *(const vm_shape **)object;
    }
    if (!(reading->word = (uintptr_t)object))
        return true;
    bool is_own = field->client_type && field->class_count == 1 && !field->container_count &&
                  field->client_type != host_of(arena)->handle_type;
    void *type = reading->shape && !is_own ? reading->shape->type : field->client_type;
    if (reading->result && type_of(reading->result) == type)
        return true;
    lane_unlock(access->lane);
    discard(reading->result);
    access->res = (reading->result = instance_new(type)) ? MPS_RES_OK : MPS_RES_MEMORY;
    return false;
}

static bool look_at_text(vm_reading *reading, vm_access *access) {
    const vm_array *text = (const vm_array *)(uintptr_t)reading->word;
    if ((reading->length = text->length) <= reading->room) {
        memcpy(reading->text, text->items, text->length);
        return true;
    }
    lane_unlock(access->lane);
    if (reading->text != reading->small)
        free(reading->text);
    access->res =
        (reading->text = malloc(reading->room = reading->length)) ? MPS_RES_OK : MPS_RES_MEMORY;
    return false;
}

bool reading_look(vm_reading *reading, vm_access *access, const void *slot) {
    const vm_field *field = reading->field;
    reading->word = word_read(slot, field->size);
    if (is_number(field) || !reading->word || field->kind == VMK_PAYLOAD)
        return true;
    return is_text(field) ? look_at_text(reading, access) : look_at_reference(reading, access);
}

void reading_commit(vm_reading *reading, vm_access *access) {
    size_t kind = reading->field->kind;
    void *object = (void *)(uintptr_t)reading->word;
    reading->is_taken = true;
    if (object && kind == VMK_PAYLOAD)
        reading->result = box_payload(access->lane->arena, object);
    else if (object && (kind == VMK_REFERENCE || kind == VMK_WEAKLY))
        handle_link(reading->result, access->lane, reading->shape, object);
}

/* ---- With nothing locked ---- */

static inline void *number_from(const vm_field *field, uint64_t word) {
    size_t spare = 64 - 8 * field->size;
    union {
        uint64_t bits;
        double wide;
        float narrow;
    } value = {word};
    switch (field->kind) {
    case VMK_SIGNED:
        return py.from_signed((int64_t)(word << spare) >> spare);
    case VMK_UNSIGNED:
        return py.from_unsigned(word);
    case VMK_FLOAT:
        return py.from_double(spare ? value.narrow : value.wide);
    default:
        return retain(word ? py.yes : py.no);
    }
}

static void *text_from(const vm_reading *reading) {
    if (!reading->word && reading->field->is_optional)
        return retain(py.none);
    ptrdiff_t length = reading->word ? (ptrdiff_t)reading->length : 0;
    return reading->field->kind == VMK_STR ? py.from_utf8(reading->text, length, "surrogatepass")
                                           : py.from_bytes(reading->text, length);
}

void *reading_end(vm_reading *reading, const vm_access *access) {
    const vm_field *field = reading->field;
    void *result;
    if (UNLIKELY(!reading->is_taken))
        result = access->res ? access_raise(access) : NULL;
    else if (is_number(field))
        result = number_from(field, reading->word);
    else if (is_text(field))
        result = text_from(reading);
    else if (reading->word)
        return reading->result;
    else
        result = retain(py.none);
    discard(reading->result);
    if (UNLIKELY(reading->text != reading->small))
        free(reading->text);
    return result;
}

/* ---- Whole operations ---- */

static NOINLINE void *read_referent(void *holder, const vm_field *field) {
    vm_access access = access_for(holder);
    const char *slot = (char *)access.object + field->offset;
    vm_reading reading;
    reading_begin(&reading, field);
    while (access_lock(&access, false))
        if (reading_take(&reading, &access, slot) && access_done(&access))
            break;
    return reading_end(&reading, &access);
}

/* A number needs nothing made beforehand, and so only one attempt. */
void *read_field(void *holder, const vm_field *field) {
    if (!is_number(field))
        return read_referent(holder, field);
    const vm_pin *pin = &handle_in(holder)->pin;
    vm_lane *lane = lane_for(pin->lane->arena);
    lane_lock(lane);
    bool is_gone = pin_is_gone(pin);
    uint64_t word = is_gone ? 0 : word_read((char *)pin->object + field->offset, field->size);
    lane_unlock(lane);
    return LIKELY(!is_gone) ? number_from(field, word) : handle_refuse(holder);
}

void *read_item(vm_access *access, ptrdiff_t index, bool removes) {
    vm_reading reading;
    reading_begin(&reading, access->shape->fields);
    while (access_lock(access, removes)) {
        size_t length = lists_length(access->shape, access->object);
        size_t position = (size_t)index + (index < 0 ? length : 0);
        if (position < length &&
            !reading_take(&reading, access, lists_item(access->shape, access->object, position)))
            continue;
        if (position < length && removes && lists_replace(access, position, position + 1, NULL, 0))
            lists_done(access);
        else
            access_done(access);
        break;
    }
    return reading_end(&reading, access);
}

void *read_entry(vm_access *access, vm_key *key, bool removes) {
    size_t column = access->shape->field_count - 1;
    vm_reading reading;
    reading_begin(&reading, &access->shape->fields[column]);
    while (access_lock(access, false)) {
        size_t entry = tables_find(access, key);
        if (entry != NO_ENTRY &&
            !reading_take(&reading, access, tables_slot(access->object, column, entry)))
            continue;
        if (entry != NO_ENTRY && removes)
            tables_remove(access->object, entry);
        access_done(access);
        break;
    }
    return reading_end(&reading, access);
}
