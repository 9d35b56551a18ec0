/* Wide objects, which lie across the edges of blocks once a limit makes their waste matter. */
#include "probes.h"

#define BLOCK ((size_t)32768)

static world w;

static int crosses_an_edge(const void *base, size_t size) {
    return (mps_word_t)base % BLOCK + size > BLOCK;
}

/* Keep enough objects of just over half a block, in a list in the last root. */
static void open_packing(size_t limit) {
    node **ballast = &w.roots[WORLD_ROOTS - 1];
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, limit));
    for (size_t size = 0; size < limit / 16; size += node_size(*ballast))
        OK(push_node(&w, ballast, 2050));
}

/* ---- Slabs: an in-band header, a size, filling, and in the last word a reference ---- */

static size_t header, alignment;

static size_t slab_size(const char *slab) {
    return *(const size_t *)slab >> 1;
}

static node **slab_link(char *slab) {
    return (node **)(slab - header + slab_size(slab) / 8 * 8) - 1;
}

static mps_addr_t slab_skip(mps_addr_t slab) {
    return (char *)slab + slab_size(slab);
}

static mps_res_t slab_scan(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    MPS_SCAN_BEGIN(ss) {
        for (; base < limit; base = slab_skip(base))
            OK(MPS_FIX12(ss, slab_link(base)));
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

static void slab_forward(mps_addr_t from, mps_addr_t to) {
    *(size_t *)from |= 1;
    *slab_link(from) = to;
}

static mps_addr_t slab_is_forwarded(mps_addr_t slab) {
    return *(size_t *)slab & 1 ? *slab_link(slab) : NULL;
}

static char *make_slab(mps_ap_t ap, size_t size, unsigned char filling) {
    mps_addr_t p;
    char *slab;
    do {
        OK(mps_reserve(&p, ap, size));
        slab = (char *)memset(p, filling, size) + header;
        *(size_t *)slab = size << 1;
        *slab_link(slab) = NULL;
    } while (!mps_commit(ap, p, size));
    return slab;
}

/* What each slot should hold. Every fourth is held only by an ambiguous pointer to its last byte.
 */
enum { SLOTS = 1200 };
static struct {
    char *exact[SLOTS], *ambiguous[SLOTS];
    size_t sizes[SLOTS];
    mps_word_t linked[SLOTS];
} model;

static char *slab_in(size_t i) {
    return i % 4 ? model.exact[i] : model.ambiguous[i] + 1 - model.sizes[i] + header;
}

static void replace_slab(mps_ap_t ap, size_t i) {
    size_t most = random_below(64) ? random_below(8) ? 30000 : 100000 : 600000;
    size_t least = header + 16 + random_below(random_below(8) ? most : 64);
    size_t size = model.sizes[i] = (least + alignment - 1) / alignment * alignment;
    char *slab = make_slab(ap, size, (unsigned char)i);
    *(i % 4 ? &model.exact[i] : &model.ambiguous[i]) = i % 4 ? slab : slab - header + size - 1;
    model.linked[i] = 0;
}

static void check_slab(size_t i) {
    char *slab = slab_in(i);
    CHECK(slab_size(slab) == model.sizes[i] && (mps_word_t)(slab - header) % alignment == 0);
    node **link = slab_link(slab);
    CHECK(model.linked[i] ? *link && (*link)->value == model.linked[i] : !*link);
    for (char *byte = slab - header; byte < (char *)link; byte += 8 + random_below(512))
        CHECK((size_t)(byte - slab) < 8 || *byte == (char)i);
}

/* With an argument, leave it to the tracker to notice. */
static void relink(size_t i, node *target) {
    *slab_link(slab_in(i)) = target;
    if (!case_arguments[0])
        vmarena_written(w.arena, slab_link(slab_in(i)));
    model.linked[i] = target ? target->value : 0;
}

static void disturb(size_t choice) {
    if (choice == 0)
        world_collect(&w);
    else if (choice == 1)
        OK(vmarena_verify(w.arena));
    else if (choice == 2)
        force_minor(&w);
    else if (choice < 6 && !is_collecting(w.arena))
        OK(mps_arena_start_collect(w.arena));
    else if (choice < 32)
        mps_arena_step(w.arena, 0, 0);
}

/* The heap is big enough for two markers. */
static void shuffle_slabs(mps_pool_class_t kind, size_t header_size, size_t align) {
    open_packing(64 * MIB);
    alignment = align;
    mps_fmt_auto_header_s methods = {
        align, slab_scan, slab_skip, slab_forward, slab_is_forwarded, NULL, header = header_size};
    mps_fmt_t format;
    mps_ap_t ap;
    OK(mps_fmt_create_auto_header(&format, w.arena, &methods));
    mps_pool_t pool = make_pool(w.arena, kind, format);
    OK(mps_ap_create_k(&ap, pool, mps_args_none));
    mps_root_t roots[] = {make_table_root(w.arena, mps_rank_exact(), model.exact, SLOTS),
                          make_table_root(w.arena, mps_rank_ambig(), model.ambiguous, SLOTS)};
    for (size_t i = 0; i < SLOTS; i++)
        replace_slab(ap, i);
    for (mps_word_t round = 1; round < 12000; round++) {
        size_t i = random_below(SLOTS), other = random_below(SLOTS), choice = random_below(3);
        check_slab(i);
        if (choice == 0) {
            replace_slab(ap, i);
        } else if (choice == 1) {
            relink(i, make_node(w.ap, 0, round));
        } else { /* so that an unmarked object goes to a marked one */
            node *target = *slab_link(slab_in(other));
            relink(other, NULL);
            relink(i, target);
        }
        disturb(random_below(1024));
    }
    world_collect(&w);
    size_t total = 0, packed = 0;
    for (size_t i = 0; i < SLOTS; i++) {
        check_slab(i);
        total += model.sizes[i];
        packed += model.sizes[i] <= BLOCK && crosses_an_edge(slab_in(i) - header, model.sizes[i]);
    }
    CHECK(packed > SLOTS / 8 && object_bytes(pool) == total);
    OK(vmarena_verify(w.arena));
    mps_root_destroy(roots[0]);
    mps_root_destroy(roots[1]);
    mps_ap_destroy(ap);
    world_collect(&w);
    CHECK(mps_pool_total_size(pool) == 0);
}

CASE(packed_objects_keep_what_is_stored_at_their_far_ends) {
    shuffle_slabs(mps_class_amc(), 0, 8);
}

CASE(a_packed_object_may_start_in_the_block_before_its_reference) {
    shuffle_slabs(mps_class_amc(), 4000, 8);
}

CASE(a_pool_that_never_moves_packs_too) {
    shuffle_slabs(mps_class_ams(), 8, 8);
}

CASE(packed_objects_may_have_any_size_if_their_format_allows) {
    shuffle_slabs(mps_class_amc(), 8, 1);
}

CASE(packed_objects_keep_a_large_alignment) {
    shuffle_slabs(mps_class_amc(), 8, 4096);
}

/* While nearly everything survives, blocks with nothing marked in them go untracked. The middle of
 * a marked object is not one of those. */
CASE(a_marked_packed_object_is_tracked_while_the_nursery_is_bypassed) {
    enum { MOVED = 2000, MIDDLE = 9000 };
    open_packing(256 * MIB);
    mps_arena_pause_time_set(w.arena, 1e-4);
    node *tail = w.roots[0] = make_node(w.ap, 2 * LARGE, 1);
    for (size_t i = 0; i < MOVED; i++)
        set_ref(&w, tail, MIDDLE + i, make_node(w.ap, 0, 1000000 + i));
    grow_list(&w, &w.roots[0], 200000);
    node *head = w.roots[1] = make_node(w.ap, 2 * LARGE, 0);
    size_t moved = 0;
    for (size_t rounds = 0; moved < MOVED && rounds < 2000; rounds++) {
        grow_list(&w, &w.roots[2], 1000);
        if (is_collecting(w.arena)) {
            set_ref(&w, head, MIDDLE + moved, tail->refs[MIDDLE + moved]);
            set_ref(&w, tail, MIDDLE + moved++, NULL);
        }
    }
    mps_arena_park(w.arena);
    CHECK(moved > 0);
    world_close(&w);
}

/* ---- Reservations ---- */

CASE(a_flip_leaves_a_packed_reservation_to_its_owner) {
    enum { SIZE = 100000 };
    mps_ap_t slow;
    mps_addr_t p;
    open_packing(16 * MIB);
    OK(mps_ap_create_k(&slow, w.pool, mps_args_none));
    w.roots[0] = make_node(slow, (SIZE - sizeof(node)) / sizeof(node *), 7);
    OK(mps_reserve(&p, slow, SIZE));
    CHECK(p == node_skip(w.roots[0]));
    memset(p, 0x5A, SIZE);
    w.roots[0] = NULL;
    for (size_t round = 0; round < 3; round++) {
        world_collect(&w);
        for (size_t i = 0; i < 100; i++)
            OK(push_node(&w, &w.roots[1], random_below(2) ? 2 : random_below(5000) + 1));
    }
    for (size_t i = 0; i < SIZE; i++)
        CHECK(((char *)p)[i] == 0x5A);
    CHECK(!mps_commit(slow, p, SIZE) && checked_length(w.roots[1]) == 300);
    mps_ap_destroy(slow);
    w.roots[1] = w.roots[WORLD_ROOTS - 1] = NULL;
    world_collect(&w);
    CHECK(mps_pool_total_size(w.pool) <= BLOCK); /* which the other point may hold */
    world_close(&w);
}

CASE(a_packed_reservation_may_hold_several_objects) {
    enum { COUNT = 3000, EACH = sizeof(node) + 3 * sizeof(node *) };
    mps_addr_t p;
    open_packing(16 * MIB);
    size_t before = object_bytes(w.pool);
    do {
        OK(mps_reserve(&p, w.ap, COUNT * EACH));
        for (size_t i = 0; i < COUNT; i++) {
            node *object = (node *)((char *)p + i * EACH);
            node_init(object, 3, i / 2 + 1);
            object->refs[0] = i >= 2 ? (node *)((char *)object - 2 * EACH) : NULL;
        }
    } while (!mps_commit(w.ap, p, COUNT * EACH));
    w.roots[0] = (node *)((char *)p + (COUNT - 1) * EACH);
    world_collect(&w);
    CHECK(checked_length(w.roots[0]) == COUNT / 2);
    CHECK(object_bytes(w.pool) == before + COUNT / 2 * EACH);
    world_close(&w);
}

CASE(narrow_objects_are_still_born_young) {
    world_open(&w);
    for (size_t i = 0; i < 64;
         i++) /* before there is a limit, so that none fills another's waste */
        OK(push_node(&w, &w.roots[2], 2050));
    OK(mps_arena_commit_limit_set(w.arena, 16 * MIB));
    world_collect(&w); /* as all of those survived, the nursery may be bypassed until then */
    node *first = w.roots[0] = make_node(w.ap, 0, 1);
    make_node(w.ap, LARGE, 2);
    node *second = w.roots[1] = make_node(w.ap, 0, 3);
    CHECK(second == node_skip(first));
    force_minor(&w);
    CHECK(w.roots[0] != first && w.roots[1] != second && w.roots[1]->value == 3);
    world_close(&w);
}

CASE(wide_objects_that_die_young_are_not_packed) {
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, 64 * MIB));
    for (size_t i = 0; i < 2000; i++) {
        node *object = w.roots[0] = make_node(w.ap, 2050, i);
        CHECK(!crosses_an_edge(object, node_size(object)));
    }
    world_close(&w);
}

