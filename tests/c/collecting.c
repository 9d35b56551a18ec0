/* Flips, pins, compaction, and collecting with nothing to spare. */
#include <pthread.h>

#include "probes.h"

static world w;

CASE(a_flip_between_reserve_and_commit_fails_the_commit) {
    mps_pool_class_t kinds[] = {mps_class_amc(), mps_class_amcz(), mps_class_ams(), mps_class_lo()};
    world_open(&w);
    for (size_t trial = 0; trial < 4 * COUNT(kinds); trial++) {
        annex tested = annex_open(&w, kinds[trial / 4], mps_rank_exact());
        size_t length = trial & 1 ? LARGE : 1, size = sizeof(node) + length * sizeof(node *);
        mps_addr_t p;
        w.roots[0] = make_node(tested.ap, 0, 1);
        OK(mps_reserve(&p, tested.ap, size));
        memset(p, 0xFF, size); /* the collector must not look */
        (trial & 2 ? world_collect : force_minor)(&w);
        grow_list(&w, &w.roots[1], 1);
        node_init(p, length, 2); /* and must have left it to its owner */
        CHECK(!mps_commit(tested.ap, p, size));
        OK(mps_reserve(&p, tested.ap, size));
        node_init(p, length, 3);
        CHECK(mps_commit(tested.ap, p, size));
        CHECK(w.roots[0]->value == 1 && !exists(&w, 2) && exists(&w, 3));
        CHECK(checked_length(w.roots[1]) == 1);
        w.roots[0] = w.roots[1] = NULL;
        annex_close(tested);
        world_collect(&w);
    }
    world_close(&w);
}

static pthread_mutex_t turn_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t turn_changed = PTHREAD_COND_INITIALIZER;
static int turn;

static void take_turn(int give, int await) {
    pthread_mutex_lock(&turn_lock);
    if (give > turn)
        turn = give;
    pthread_cond_broadcast(&turn_changed);
    while (turn < await)
        pthread_cond_wait(&turn_changed, &turn_lock);
    pthread_mutex_unlock(&turn_lock);
}

static NOINLINE void hold_and_wait(void) {
    char *volatile inside = (char *)w.roots[0] + 27;
    take_turn(1, 2);
    CHECK(((node *)(inside - 27))->value == 1);
}

static void *hold_on_stack(void *cold) {
    mps_thr_t thread;
    mps_root_t root;
    OK(mps_thread_reg(&thread, w.arena));
    OK(mps_root_create_thread_scanned(&root, w.arena, mps_rank_ambig(), 0, thread, mps_scan_area,
                                      NULL, &cold));
    hold_and_wait();
    mps_root_destroy(root);
    mps_thread_dereg(thread);
    return NULL;
}

CASE(an_interior_pointer_on_another_threads_stack_pins) {
    pthread_t thread;
    world_open(&w);
    node *held = w.roots[0] = make_node(w.ap, 4, 1), *child = make_node(w.ap, 0, 2);
    set_ref(&w, held, 0, child);
    CHECK(pthread_create(&thread, NULL, hold_on_stack, NULL) == 0);
    take_turn(0, 1);
    force_minor(&w);
    CHECK(w.roots[0] == held && held->refs[0]->value == 2);
    w.roots[0] = NULL;
    world_collect(&w);
    CHECK(exists(&w, 1) && exists(&w, 2));
    take_turn(2, 2);
    CHECK(pthread_join(thread, NULL) == 0);
    world_collect(&w);
    CHECK(!exists(&w, 1) && !exists(&w, 2));
    world_close(&w);
}

/* An old list of 8 MiB, of which one node in 64 is left. */
static size_t make_sparse_list(void) {
    enum { SURVIVORS = 4096 };
    grow_list(&w, &w.roots[0], SURVIVORS * 64);
    world_collect(&w);
    for (node *link = w.roots[0], *next; link; link = next) {
        next = link;
        for (int i = 0; i < 64; i++)
            next = next->refs[0];
        set_ref(&w, link, 0, next);
        link->value /= 64;
    }
    return SURVIVORS;
}

