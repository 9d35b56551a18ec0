/* 30 million objects of 16 to 72 bytes, half of them leaves, nearly all dying young, beside a
 * kept 6 MiB. They come in pairs: an entry and the leaf that it refers to. */
#include "support/tree.h"

enum {
    PAIRS = 15000000,
    MOST_SLOTS = 8,
    KEPT_DEPTH = 17,
    PAIRS_PER_BATCH = 1024,
    RECENT_PAIRS = 8,     /* A pair is read and dropped when this many more have been made, */
    SURVIVOR_PAIRS = 256, /* but for one in each batch, which lasts this many batches. */
};

static uint64_t sum_pair(const struct object *entry) {
    return entry ? object_stamp(entry) + entry->slots[0].reference->slots[0].data : 0;
}

/* Returns the batch's survivor. */
static struct object *churn_batch(struct run *run, uint64_t random_state) {
    struct object *recent[RECENT_PAIRS] = {NULL};
    uint64_t sum = 0;
    for (size_t index = 0; index < PAIRS_PER_BATCH; index++) {
        uint32_t sizes = random_below(&random_state, MOST_SLOTS * MOST_SLOTS);
        struct object *leaf = make_leaf(&run->allocator, 0, 1 + sizes % MOST_SLOTS);
        leaf->slots[0].data = sizes;
        struct object *entry = make_entry(&run->allocator, index, 1 + sizes / MOST_SLOTS, leaf);
        struct object **place = &recent[index % RECENT_PAIRS];
        sum += sum_pair(*place);
        drop_entry(*place);
        *place = entry;
    }
    add_to_checksum(run, sum);
    for (size_t index = 1; index < RECENT_PAIRS; index++)
        drop_entry(recent[index]);
    return recent[0];
}

static void workload(struct run *run) {
    size_t kept_nodes = scaled(run, NODES_AT_DEPTH(KEPT_DEPTH));
    size_t batches = scaled(run, PAIRS / PAIRS_PER_BATCH);
    start_stopwatch(run);
    struct object *kept = make_tree_in_laps(run, kept_nodes, 0);
    struct object *survivors = make_vector(&run->allocator, SURVIVOR_PAIRS);
    for (size_t batch = 0; batch < batches; batch++) {
        struct object *survivor = churn_batch(run, batch);
        union slot *place = &survivors->slots[batch % SURVIVOR_PAIRS];
        add_to_checksum(run, sum_pair(place->reference));
        drop_entry(place->reference);
        place->reference = survivor;
        lap(run);
    }
    add_to_checksum(run, sum_tree(kept));
    run->objects = kept_nodes + 2 * batches * PAIRS_PER_BATCH;
}