/* ---- Full arenas ---- */

CASE(a_parked_arena_fills_with_wide_objects) {
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, 16 * MIB));
    mps_arena_park(w.arena);
    while (push_node(&w, &w.roots[0], 2050) == MPS_RES_OK)
        continue;
    CHECK(checked_length(w.roots[0]) * node_size(w.roots[0]) > 16 * MIB / 100 * 85);
    world_close(&w);
}

CASE(many_points_do_not_keep_the_room_from_one_another) {
    enum { POINTS = 64, SIZE = 4000 };
    mps_ap_t points[POINTS], slow;
    mps_addr_t p;
    open_packing(16 * MIB);
    mps_arena_park(w.arena);
    OK(mps_ap_create_k(&slow, w.pool, mps_args_none));
    OK(mps_reserve(&p, slow, 2 * BLOCK));
    node_init(p, (2 * BLOCK - sizeof(node)) / sizeof(node *), 1);
    for (size_t i = 0; i < POINTS; i++)
        OK(mps_ap_create_k(&points[i], w.pool, mps_args_none));
    size_t count = 0;
    do
        w.ap = points[count++ % POINTS];
    while (push_node(&w, &w.roots[0], SIZE / sizeof(node *)) == MPS_RES_OK);
    CHECK(checked_length(w.roots[0]) * SIZE > 16 * MIB / 100 * 70);
    CHECK(mps_commit(slow, p, 2 * BLOCK) && checked_length(w.roots[1] = p) == 1);
    node *next;
    CHECK(try_node(&next, slow, LARGE, 2) == MPS_RES_COMMIT_LIMIT);
    OK(vmarena_verify(w.arena));
}

