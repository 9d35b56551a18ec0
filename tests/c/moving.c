/* Objects move, and references follow them. */
#include "support.h"

CASE(a_minor_moves_a_young_object) {
    world w;
    world_open(&w);
    w.roots[0] = make_node(w.ap, 1, 7);
    mps_word_t before = (mps_word_t)w.roots[0];
    while (mps_collections(w.arena) == 0)
        churn(w.ap, 4096);
    CHECK((mps_word_t)w.roots[0] != before && w.roots[0]->value == 7);
    world_close(&w);
}

CASE(a_list_of_ten_million_nodes_collects) {
    enum { LENGTH = 10 * 1000 * 1000 };
    world w;
    world_open(&w);
    for (mps_word_t i = 1; i <= LENGTH; i++) {
        node *head = make_node(w.ap, 1, i);
        head->refs[0] = w.roots[0];
        vmarena_written(w.arena, &head->refs[0]);
        w.roots[0] = head;
    }
    world_collect(&w);
    mps_word_t expected = LENGTH;
    for (node *link = w.roots[0]; link; link = link->refs[0])
        CHECK(link->value == expected--);
    CHECK(expected == 0);
    w.roots[0] = NULL;
    world_collect(&w);
    CHECK(mps_pool_total_size(w.pool) < 1 << 20);
    world_close(&w);
}
