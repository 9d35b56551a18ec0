/* Verification finds each kind of damage that a client can do, and passes once it is undone. */
#include "support.h"

static world w;

static node *open_with_two_neighbours(void) {
    world_open(&w);
    w.roots[0] = make_node(w.ap, 2, 1);
    w.roots[1] = make_node(w.ap, 2, 2);
    OK(mps_arena_collect(w.arena));
    OK(vmarena_verify(w.arena));
    return w.roots[0] < w.roots[1] ? w.roots[0] : w.roots[1];
}

static void check_found(void *place, mps_word_t damage, const char *words) {
    mps_word_t sound;
    memcpy(&sound, place, sizeof sound);
    memcpy(place, &damage, sizeof damage);
    CHECK(vmarena_verify(w.arena) != MPS_RES_OK);
    CHECK(strstr(vmarena_last_error(), words));
    memcpy(place, &sound, sizeof sound);
    OK(vmarena_verify(w.arena));
}

CASE(a_root_that_points_at_no_object) {
    node *first = open_with_two_neighbours();
    check_found(&w.roots[2], (mps_word_t)first + 8, "root, exact> refers to");
}

CASE(a_field_that_points_at_a_freed_object) {
    open_with_two_neighbours();
    mps_word_t freed = (mps_word_t)make_node(w.ap, 2, 3);
    OK(mps_arena_collect(w.arena));
    check_found(&w.roots[0]->refs[1], freed, "where no object starts");
}

CASE(a_forwarded_object) {
    node *first = open_with_two_neighbours();
    check_found(first, node_size(first) << KIND_BITS | FORWARDED, "has moved");
}

CASE(an_impossible_size) {
    node *first = open_with_two_neighbours();
    check_found(first, NODE, "impossible size");
    check_found(first, (mps_word_t)1 << 40 | NODE, "impossible size");
}

CASE(an_object_that_overlaps_its_neighbour) {
    node *first = open_with_two_neighbours();
    CHECK(node_skip(first) == w.roots[0] || node_skip(first) == w.roots[1]);
    check_found(first, (node_size(first) + 8) << KIND_BITS | NODE, "overlaps");
}

static mps_word_t scan_result;

static mps_res_t scan_nothing(mps_ss_t ss, void *closure, size_t size) {
    (void)ss, (void)closure, (void)size;
    return (mps_res_t)scan_result;
}

CASE(a_scanner_that_fails) {
    mps_root_t root;
    open_with_two_neighbours();
    OK(mps_root_create(&root, w.arena, mps_rank_exact(), 0, scan_nothing, NULL, 0));
    check_found(&scan_result, MPS_RES_FAIL, "the scanner of <vmarena scan root");
}