CASE(a_manual_pool_fills_with_wide_blocks_and_reuses_them) {
    static unsigned char *blocks[4096];
    const size_t sizes[] = {4104, 16392, 32776, 70000};
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, 16 * MIB));
    for (const size_t *size = sizes; size < sizes + COUNT(sizes); size++) {
        mps_pool_t pool = make_manual_pool(w.arena);
        mps_addr_t p;
        size_t count = 0;
        for (; mps_alloc(&p, pool, *size) == MPS_RES_OK; count++)
            blocks[count] = memset(p, (int)count, *size);
        CHECK(count * *size > 16 * MIB / 100 * 85 && object_bytes(pool) == count * *size);
        for (size_t i = 1; i < count; i += 2)
            mps_free(pool, blocks[i], *size);
        for (size_t i = 1; i < count; i += 2) {
            OK(mps_alloc(&p, pool, *size));
            blocks[i] = memset(p, (int)i, *size);
        }
        for (size_t i = 0; i < count; i++) {
            CHECK(blocks[i][0] == (unsigned char)i && !memcmp(blocks[i], blocks[i] + 1, *size - 1));
            mps_free(pool, blocks[i], *size);
        }
        CHECK(mps_pool_total_size(pool) == 0);
        mps_pool_destroy(pool);
    }
    world_close(&w);
}

