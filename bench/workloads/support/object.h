/* The object layouts, which are the same on every heap. */
#ifndef BENCH_OBJECT_H
#define BENCH_OBJECT_H

#include <stddef.h>
#include <stdint.h>

enum kind {
    KIND_NODE = 1,  /* two references */
    KIND_ENTRY,     /* one reference, then data */
    KIND_VERTEX,    /* one word of data, then references */
    KIND_VECTOR,    /* only references */
    KIND_LEAF,      /* only data */
    KIND_FORWARDED, /* moved: the first slot has the new address */
    KIND_PADDING,   /* no object; may be as short as its header */
};

/* The header holds the kind (8 bits), a stamp that feeds the checksum (24) and the size in bytes
 * (32). The kind is on top and never zero, so a conservative collector never takes a header for
 * an address. Every object has at least one slot. */
struct object {
    uint64_t header;
    union slot {
        struct object *reference;
        uint64_t data;
    } slots[];
};

#define STAMP_MASK 0xFFFFFF

static inline size_t size_for_slots(size_t slot_count) {
    return sizeof(struct object) + slot_count * sizeof(union slot);
}

static inline uint64_t make_header(enum kind kind, uint64_t stamp, size_t size) {
    return (uint64_t)kind << 56 | (stamp & STAMP_MASK) << 32 | size;
}

static inline enum kind object_kind(const struct object *object) {
    return (enum kind)(object->header >> 56);
}

static inline uint64_t object_stamp(const struct object *object) {
    return object->header >> 32 & STAMP_MASK;
}

static inline size_t object_size(const struct object *object) {
    return (uint32_t)object->header;
}

static inline size_t object_slot_count(const struct object *object) {
    return (object_size(object) - sizeof(struct object)) / sizeof(union slot);
}

#endif