CASE(collect_moves_old_objects_together_but_not_a_pinned_one) {
    static node *pin;
    world_open(&w);
    mps_arena_spare_commit_limit_set(w.arena, 0);
    size_t length = make_sparse_list();
    CHECK(mps_arena_committed(w.arena) > 8 * MIB);
    mps_root_t root = make_table_root(w.arena, mps_rank_ambig(), &pin, 1);
    node *head = w.roots[0];
    pin = head->refs[0];
    world_collect(&w);
    CHECK(w.roots[0] != head && w.roots[0]->refs[0] == pin && checked_length(w.roots[0]) == length);
    CHECK(mps_pool_total_size(w.pool) < MIB / 4 && mps_arena_committed(w.arena) < MIB);
    mps_root_destroy(root);
    world_close(&w);
}

CASE(survivors_fill_the_gaps_that_a_major_freed) {
    world_open(&w);
    size_t length = make_sparse_list();
    node *head = w.roots[0];
    CHECK(!is_collecting(w.arena));
    OK(mps_arena_start_collect(w.arena));
    while (is_collecting(w.arena))
        mps_arena_step(w.arena, 1, 0);
    size_t total = mps_pool_total_size(w.pool);
    CHECK(w.roots[0] == head && total >= 8 * MIB && object_bytes(w.pool) == length * 32);
    for (int round = 0; round < 16; round++) {
        grow_list(&w, &w.roots[1], MIB / 4 / 32);
        force_minor(&w);
    }
    CHECK(mps_pool_total_size(w.pool) < total + MIB / 4);
    CHECK(checked_length(w.roots[0]) == length && checked_length(w.roots[1]) == 4 * MIB / 32);
    world_close(&w);
}

CASE(objects_that_never_move_are_born_in_gaps) {
    world_open(&w);
    annex fixed = annex_open(&w, mps_class_ams(), mps_rank_exact());
    w.ap = fixed.ap;
    size_t length = make_sparse_list();
    world_collect(&w);
    size_t total = mps_pool_total_size(fixed.pool);
    grow_list(&w, &w.roots[1], 4 * MIB / 32);
    CHECK(total >= 8 * MIB && mps_pool_total_size(fixed.pool) == total);
    CHECK(checked_length(w.roots[0]) == length && checked_length(w.roots[1]) == 4 * MIB / 32);
    OK(vmarena_verify(w.arena));
}

/* Far more objects wait to be scanned at once than the collector's stacks hold. */
CASE(full_stacks_lose_nothing) {
    enum { WIDTH = 30000 };
    static node *pins[WIDTH];
    world_open(&w);
    mps_root_t root = make_table_root(w.arena, mps_rank_ambig(), pins, WIDTH);
    mps_arena_clamp(w.arena);
    w.roots[0] = make_node(w.ap, WIDTH, 0);
    for (size_t i = 0; i < WIDTH; i++) {
        grow_list(&w, &pins[i], 3);
        set_ref(&w, w.roots[0], i, pins[i]);
        make_node(w.ap, 0, 0);
    }
    for (int round = 0; round < 2; round++) {
        world_collect(&w);
        CHECK(object_bytes(w.pool) == node_size(w.roots[0]) + WIDTH * 3 * 32);
        for (size_t i = 0; i < WIDTH; i++)
            CHECK(checked_length(w.roots[0]->refs[i]) == 3);
        memset(pins, 0, sizeof pins);
    }
    mps_root_destroy(root);
    world_close(&w);
}

CASE(with_no_room_to_copy_objects_survive_in_place) {
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, 4 * MIB));
    mps_arena_clamp(w.arena);
    OK(push_node(&w, &w.roots[0], 2));
    node *first = w.roots[0];
    while (push_node(&w, &w.roots[0], 2) == MPS_RES_OK)
        continue;
    size_t length = w.roots[0]->value;
    world_collect(&w);
    CHECK(checked_length(w.roots[0]) == length && length * 32 > 3 * MIB);
    CHECK(first->header & NODE && first->value == 1 && mps_arena_committed(w.arena) <= 4 * MIB);
    world_close(&w);
}

CASE(destroying_a_pool_during_a_major_harms_no_other) {
    world_open(&w);
    annex doomed = annex_open(&w, mps_class_ams(), mps_rank_exact());
    w.roots[0] = make_node(doomed.ap, LARGE, 0);
    for (size_t i = 0; i < LARGE; i++)
        set_ref(&w, w.roots[0], i, make_node(doomed.ap, 1, 0));
    begin_long_major(&w);
    w.roots[0] = NULL;
    annex_close(doomed);
    force_minor(&w);
    mps_arena_park(w.arena);
    CHECK(checked_length(w.roots[WORLD_ROOTS - 1]) == 20000);
    world_close(&w);
}

