/* An old object keeps whatever is stored in it. These run with each tracker. */
#include <pthread.h>
#include <unistd.h>

#include "probes.h"

static world w;

/* With an argument, leave it to the tracker to notice. */
static void store(node *holder, size_t i, node *target) {
    holder->refs[i] = target;
    if (!case_arguments[0])
        vmarena_written(w.arena, &holder->refs[i]);
}

CASE(an_old_object_keeps_a_young_one) {
    mps_pool_class_t kinds[] = {mps_class_amc(), mps_class_ams(), mps_class_awl()};
    const size_t lengths[] = {1, 1500, LARGE}; /* on one page, on several, in several blocks */
    world_open(&w);
    for (size_t i = 0; i < 9; i++)
        w.roots[i] =
            make_node(annex_open(&w, kinds[i % 3], mps_rank_exact()).ap, lengths[i / 3], 0);
    world_collect(&w);
    force_minor(&w);
    for (mps_word_t round = 0; round < 3; round++) {
        node *young[9];
        for (size_t i = 0; i < 9; i++)
            store(w.roots[i], lengths[i / 3] - 1,
                  young[i] = make_node(w.ap, 0, 10 * round + i + 1));
        make_node(w.ap, 0, 1000);
        force_minor(&w);
        OK(vmarena_verify(w.arena));
        for (size_t i = 0; i < 9; i++) {
            node *found = w.roots[i]->refs[lengths[i / 3] - 1];
            CHECK(found != young[i] && found->value == 10 * round + i + 1);
        }
        mps_word_t flips = mps_collections(w.arena);
        OK(mps_arena_start_collect(w.arena));
        while (mps_arena_step(w.arena, 1, 0))
            continue;
        CHECK(mps_collections(w.arena) > flips && !exists(&w, 1000));
    }
}

/* Marking goes from the head of a long list to its tail. Between slices, objects that only the tail
 * had go to the head, as do new ones. */
CASE(a_marked_object_keeps_what_it_is_given_between_slices) {
    enum { MOVED = 8, LENGTH = 20000 };
    world_open(&w);
    node **list = &w.roots[WORLD_ROOTS - 1];
    *list = make_node(w.ap, 2 + MOVED, 1);
    for (size_t i = 1; i <= MOVED + 1; i++)
        store(*list, i, make_node(w.ap, 0, 1000000 + i));
    grow_list(&w, list, LENGTH - 2);
    OK(push_node(&w, list, 1 + 2 * MOVED));
    world_collect(&w);
    node *head = *list, *tail = head;
    while (tail->refs[0])
        tail = tail->refs[0];
    begin_long_major(&w);
    store(tail, MOVED + 1, NULL);
    for (size_t i = 1; i <= MOVED; i++) {
        CHECK(mps_arena_step(w.arena, 0, 0) && is_collecting(w.arena));
        store(head, i, tail->refs[i]);
        store(tail, i, NULL);
        store(head, MOVED + i, make_node(w.ap, 0, 2000000 + i));
    }
    while (is_collecting(w.arena))
        CHECK(mps_arena_step(w.arena, 0, 0));
    OK(vmarena_verify(w.arena));
    for (size_t i = 1; i <= MOVED; i++)
        CHECK(head->refs[i]->value == 1000000 + i && head->refs[MOVED + i]->value == 2000000 + i);
    CHECK(checked_length(head) == LENGTH && !exists(&w, 1000000 + MOVED + 1));
    world_close(&w);
}

/* An old object with a gap some cards after it, which a running major will come to last. */
static node *holder_behind_a_long_major(annex pool) {
    node **list = &w.roots[WORLD_ROOTS - 1];
    node *holder = w.roots[0] = make_node(pool.ap, 2, 0);
    store(holder, 1, make_node(pool.ap, 200, 0));
    OK(push_node(&w, list, 2));
    store(*list, 1, holder);
    w.roots[0] = NULL;
    grow_list(&w, list, 20000);
    world_collect(&w);
    begin_long_major(&w);
    return holder;
}

static void check_after_the_major(node *holder, mps_word_t value) {
    while (is_collecting(w.arena))
        CHECK(mps_arena_step(w.arena, 0, 0));
    OK(vmarena_verify(w.arena));
    CHECK(holder->refs[0]->value == value && exists(&w, value));
}

/* Allocating in a block lifts its protection, and a slice does not ask about every block. */
CASE(a_slice_loses_no_write_to_a_block_that_it_does_not_scan) {
    world_open(&w);
    annex pool = annex_open(&w, mps_class_ams(), mps_rank_exact());
    node *holder = holder_behind_a_long_major(pool);
    make_node(pool.ap, 0, 0);
    store(holder, 0, make_node(w.ap, 0, 1000000));
    CHECK(mps_arena_step(w.arena, 0, 0));
    force_minor(&w);
    check_after_the_major(holder, 1000000);
}

/* A marker cannot tell that an ambiguous word points at an object until a flip has recorded that.
 */
CASE(a_slice_loses_no_ambiguous_reference_to_an_object_that_was_born_old) {
    world_open(&w);
    annex pool = annex_open(&w, mps_class_ams(), mps_rank_exact());
    node *holder = holder_behind_a_long_major(annex_open(&w, mps_class_ams(), mps_rank_ambig()));
    store(holder, 0, make_node(pool.ap, 0, 1000000));
    check_after_the_major(holder, 1000000);
}

static _Atomic int turn;

static void *store_and_report_late(void *closure) {
    mps_thr_t thread;
    OK(mps_thread_reg(&thread, w.arena));
    node **volatile slot = &w.roots[0]->refs[0];
    *slot = make_node(w.ap, 0, 7);
    for (turn = 1; turn < 2;)
        usleep(100);
    vmarena_written(w.arena, slot);
    mps_thread_dereg(thread);
    return closure;
}

CASE(a_flip_may_come_between_another_threads_store_and_its_report) {
    pthread_t thread;
    world_open(&w);
    w.roots[0] = make_node(w.ap, 1, 0);
    world_collect(&w);
    CHECK(pthread_create(&thread, NULL, store_and_report_late, NULL) == 0);
    while (turn < 1)
        usleep(100);
    force_minor(&w);
    turn = 2;
    CHECK(pthread_join(thread, NULL) == 0);
    OK(vmarena_verify(w.arena));
    CHECK(w.roots[0]->refs[0]->value == 7);
}

static mps_res_t give_the_young_one(mps_ss_t ss, void *base, void *limit, void *young) {
    (void)ss, (void)limit;
    if (base != young)
        ((node *)base)->refs[0] = young;
    return MPS_RES_OK;
}

CASE(what_a_pool_walk_stores_needs_no_report) {
    world_open(&w);
    w.roots[0] = make_node(w.ap, 1, 0);
    OK(mps_arena_collect(w.arena));
    OK(mps_pool_walk(w.pool, give_the_young_one, make_node(w.ap, 0, 7)));
    mps_arena_release(w.arena);
    force_minor(&w);
    OK(vmarena_verify(w.arena));
    CHECK(w.roots[0]->refs[0]->value == 7);
}
