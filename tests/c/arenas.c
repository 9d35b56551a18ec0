/* Making arenas, their figures and limits, and what they say of an address. */
#include "probes.h"

static world w;

static mps_res_t create_v(mps_arena_t *arena, mps_arena_class_t kind, ...) {
    va_list list;
    va_start(list, kind);
    mps_res_t res = mps_arena_create_v(arena, kind, list);
    va_end(list);
    return res;
}

static mps_res_t create_in_way(int way, mps_arena_t *arena, size_t size, mps_addr_t base) {
    mps_arena_class_t kind = base ? mps_arena_class_cl() : mps_arena_class_vm();
    if (way < 2)
        return (way ? create_v : mps_arena_create)(arena, kind, size, base);
    mps_res_t res;
    MPS_ARGS_BEGIN(args) {
        MPS_ARGS_ADD(args, MPS_KEY_ARENA_SIZE, size);
        if (base)
            MPS_ARGS_ADD(args, MPS_KEY_ARENA_CL_BASE, base);
        else
            MPS_ARGS_ADD(args, MPS_KEY_VMW3_TOP_DOWN, 1);
        res = mps_arena_create_k(arena, kind, args);
    }
    MPS_ARGS_END(args);
    return res;
}

static int is_within(const void *address, const char *base, size_t size) {
    return (mps_word_t)address - (mps_word_t)base < size;
}

static mps_res_t fill(void) {
    mps_res_t res;
    while ((res = push_node(&w, &w.roots[0], 30)) == MPS_RES_OK)
        continue;
    return res;
}

CASE(each_constructor_reserves_the_size_and_commits_little) {
    for (int way = 0; way < 3; way++) {
        mps_arena_t arena;
        OK(create_in_way(way, &arena, 256 * MIB, NULL));
        CHECK(mps_arena_reserved(arena) >= 256 * MIB && mps_arena_reserved(arena) < 257 * MIB);
        CHECK(mps_arena_committed(arena) < MIB && mps_collections(arena) == 0);
        world_open_in(&w, arena);
        force_minor(&w); /* it starts unclamped */
        world_close(&w);
    }
}

CASE(a_default_arena_reserves_a_mebibyte_and_grows) {
    world_open(&w);
    CHECK(mps_arena_reserved(w.arena) == MIB);
    grow_list(&w, &w.roots[0], 4 * MIB / 32);
    CHECK(mps_arena_committed(w.arena) > 4 * MIB);
    CHECK(mps_arena_reserved(w.arena) >= mps_arena_committed(w.arena));
    CHECK(checked_length(w.roots[0]) == 4 * MIB / 32);
    world_close(&w);
}

CASE(creation_fails_with_the_specified_codes) {
    static char little[4096];
    mps_arena_t arena = NULL;
    for (int way = 0; way < 3; way++) {
        REFUSED(create_in_way(way, &arena, (size_t)1 << 60, NULL), MPS_RES_RESOURCE, "address");
        REFUSED(create_in_way(way, &arena, SIZE_MAX, NULL), MPS_RES_RESOURCE, "address");
        REFUSED(create_in_way(way, &arena, 16, NULL), MPS_RES_MEMORY, "at least");
        REFUSED(create_in_way(way, &arena, sizeof little, little), MPS_RES_MEMORY, "too little");
        REFUSED(create_in_way(way, &arena, 1, little + 1), MPS_RES_MEMORY, "too little");
    }
    REFUSED(mps_arena_create_k(&arena, mps_arena_class_cl(), mps_args_none), MPS_RES_PARAM,
            "MPS_KEY_ARENA_SIZE");
    REFUSED(mps_arena_create_k(&arena, NULL, mps_args_none), MPS_RES_PARAM, "arena class");
    REFUSED(mps_arena_create_k(&arena, mps_arena_class_vm(), NULL), MPS_RES_PARAM, "args");
    REFUSED(mps_arena_create_k(NULL, mps_arena_class_vm(), mps_args_none), MPS_RES_PARAM, "NULL");
    MPS_ARGS_BEGIN(args) {
        MPS_ARGS_ADD(args, MPS_KEY_COMMIT_LIMIT, 4096);
        REFUSED(mps_arena_create_k(&arena, mps_arena_class_vm(), args), MPS_RES_COMMIT_LIMIT,
                "commit limit");
    }
    MPS_ARGS_END(args);
    CHECK(!arena);
}