/* Blocks of both pools are waiting to be scanned when one pool's are freed and taken again. */
CASE(a_major_forgets_a_destroyed_pools_blocks_and_no_others) {
    enum { WIDTH = 20000 };
    for (size_t slices = 1; slices <= 4; slices++) {
        world_open(&w);
        mps_arena_clamp(w.arena);
        annex kept = annex_open(&w, mps_class_ams(), mps_rank_exact());
        annex doomed = annex_open(&w, mps_class_ams(), mps_rank_exact());
        node *table = w.roots[0] = make_node(kept.ap, WIDTH, 0);
        for (size_t i = 0; i < WIDTH; i++) {
            set_ref(&w, table, i, make_node(i % 2 ? doomed.ap : kept.ap, 1, i));
            set_ref(&w, table->refs[i], 0, make_node(w.ap, 0, i));
        }
        world_collect(&w);
        OK(mps_arena_start_collect(w.arena));
        for (size_t i = 0; i < slices; i++)
            CHECK(mps_arena_step(w.arena, 0, 0));
        mps_arena_clamp(w.arena);
        for (size_t i = 1; i < WIDTH; i += 2)
            set_ref(&w, table, i, NULL);
        annex_close(doomed);
        churn(w.ap, 2 * MIB);
        mps_arena_park(w.arena);
        OK(vmarena_verify(w.arena));
        for (size_t i = 0; i < WIDTH; i += 2)
            CHECK(table->refs[i]->refs[0]->value == i);
        w.roots[0] = NULL;
        annex_close(kept);
        world_close(&w);
    }
}

/* The blocks are used again at once, for objects that start elsewhere. */
CASE(garbage_that_refers_to_a_destroyed_pool_harms_nothing) {
    enum { WIDTH = 2000 };
    world_open(&w);
    annex doomed = annex_open(&w, mps_class_ams(), mps_rank_exact());
    annex lasting = annex_open(&w, mps_class_ams(), mps_rank_exact());
    node *neighbour = w.roots[0] = make_node(lasting.ap, 1, 0);
    w.roots[1] = make_node(lasting.ap, WIDTH, 0);
    for (size_t i = 0; i < WIDTH; i++)
        set_ref(&w, w.roots[1], i, make_node(doomed.ap, 1, 0));
    w.roots[1] = NULL;
    annex_close(doomed);
    grow_list(&w, &w.roots[2], 10000);
    set_ref(&w, neighbour, 0, w.roots[2]);
    force_minor(&w);
    CHECK(checked_length(w.roots[2]) == 10000 && neighbour->refs[0] == w.roots[2]);
    w.roots[0] = NULL;
    annex_close(lasting);
    world_close(&w);
}

CASE(weak_references_into_a_destroyed_pool_are_cleared_before_its_memory_is_used_again) {
    static node *weak_root[2];
    world_open(&w);
    annex doomed = annex_open(&w, mps_class_amc(), mps_rank_exact());
    annex weak = annex_open(&w, mps_class_awl(), mps_rank_weak());
    make_table_root(w.arena, mps_rank_weak(), weak_root, COUNT(weak_root));
    node *table = w.roots[0] = make_node(weak.ap, 2, 0);
    set_ref(&w, table, 0, weak_root[0] = make_node(doomed.ap, 2, 0));
    set_ref(&w, table, 1, weak_root[1] = w.roots[1] = make_node(w.ap, 2, 7));
    annex_close(doomed);
    grow_list(&w, &w.roots[2], 10000);
    world_collect(&w);
    CHECK(!table->refs[0] && !weak_root[0]);
    CHECK(table->refs[1] == w.roots[1] && weak_root[1] == w.roots[1] && w.roots[1]->value == 7);
}

/* A client may make its first few objects before their roots, as the MPS's Scheme example does. */
CASE(room_that_a_point_has_not_used_does_not_bring_the_first_pause_nearer) {
    world_open(&w);
    make_node(w.ap, 1, 0);
    for (int i = 0; i < 3; i++)
        make_node(annex_open(&w, mps_class_amc(), mps_rank_exact()).ap, 1, 0);
    CHECK(mps_collections(w.arena) == 0);
}
