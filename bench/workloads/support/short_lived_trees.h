/* The work of `trees`, which `threads` does twice at once. */
#ifndef BENCH_SHORT_LIVED_TREES_H
#define BENCH_SHORT_LIVED_TREES_H

#include "tree.h"

enum { KEPT_DEPTH = 19, LEAST_DEPTH = 4, GREATEST_DEPTH = 16, NODES_PER_DEPTH = 1 << 22 };

static void make_and_drop_trees(struct run *run, size_t nodes, size_t tree_count) {
    size_t nodes_since_lap = 0;
    for (size_t index = 0; index < tree_count; index++) {
        struct object *tree = nodes > NODES_PER_LAP ? make_tree_in_laps(run, nodes, index)
                                                    : make_tree(&run->allocator, nodes, index);
        add_to_checksum(run, sum_tree(tree));
        drop_tree(tree);
        nodes_since_lap += nodes;
        if (nodes_since_lap >= NODES_PER_LAP) {
            lap(run);
            nodes_since_lap = 0;
        }
    }
    lap(run);
    run->objects += nodes * tree_count;
}

static void run_short_lived_trees(struct run *run) {
    start_stopwatch(run);
    size_t kept_nodes = scaled(run, NODES_AT_DEPTH(KEPT_DEPTH));
    struct object *kept = make_tree_in_laps(run, kept_nodes, 0);
    run->objects += kept_nodes;
    for (int depth = LEAST_DEPTH; depth <= GREATEST_DEPTH; depth += 2) {
        size_t nodes = NODES_AT_DEPTH(depth);
        make_and_drop_trees(run, nodes, scaled(run, NODES_PER_DEPTH / nodes));
    }
    add_to_checksum(run, sum_tree(kept));
}

#endif
