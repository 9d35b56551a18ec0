#include "python/interpreter.h"

vm_api py;

/* The base of each native type that has none but `object` is made with that module. */
void *hooks_of(void *type) {
    for (void *base; py.get_slot(base = py.get_slot(type, SLOT_BASE), SLOT_BASE);)
        type = base;
    return py.module_of(type);
}

/* Each interpreter does this, and they all say the same. */
void vmk_adopt_api(const vm_api *api) {
    if (memcmp(&py, api, sizeof py))
        py = *api;
}

void *call_carefully(void *self, const char *method, void *const *arguments, ptrdiff_t count,
                     void *names) {
    void *bound = py.get_attribute(self, method);
    void *result = bound ? py.call_vector(bound, arguments, (size_t)count, names) : NULL;
    discard(bound);
    return result;
}
