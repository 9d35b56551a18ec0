/* Shapes: what Python tells the library about each type of object. Like ../seam.h, this is mirrored
 * in vmarena/kernel/. */
#pragma once

#include "../seam.h"

/* A shape's form. The first is that of an object which is only a part of another. */
enum { VMK_HANDLE, VMK_STRUCT, VMK_ARRAY, VMK_LIST, VMK_DICT, VMK_UNIQUE };

/* What a field holds. From VMK_REFERENCE on it is stored as a reference. */
enum {
    VMK_SIGNED,
    VMK_UNSIGNED,
    VMK_FLOAT,
    VMK_BOOL,
    VMK_REFERENCE,
    VMK_WEAKLY,
    VMK_STR,
    VMK_BYTES,
    VMK_PAYLOAD
};

enum { VMK_CONTAINER_SIZE = 40, VMK_CHAINS_SIZE = 56, VMK_CHAINS_ITEM_SIZE = 12 };

/* PyGetSetDef */
typedef struct vm_getset {
    const char *name;
    void *(*get)(void *self, void *closure);
    int (*set)(void *self, void *value, void *closure);
    const char *doc;
    void *closure;
} vm_getset;

/* A Struct's field, or any one of a container's items, keys or values. */
typedef struct vm_field {
    vm_getset getset;
    const struct vm_shape *owner;
    void *name;     /* interned */
    void *fallback; /* its default, or NULL */
    void *place;    /* what Python needs in order to convert a value, or to refuse it */
    size_t kind, offset, size, is_optional;
    /* Of the text, cell or box that it refers to; or of the empty container that is its default. */
    const struct vm_shape *part;
    /* What a reference may be to: instances of these classes, and containers of these shapes. */
    void *const *classes;
    size_t class_count;
    const struct vm_shape *const *containers;
    size_t container_count;
    void *client_type; /* for a handle to an object of a client's format, if one may be here */
} vm_field;

typedef struct vm_shape {
    vm_layout layout;
    void *type;                  /* of its handles */
    const struct vm_shape *base; /* whose fields it begins with */
    size_t form;
    const vm_field *fields; /* a dict has two, and any other container one */
    size_t field_count;
    size_t positional_count, is_frozen; /* of a Struct */
    /* Of the arrays in which a container keeps each of its fields, and then a table its chains. */
    const struct vm_shape *storage[2], *chains;
    const struct vm_shape *element; /* of a unique table */
    uint64_t secret[2];             /* on which a table's hashes depend */
} vm_shape;
