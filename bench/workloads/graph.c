/* A cyclic graph of 200,000 vertices with 2 to 8 edges each, changed 2 million times. A change
 * replaces one vertex and points an edge of some other at the new one, so references cross
 * between old and young all over the heap. A replaced vertex loses its edges, and lives until the
 * last edge to it has gone. */
#include "support/workload.h"

enum {
    VERTICES = 200000,
    CHANGES = 2000000,
    LEAST_EDGES = 2,
    MOST_EDGES = 8,
    FIRST_EDGE = 1, /* Slot 0 counts the references to the vertex, where there is no collector. */
    CHANGES_PER_LAP = 128,
};

struct graph {
    struct object *vertices;
    size_t vertex_count;
    uint64_t random_state;
};

static void point_at(union slot *slot, struct object *vertex) {
    if (HEAP_FREES_BY_HAND) {
        if (vertex)
            vertex->slots[0].data++;
        if (slot->reference && --slot->reference->slots[0].data == 0)
            heap_free(slot->reference);
    }
    slot->reference = vertex;
}

static union slot *random_place(struct graph *graph) {
    return &graph->vertices->slots[random_below(&graph->random_state, graph->vertex_count)];
}

static union slot *random_edge(struct graph *graph, struct object *vertex) {
    size_t edges = object_slot_count(vertex) - FIRST_EDGE;
    return &vertex->slots[FIRST_EDGE + random_below(&graph->random_state, edges)];
}

/* While the graph fills, some of the edges are null. */
static struct object *make_vertex(struct run *run, struct graph *graph, uint64_t serial) {
    size_t edges = LEAST_EDGES + random_below(&graph->random_state, MOST_EDGES - LEAST_EDGES + 1);
    struct object *vertex = make_cleared(&run->allocator, KIND_VERTEX, serial, FIRST_EDGE + edges);
    for (size_t edge = 0; edge < edges; edge++)
        point_at(&vertex->slots[FIRST_EDGE + edge], random_place(graph)->reference);
    return vertex;
}

static void change_graph(struct run *run, struct graph *graph, uint64_t serial) {
    struct object *vertex = make_vertex(run, graph, serial);
    union slot *place = random_place(graph);
    struct object *replaced = place->reference;
    add_to_checksum(run, object_stamp(replaced));
    for (size_t edge = FIRST_EDGE; edge < object_slot_count(replaced); edge++)
        point_at(&replaced->slots[edge], NULL);
    point_at(place, vertex);
    point_at(random_edge(graph, random_place(graph)->reference), vertex);
}

static uint64_t sum_neighbours(const struct object *vertex) {
    uint64_t sum = 0;
    for (size_t edge = FIRST_EDGE; edge < object_slot_count(vertex); edge++)
        if (vertex->slots[edge].reference)
            sum += object_stamp(vertex->slots[edge].reference);
    return sum;
}

static void workload(struct run *run) {
    struct graph graph = {.vertex_count = scaled(run, VERTICES), .random_state = 1};
    size_t steps = graph.vertex_count + scaled(run, CHANGES);
    start_stopwatch(run);
    graph.vertices = make_vector(&run->allocator, graph.vertex_count);
    for (size_t step = 0; step < steps; step++) {
        if (step < graph.vertex_count) {
            struct object *vertex = make_vertex(run, &graph, step);
            point_at(&graph.vertices->slots[step], vertex);
        } else {
            change_graph(run, &graph, step);
        }
        lap_every(run, CHANGES_PER_LAP, step);
    }
    lap(run);

    for (size_t index = 0; index < graph.vertex_count; index++)
        add_to_checksum(run, sum_neighbours(graph.vertices->slots[index].reference));
    run->objects = steps;
}
