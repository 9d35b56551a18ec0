/* Misuse that has no result code. Each case must stop with the words in the comment above it. */
#include "probes.h"

static world w;

static mps_arena_t make_arena(void) {
    OK(mps_arena_create_k(&w.arena, mps_arena_class_vm(), mps_args_none));
    return w.arena;
}

static mps_message_t make_message(void) {
    mps_message_t message = NULL;
    world_open(&w);
    mps_message_type_enable(w.arena, mps_message_type_gc());
    world_collect(&w);
    CHECK(mps_message_get(&message, w.arena, mps_message_type_gc()));
    return message;
}

/* mps_arena_destroy: the arena still has these, which must be destroyed first: allocation point,
 * chain, format, pool, root, thread */
FATAL_CASE(destroying_an_arena_that_is_not_empty) {
    mps_gen_param_s generation = {100, 0.5};
    mps_chain_t chain;
    mps_thr_t thread;
    world_open(&w);
    OK(mps_chain_create(&chain, w.arena, 1, &generation));
    OK(mps_thread_reg(&thread, w.arena));
    mps_arena_destroy(w.arena);
}

/* mps_arena_destroy: this is not an arena, or it has been destroyed */
FATAL_CASE(destroying_an_arena_twice) {
    mps_arena_destroy(make_arena());
    mps_arena_destroy(w.arena);
}

/* this is not an arena */
FATAL_CASE(asking_a_pool_for_its_collections) {
    world_open(&w);
    mps_collections((mps_arena_t)w.pool);
}

/* this is not an arena */
FATAL_CASE(depending_on_a_location_in_no_arena) {
    mps_ld_s ld;
    mps_ld_reset(&ld, make_arena());
    mps_ld_add(&ld, NULL, &ld);
}

/* destroy its allocation point first */
FATAL_CASE(destroying_a_pool_that_has_a_point) {
    world_open(&w);
    mps_pool_destroy(w.pool);
}

/* destroy its root first */
FATAL_CASE(destroying_a_pool_that_holds_a_root) {
    mps_addr_t block;
    mps_pool_t pool = make_manual_pool(make_arena());
    OK(mps_alloc(&block, pool, 8));
    make_table_root(w.arena, mps_rank_ambig(), block, 1);
    mps_pool_destroy(pool);
}

/* destroy its pool first */
FATAL_CASE(destroying_a_format_that_is_in_use) {
    world_open(&w);
    mps_fmt_destroy(w.format);
}

/* destroy its pool first */
FATAL_CASE(destroying_a_chain_that_is_in_use) {
    mps_gen_param_s generation = {100, 0.5};
    mps_chain_t chain;
    world_open(&w);
    OK(mps_chain_create(&chain, w.arena, 1, &generation));
    OK(mps_pool_create(&w.pool, w.arena, mps_class_amc(), w.format, chain));
    mps_chain_destroy(chain);
}

/* destroy its root first */
FATAL_CASE(deregistering_a_thread_that_is_a_root) {
    mps_thr_t thread;
    OK(mps_thread_reg(&thread, make_arena()));
    OK(mps_root_create_thread(&w.root, w.arena, thread, &thread));
    mps_thread_dereg(thread);
}

/* mps_root_destroy: this is not a root, or it has been destroyed */
FATAL_CASE(destroying_a_root_twice) {
    world_open(&w);
    mps_root_destroy(w.root);
    mps_root_destroy(w.root);
}

/* freed already */
FATAL_CASE(freeing_twice) {
    mps_addr_t first, second;
    mps_pool_t pool = make_manual_pool(make_arena());
    OK(mps_alloc(&first, pool, 8));
    OK(mps_alloc(&second, pool, 8));
    mps_free(pool, first, 8);
    mps_free(pool, first, 8);
}

/* this is not a pool, or it has been destroyed */
FATAL_CASE(allocating_from_no_pool) {
    mps_addr_t block;
    mps_alloc(&block, NULL, 8);
}

/* not allocated in this pool */
FATAL_CASE(freeing_an_automatic_object) {
    world_open(&w);
    mps_free(w.pool, make_node(w.ap, 0, 0), 16);
}

/* it has been discarded */
FATAL_CASE(discarding_a_message_twice) {
    mps_message_t message = make_message();
    mps_message_discard(w.arena, message);
    mps_message_discard(w.arena, message);
}

/* this type of message does not have that part */
FATAL_CASE(reading_the_wrong_part_of_a_message) {
    mps_message_t message = make_message();
    mps_message_gc_start_why(w.arena, message);
}

/* no such message type */
FATAL_CASE(enabling_an_unknown_message_type) {
    mps_message_type_enable(make_arena(), 9);
}

/* mps_arena_step: interval must be zero or more */
FATAL_CASE(stepping_for_a_negative_time) {
    mps_arena_step(make_arena(), -1, 0);
}

static void ignore_reference(mps_addr_t *ref, mps_root_t root, void *p, size_t s) {
    (void)ref, (void)root, (void)p, (void)s;
}

/* needs a parked arena, and this one is clamped */
FATAL_CASE(walking_the_roots_of_a_clamped_arena) {
    mps_arena_clamp(make_arena());
    mps_arena_roots_walk(w.arena, ignore_reference, NULL, 0);
}

/* too many keyword arguments */
FATAL_CASE(passing_too_many_keywords) {
    MPS_ARGS_BEGIN(args) {
        for (int i = 0; i < MPS_ARGS_MAX; i++)
            MPS_ARGS_ADD(args, MPS_KEY_ARENA_SIZE, MIB);
        mps_arena_create_k(&w.arena, mps_arena_class_vm(), args);
    }
    MPS_ARGS_END(args);
}
