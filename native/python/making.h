/* Making a Struct from a call's arguments: arena.new, and the first half of interning. */
#pragma once

#include "python/values.h"

typedef struct vm_request {
    vm_lane *lane;
    const vm_shape *shape;
    void *converted; /* a tuple of all the fields, from Python; or else NULL for these: */
    void *const *arguments;
    size_t count;
    void *names;
    void *table; /* if it is to be interned */
} vm_request;

/* What to do once the fields are encoded. Returns a handle, or NULL with an exception. */
typedef void *vm_maker(const vm_request *call, vm_value *values);

void *make_struct(const vm_request *call, vm_value *values);

/* NULL with no exception if the call is not the usual case. */
void *request_answer(const vm_request *call, vm_maker *maker);

void *struct_new(void *host, void *const *arguments, ptrdiff_t count, void *names);
