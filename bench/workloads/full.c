/* Five full collections of 8 million live nodes. Only the collections are timed. */
#include "support/tree.h"

enum { NODES = 8000000, COLLECTIONS = 5 };

static void workload(struct run *run) {
    size_t nodes = scaled(run, NODES);
    struct object *tree = make_tree(&run->allocator, nodes, 0);
    start_stopwatch(run);
    for (int collection = 0; collection < COLLECTIONS; collection++) {
        heap_collect();
        lap(run);
    }
    add_to_checksum(run, sum_tree(tree));
    run->objects = nodes * COLLECTIONS;
}
