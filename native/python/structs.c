#include "python/structs.h"
#include "python/reading.h"
#include "python/values.h"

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