CASE(keywords_set_the_limits_and_the_pause_time) {
    mps_arena_t arena;
    MPS_ARGS_BEGIN(args) {
        MPS_ARGS_ADD(args, MPS_KEY_COMMIT_LIMIT, 5 * MIB + 1);
        MPS_ARGS_ADD(args, MPS_KEY_SPARE_COMMIT_LIMIT, 12345);
        MPS_ARGS_ADD(args, MPS_KEY_PAUSE_TIME, 0.25);
        OK(mps_arena_create_k(&arena, mps_arena_class_vm(), args));
        CHECK(args[0].key == MPS_KEY_ARGS_END);
    }
    MPS_ARGS_END(args);
    CHECK(mps_arena_commit_limit(arena) == 5 * MIB + 1);
    CHECK(mps_arena_spare_commit_limit(arena) == 12345 && mps_arena_pause_time(arena) == 0.25);
    mps_arena_pause_time_set(arena, 0.5);
    CHECK(mps_arena_pause_time(arena) == 0.5);
    mps_arena_destroy(arena);
}

CASE(a_client_arena_keeps_to_its_memory_and_can_be_extended) {
    enum { GUARD = 13, SIZE = 1000003 };
    char *memory = malloc(2 * SIZE + 3 * GUARD);
    char *first = memory + GUARD, *second = first + SIZE + GUARD;
    for (int way = 0; way < 3; way++) {
        mps_arena_t arena, other;
        memset(memory, 0x55, 2 * SIZE + 3 * GUARD);
        OK(create_in_way(way, &arena, SIZE, first));
        REFUSED(create_in_way(way, &other, SIZE, first + 8), MPS_RES_PARAM, "already");
        world_open_in(&w, arena);
        size_t reserved = mps_arena_reserved(arena);
        CHECK(reserved <= SIZE && reserved > SIZE * 3 / 4);
        REFUSED(fill(), MPS_RES_RESOURCE, "extend");
        size_t length = checked_length(w.roots[0]);
        for (node *link = w.roots[0]; link; link = link->refs[0])
            CHECK(is_within(link, first, SIZE));

        REFUSED(mps_arena_extend(arena, first, SIZE), MPS_RES_PARAM, "already");
        REFUSED(mps_arena_extend(arena, second, 100), MPS_RES_MEMORY, "too little");
        OK(mps_arena_extend(arena, second, SIZE));
        CHECK(mps_arena_reserved(arena) > reserved && mps_arena_reserved(arena) <= reserved + SIZE);
        CHECK(fill() == MPS_RES_RESOURCE && checked_length(w.roots[0]) > 2 * length);

        w.roots[0] = NULL;
        mps_arena_spare_commit_limit_set(arena, 64 * MIB);
        world_collect(&w);
        CHECK(mps_arena_spare_commit_limit(arena) == 64 * MIB);
        CHECK(mps_arena_spare_committed(arena) == 0);
        world_close(&w);
        for (int i = 0; i < GUARD; i++)
            CHECK(memory[i] == 0x55 && first[SIZE + i] == 0x55 && second[SIZE + i] == 0x55);
    }
    world_open(&w);
    REFUSED(mps_arena_extend(w.arena, first, SIZE), MPS_RES_UNIMPL, "client arena");
}

CASE(allocation_stops_at_the_commit_limit_and_recovers) {
    size_t limit = 4 * MIB + 1;
    world_open(&w);
    CHECK(mps_arena_commit_limit(w.arena) == SIZE_MAX);
    OK(mps_arena_commit_limit_set(w.arena, limit));
    REFUSED(fill(), MPS_RES_COMMIT_LIMIT, "commit limit");
    CHECK(mps_arena_committed(w.arena) <= limit);
    CHECK(checked_length(w.roots[0]) * 256 > limit * 3 / 4);
    w.roots[0] = NULL;
    churn(w.ap, 3 * limit);
    CHECK(mps_arena_committed(w.arena) <= limit);
    mps_arena_clamp(w.arena);
    REFUSED(fill(), MPS_RES_COMMIT_LIMIT, "clamped");
    world_close(&w);
}

/* 1 MiB is alive, and several are spare. */
static void open_with_spare(void) {
    world_open(&w);
    grow_list(&w, &w.roots[0], MIB / 32);
    grow_list(&w, &w.roots[1], 6 * MIB / 32);
    w.roots[1] = NULL;
    OK(mps_arena_collect(w.arena));
    CHECK(mps_arena_spare_committed(w.arena) > 5 * MIB && in_use(w.arena) < 3 * MIB);
}

