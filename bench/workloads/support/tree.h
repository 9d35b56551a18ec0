/* Balanced binary trees, built from the leaves up. */
#ifndef BENCH_TREE_H
#define BENCH_TREE_H

#include "workload.h"

/* A tree of depth 0 is one node. */
#define NODES_AT_DEPTH(depth) (((size_t)2 << (depth)) - 1)
#define NODES_PER_LAP NODES_AT_DEPTH(11)

static inline struct object *make_tree(struct allocator *allocator, size_t nodes, uint64_t stamp) {
    struct object *left = NULL, *right = NULL;
    if (nodes > 1)
        left = make_tree(allocator, nodes / 2, stamp + 1);
    if (nodes > 2)
        right = make_tree(allocator, (nodes - 1) / 2, stamp + 2);
    return make_node(allocator, stamp, left, right);
}

static inline uint64_t sum_tree(const struct object *node) {
    uint64_t sum = object_stamp(node);
    if (node->slots[0].reference)
        sum += sum_tree(node->slots[0].reference);
    if (node->slots[1].reference)
        sum += sum_tree(node->slots[1].reference);
    return sum;
}

/* The same tree as make_tree gives, with laps along the way. */
static inline struct object *make_tree_in_laps(struct run *run, size_t nodes, uint64_t stamp) {
    if (nodes <= NODES_PER_LAP) {
        struct object *tree = make_tree(&run->allocator, nodes, stamp);
        lap(run);
        return tree;
    }
    struct object *left = make_tree_in_laps(run, nodes / 2, stamp + 1);
    struct object *right = make_tree_in_laps(run, (nodes - 1) / 2, stamp + 2);
    return make_node(&run->allocator, stamp, left, right);
}

static inline void drop_tree(struct object *node) {
    if (HEAP_FREES_BY_HAND && node) {
        drop_tree(node->slots[0].reference);
        drop_tree(node->slots[1].reference);
        heap_free(node);
    }
}

#endif