CASE(a_full_manual_pool_goes_straight_to_the_room_that_was_freed_last) {
    enum { SIZE = 5000 };
    static mps_addr_t blocks[4096];
    size_t count = 0;
    world_open(&w);
    OK(mps_arena_commit_limit_set(w.arena, 16 * MIB));
    mps_pool_t pool = make_manual_pool(w.arena);
    while (mps_alloc(&blocks[count], pool, SIZE) == MPS_RES_OK)
        count++;
    for (size_t i = count / 2; i < count / 2 + 20; i++) {
        mps_addr_t p;
        mps_free(pool, blocks[i - count / 4], SIZE); /* which a search would come to first */
        mps_free(pool, blocks[i], SIZE);
        OK(mps_alloc(&p, pool, SIZE));
        CHECK(p == blocks[i]);
    }
}

/* In these two the objects whose waste began the packing give way to narrow ones. Then every other
 * packed one goes, which frees no two blocks in a row. A client arena cannot get others instead. */
enum { HOLE = 40000, UNPACKED = 41 };

static void open_client_world(void) {
    mps_arena_t arena;
    OK(mps_arena_create(&arena, mps_arena_class_cl(), 16 * MIB, malloc(16 * MIB)));
    world_open_in(&w, arena);
}

CASE(the_room_of_packed_objects_is_reused_when_no_slack_is_left) {
    static node *objects[512];
    size_t count = 0, length = HOLE / sizeof(node *);
    open_client_world();
    make_table_root(w.arena, mps_rank_exact(), objects, COUNT(objects));
    while (try_node(&objects[count], w.ap, length, 1) == MPS_RES_OK)
        count++;
    memset(objects, 0, UNPACKED * sizeof *objects);
    while (push_node(&w, &w.roots[0], 100) == MPS_RES_OK)
        continue;
    for (size_t i = UNPACKED; i < count; i += 2)
        objects[i] = NULL;
    while (push_node(&w, &w.roots[1], length) == MPS_RES_OK)
        continue;
    CHECK(checked_length(w.roots[1]) > (count - UNPACKED) / 2 * 9 / 10);
    OK(vmarena_verify(w.arena));
}

CASE(so_it_is_in_a_manual_pool) {
    static mps_addr_t blocks[512], narrow;
    size_t count = 0;
    open_client_world();
    mps_pool_t pool = make_manual_pool(w.arena), other = make_manual_pool(w.arena);
    while (mps_alloc(&blocks[count], pool, HOLE) == MPS_RES_OK)
        count++;
    for (size_t i = 0; i < UNPACKED - 1; i++)
        mps_free(pool, blocks[i], HOLE);
    while (mps_alloc(&narrow, other, 1024) == MPS_RES_OK)
        continue;
    for (size_t i = UNPACKED; i < count; i += 2)
        mps_free(pool, blocks[i], HOLE);
    for (size_t i = 0; i < (count - UNPACKED) / 2 * 9 / 10; i++)
        OK(mps_alloc(&blocks[UNPACKED + 2 * i], pool, HOLE));
}