CASE(the_commit_limit_goes_as_low_as_what_is_in_use_and_no_lower) {
    open_with_spare();
    size_t committed = mps_arena_committed(w.arena), used = in_use(w.arena);
    OK(mps_arena_commit_limit_set(w.arena, committed));
    CHECK(mps_arena_committed(w.arena) == committed);
    CHECK(mps_arena_commit_limit_set(w.arena, used - 1) != MPS_RES_OK);
    CHECK(mps_arena_commit_limit(w.arena) == committed);
    CHECK(mps_arena_committed(w.arena) == committed);
    OK(mps_arena_commit_limit_set(w.arena, committed - 1));
    CHECK(mps_arena_committed(w.arena) < committed && mps_arena_spare_committed(w.arena) > 4 * MIB);
    used = in_use(w.arena);
    OK(mps_arena_commit_limit_set(w.arena, used));
    CHECK(mps_arena_commit_limit(w.arena) == used && mps_arena_committed(w.arena) <= used);
    CHECK(checked_length(w.roots[0]) == MIB / 32);
    world_close(&w);
}

CASE(lowering_the_spare_limit_decommits) {
    open_with_spare();
    size_t used = in_use(w.arena);
    mps_arena_spare_commit_limit_set(w.arena, MIB + 1);
    CHECK(mps_arena_spare_commit_limit(w.arena) == MIB + 1);
    CHECK(mps_arena_spare_committed(w.arena) <= MIB + 1);
    CHECK(mps_arena_spare_committed(w.arena) > 0 && mps_arena_committed(w.arena) <= used + MIB + 1);
    mps_arena_spare_commit_limit_set(w.arena, 0);
    CHECK(mps_arena_spare_committed(w.arena) == 0 && mps_arena_committed(w.arena) <= used);
    mps_arena_release(w.arena);
    churn(w.ap, 8 * MIB);
    OK(mps_arena_collect(w.arena));
    CHECK(mps_arena_spare_committed(w.arena) == 0 && mps_arena_committed(w.arena) < 2 * MIB);
    world_close(&w);
}

CASE(an_address_has_one_arena_pool_and_format) {
    static world other;
    world_open(&w);
    world_open(&other);
    mps_pool_t manual = make_manual_pool(w.arena), pool = NULL;
    annex weak = annex_open(&w, mps_class_awl(), mps_rank_weak());
    mps_fmt_t format = NULL;
    mps_addr_t block;
    OK(mps_alloc(&block, manual, 64));
    node *large = make_node(w.ap, LARGE, 0);
    mps_addr_t inside[] = {large, &large->refs[LARGE - 1], make_node(weak.ap, 1, 0), block};
    mps_pool_t pools[] = {w.pool, w.pool, weak.pool, manual};
    for (size_t i = 0; i < COUNT(inside); i++) {
        CHECK(mps_arena_has_addr(w.arena, inside[i]) &&
              !mps_arena_has_addr(other.arena, inside[i]));
        CHECK(mps_addr_pool(&pool, w.arena, inside[i]) && pool == pools[i]);
        CHECK(mps_addr_fmt(&format, w.arena, inside[i]) == (pool != manual) && format == w.format);
    }
    OK(mps_arena_collect(w.arena));
    mps_addr_t outside[] = {NULL, &w, &pool, (mps_addr_t)SIZE_MAX, &large->refs[LARGE / 2]};
    for (size_t i = 0; i < COUNT(outside); i++) {
        CHECK(!mps_arena_has_addr(w.arena, outside[i]));
        CHECK(!mps_addr_pool(&pool, w.arena, outside[i]) && pool == manual);
        CHECK(!mps_addr_fmt(&format, w.arena, outside[i]));
    }
}

CASE(only_a_root_carries_a_reference_between_arenas) {
    static world other;
    world_open(&w);
    world_open(&other);
    mps_pool_t manual = make_manual_pool(w.arena);
    node **bridge;
    OK(mps_alloc((mps_addr_t *)&bridge, manual, sizeof *bridge));
    *bridge = NULL;
    make_table_root(other.arena, mps_rank_exact(), bridge, 1);
    *bridge = make_node(other.ap, 0, 1);
    w.roots[0] = make_node(other.ap, 0, 2);
    world_collect(&w);
    CHECK(mps_collections(other.arena) == 0 && w.roots[0]->value == 2);
    world_collect(&other);
    CHECK((*bridge)->value == 1 && exists(&other, 1) && !exists(&other, 2));
}
