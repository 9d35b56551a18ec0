/* Python's objects and types, as far as this folder needs them. */
#pragma once

#include "heap/arena.h"
#include "python/seam.h"

extern vm_api py;

/* The stable ABI's numbers for a type's slots and flags. */
enum {
    SLOT_SET_ITEM = 3,
    SLOT_MAPPING_LENGTH = 4,
    SLOT_GET_ITEM = 5,
    SLOT_CONTAINS = 41,
    SLOT_SEQUENCE_LENGTH = 45,
    SLOT_ALLOC = 47,
    SLOT_BASE = 48,
    SLOT_CLEAR = 51,
    SLOT_DEALLOC = 52,
    SLOT_DOC = 56,
    SLOT_HASH = 59,
    SLOT_ITER = 62,
    SLOT_NEXT = 63,
    SLOT_METHODS = 64,
    SLOT_NEW = 65,
    SLOT_REPR = 66,
    SLOT_COMPARE = 67,
    SLOT_SET_ATTRIBUTE = 69,
    SLOT_TRAVERSE = 71,
    SLOT_FREE = 74,
    SLOT_FINALIZE = 80
};
enum { TYPE_NO_NEW = 1 << 7, TYPE_IMMUTABLE = 1 << 8, TYPE_BASE = 1 << 10, TYPE_GC = 1 << 14 };
enum { CALL_KEYWORDS = 2, CALL_NONE = 4, CALL_ONE = 8, CALL_VECTOR = 128 };

/* PyType_Slot and PyMethodDef */
typedef struct type_slot {
    int number;
    union { /* since ISO C converts neither to the other */
        const void *data;
        void (*function)(void);
    } value;
} type_slot;

#define FUNCTION(name) {.function = (void (*)(void))(name)}

typedef struct method_spec {
    const char *name;
    void (*function)(void);
    int flags;
    const char *doc;
} method_spec;

#define METHOD(name, function, flags, doc) {name, (void (*)(void))(function), flags, doc}

typedef int visitor(void *object, void *closure);

/* In a tp_traverse whose parameters are called `visit` and `closure`. */
#define VISIT(object)                                     \
    do {                                                  \
        void *visited = (object);                         \
        int stop = visited ? visit(visited, closure) : 0; \
        if (stop)                                         \
            return stop;                                  \
    } while (0)

static inline void *type_of(void *object) {
    return *(void **)((char *)object + py.type_offset);
}

static inline void *body_of(void *object) {
    return (char *)object + py.header_size;
}

static inline bool is_instance(void *object, void *type) {
    return type_of(object) == type || py.is_subtype(type_of(object), type);
}

static inline void *retain(void *object) {
    py.incref(object);
    return object;
}

static inline void discard(void *object) {
    if (object)
        py.decref(object);
}

/* For a call whose result says only whether it raised. */
static inline bool succeeded(void *result) {
    discard(result);
    return result != NULL;
}

/* Zeroed. This may run Python's collector, and so any code. */
static inline void *instance_new(void *type) {
    return ((void *(*)(void *, ptrdiff_t))(uintptr_t)py.get_slot(type, SLOT_ALLOC))(type, 0);
}

static inline void instance_free_memory(void *self) {
    ((void (*)(void *))(uintptr_t)py.get_slot(type_of(self), SLOT_FREE))(self);
}

static inline void instance_free(void *self) {
    void *type = type_of(self);
    instance_free_memory(self);
    py.decref(type);
}

/* The module of hooks, which is that of every type made from types.c: see
 * vmarena/objects/native.py. */
void *hooks_of(void *type);

/* Leave something unusual to Python. The arguments begin with a format for Py_BuildValue. */
#define HOOK(self, name, ...) py.call_method(hooks_of(type_of(self)), name, __VA_ARGS__)

/* Leave a whole call to this method, which Python defines. */
void *call_carefully(void *self, const char *method, void *const *arguments, ptrdiff_t count,
                     void *names);

static inline vm_host *host_of(const vm_arena *arena) {
    return body_of(arena->host);
}
