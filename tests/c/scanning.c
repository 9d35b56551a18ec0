/* The scanning protocol, the area scanners, scanners that fail, and walks over objects. */
#include "probes.h"

static world w;

static mps_root_t function_root(mps_rank_t rank, mps_root_scan_t scan, void *p) {
    mps_root_t root = NULL;
    OK(mps_root_create(&root, w.arena, rank, 0, scan, p, 0));
    return root;
}

static size_t rejected;

static mps_res_t scan_junk(mps_ss_t ss, void *p, size_t s) {
    (void)p, (void)s;
    MPS_SCAN_BEGIN(ss) {
        for (mps_word_t i = 0, word = ~(mps_word_t)0; i < 10000; i++, word *= 6364136223846793005u)
            rejected += !MPS_FIX1(ss, (mps_addr_t)word) + !MPS_FIX1(ss, (mps_addr_t)i);
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

CASE(fix1_takes_any_word) {
    world_open(&w);
    function_root(mps_rank_exact(), scan_junk, NULL);
    force_minor(&w);
    world_collect(&w);
    CHECK(rejected > 10000);
}

/* A pointer to the last reference of a node whose length is known. */
typedef struct interior {
    node **last;
    size_t length;
} interior;

static node *node_around(interior pointer) {
    return (node *)(pointer.last + 1 - pointer.length) - 1;
}

static mps_res_t scan_interior(mps_ss_t ss, interior *pointer) {
    MPS_SCAN_BEGIN(ss) {
        if (pointer->last && MPS_FIX1(ss, pointer->last)) {
            mps_addr_t base = node_around(*pointer);
            OK(MPS_FIX2(ss, &base));
            pointer->last = ((node *)base)->refs + pointer->length - 1;
        }
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

static struct {
    mps_addr_t left, right, unfixed;
    interior small, large;
} mixed;

static mps_res_t scan_mixed(mps_ss_t ss, void *p, size_t s) {
    (void)p, (void)s;
    mps_res_t res;
    MPS_SCAN_BEGIN(ss) {
        OK(MPS_FIX12(ss, &mixed.left));
        MPS_FIX_CALL(ss, res = scan_interior(ss, &mixed.small));
        OK(res);
        MPS_FIX_CALL(ss, scan_interior(ss, &mixed.large));
        OK(MPS_FIX2(ss, &mixed.right));
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

CASE(each_way_of_fixing_keeps_and_updates_and_an_unfixed_reference_does_not) {
    world_open(&w);
    function_root(mps_rank_exact(), scan_mixed, NULL);
    mps_addr_t left = mixed.left = make_node(w.ap, 0, 1);
    mps_addr_t right = mixed.right = make_node(w.ap, 0, 2);
    interior small = mixed.small = (interior){make_node(w.ap, 5, 3)->refs + 4, 5};
    mixed.large = (interior){make_node(w.ap, LARGE, 4)->refs + LARGE - 1, LARGE};
    mps_addr_t unfixed = mixed.unfixed = make_node(w.ap, 0, 5);
    world_collect(&w);
    CHECK(mixed.left != left && mixed.right != right && mixed.small.last != small.last);
    node *found[] = {mixed.left, mixed.right, node_around(mixed.small), node_around(mixed.large)};
    for (size_t i = 0; i < COUNT(found); i++)
        CHECK(found[i]->value == i + 1 && exists(&w, i + 1));
    CHECK(mixed.unfixed == unfixed && !exists(&w, 5));
    OK(vmarena_verify(w.arena));
}

CASE(each_area_scanner_fixes_the_tags_that_it_should) {
    static mps_word_t words[8];
    struct {
        mps_area_scan_t scan;
        unsigned tags; /* a bit for each that marks a reference */
    } scanners[] = {{mps_scan_area, 0xFF},
                    {mps_scan_area_masked, 0xFF},
                    {mps_scan_area_tagged, 1 << 3},
                    {mps_scan_area_tagged_or_zero, 1 << 3 | 1}};
    world_open(&w);
    for (size_t i = 0; i < COUNT(scanners); i++) {
        for (int shift = 0; shift < 64; shift += 61) {
            mps_scan_tag_s tag = {(mps_word_t)7 << shift, (mps_word_t)3 << shift};
            mps_word_t before[8], mask = i ? tag.mask : 0;
            mps_root_t root;
            memset(words, 0, sizeof words);
            OK(mps_root_create_area(&root, w.arena, mps_rank_exact(), 0, words, words + 8,
                                    scanners[i].scan, i ? &tag : NULL));
            for (mps_word_t t = 0; t < 8; t++)
                before[t] = words[t] = (mps_word_t)make_node(w.ap, 0, t) | (t << shift & mask);
            world_collect(&w);
            for (mps_word_t t = 0; t < 8; t++) {
                int is_reference = scanners[i].tags >> t & 1;
                CHECK(exists(&w, t) == is_reference && (words[t] != before[t]) == is_reference);
                CHECK((words[t] & mask) == (before[t] & mask));
                CHECK(!is_reference || ((node *)(words[t] & ~mask))->value == t);
            }
            mps_root_destroy(root);
        }
    }
    world_close(&w);
}

/* ---- Scanners that fail, after fixing their first reference ---- */

static long successes_left = -1, failures_left;
static node *held[3];

static int should_fail(void) {
    if (successes_left != 0)
        return successes_left--, 0;
    return failures_left && failures_left--;
}

static mps_res_t failing_area(mps_ss_t ss, void *base, void *limit, void *closure) {
    int fails = should_fail();
    mps_scan_area(ss, base, fails ? (node **)base + 1 : limit, closure);
    return fails ? MPS_RES_IO : MPS_RES_OK;
}

static mps_res_t failing_function(mps_ss_t ss, void *p, size_t s) {
    (void)p, (void)s;
    return failing_area(ss, held, held + COUNT(held), NULL);
}

static mps_res_t failing_objects(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    for (node *object = base; (mps_addr_t)object < limit; object = node_skip(object))
        if (object->header & NODE && node_length(object) &&
            failing_area(ss, object->refs, node_skip(object), NULL))
            return MPS_RES_IO;
    return MPS_RES_OK;
}

/* Let the scanner start to fail at each of its first calls, once and for good. The last list is
 * shared with a root that works. */
static void check_failures(void) {
    for (long trial = 0; trial < 12; trial++) {
        for (size_t i = 0; i < COUNT(held); i++) {
            held[i] = NULL;
            grow_list(&w, &held[i], 50);
            if (i == 0)
                world_collect(&w);
        }
        w.roots[0] = held[2];
        successes_left = trial / 2;
        failures_left = trial % 2 ? -1 : 1;
        mps_res_t res = mps_arena_collect(w.arena);
        CHECK(res == MPS_RES_IO || (trial != 1 && res == MPS_RES_OK));
        mps_arena_release(w.arena);
        force_minor(&w);
        successes_left = -1;
        OK(vmarena_verify(w.arena));
        world_collect(&w);
        for (size_t i = 0; i < COUNT(held); i++)
            CHECK(checked_length(held[i]) == 50);
        CHECK(w.roots[0] == held[2] && object_bytes(w.pool) == COUNT(held) * 50 * 32);
    }
}

CASE(a_failing_root_function_loses_nothing) {
    world_open(&w);
    function_root(mps_rank_exact(), failing_function, NULL);
    check_failures();
}

CASE(a_failing_area_scanner_loses_nothing) {
    mps_root_t root;
    world_open(&w);
    OK(mps_root_create_area(&root, w.arena, mps_rank_exact(), 0, held, held + COUNT(held),
                            failing_area, NULL));
    check_failures();
}

CASE(a_failing_scan_method_loses_nothing) {
    mps_fmt_A_s methods = {8,   failing_objects, node_skip, NULL, node_forward, node_is_forwarded,
                           NULL};
    world_open(&w);
    OK(mps_fmt_create_A(&w.format, w.arena, &methods));
    w.pool = make_pool(w.arena, mps_class_amc(), w.format);
    OK(mps_ap_create_k(&w.ap, w.pool, mps_args_none));
    make_table_root(w.arena, mps_rank_exact(), held, COUNT(held));
    check_failures();
}

CASE(a_failing_weak_scanner_leaves_no_dangling_reference) {
    for (int is_function = 0; is_function < 2; is_function++) {
        mps_root_t root;
        world_open(&w);
        OK(is_function
               ? mps_root_create(&root, w.arena, mps_rank_weak(), 0, failing_function, NULL, 0)
               : mps_root_create_area(&root, w.arena, mps_rank_weak(), 0, held, held + COUNT(held),
                                      failing_area, NULL));
        for (long trial = 0; trial < 6; trial++) {
            held[1] = make_node(w.ap, 0, 1);
            held[2] = w.roots[0] = make_node(w.ap, 0, 2);
            successes_left = trial / 2;
            failures_left = trial % 2 && (!is_function || trial == 1) ? -1 : 1;
            CHECK(mps_arena_collect(w.arena) == MPS_RES_IO || trial > 3);
            successes_left = -1;
            OK(vmarena_verify(w.arena));
            CHECK(held[2] == w.roots[0] && (!held[1] || held[1]->value == 1));
            world_collect(&w);
            CHECK(held[2] == w.roots[0] && !held[1]);
        }
        held[2] = NULL;
        mps_root_destroy(root);
        world_close(&w);
    }
}

/* ---- Walks ---- */

static mps_res_t redirect(mps_ss_t ss, void *base, void *limit, void *sum) {
    for (node *object = base; (void *)object < limit; object = node_skip(object)) {
        *(size_t *)sum += object->value;
        if (node_length(object) && object->refs[0] == w.roots[1])
            object->refs[0] = w.roots[2];
    }
    return node_scan(ss, base, limit);
}

CASE(pool_walk_shows_each_object_once_and_may_change_references) {
    world_open(&w);
    annex other = annex_open(&w, mps_class_ams(), mps_rank_exact());
    grow_list(&w, &w.roots[1], 1);
    w.roots[0] = w.roots[1];
    grow_list(&w, &w.roots[0], 4999);
    w.roots[3] = make_node(w.ap, LARGE, 7);
    w.roots[4] = make_node(other.ap, 0, 1000);
    OK(mps_arena_collect(w.arena));
    w.roots[2] = make_node(w.ap, 1, 1);
    size_t sum = 0;
    OK(mps_pool_walk(w.pool, redirect, &sum));
    CHECK(sum == 5000 * 5001 / 2 + 7 + 1);

    successes_left = 0, failures_left = 1;
    CHECK(mps_pool_walk(other.pool, failing_area, NULL) == MPS_RES_IO);
    REFUSED(mps_pool_walk(make_manual_pool(w.arena), redirect, &sum), MPS_RES_PARAM, "manual");

    w.roots[2] = NULL;
    mps_arena_release(w.arena);
    REFUSED(mps_pool_walk(w.pool, redirect, &sum), MPS_RES_PARAM, "parked");
    force_minor(&w);
    OK(vmarena_verify(w.arena));
    node *last = w.roots[0];
    while (last->refs[0])
        last = last->refs[0];
    CHECK(checked_length(w.roots[0]) == 5000 && last != w.roots[1]);
}

static void add_value(mps_addr_t object, void *sum, size_t s) {
    CHECK(s == 42);
    *(size_t *)sum += ((node *)object)->value;
}

static void add_checked_value(mps_addr_t object, mps_fmt_t format, mps_pool_t pool, void *sum,
                              size_t s) {
    mps_pool_t found;
    CHECK(format == w.format && mps_addr_pool(&found, w.arena, object) && found == pool);
    add_value(object, sum, s);
}

CASE(formatted_objects_walk_shows_each_committed_object_of_each_pool_once) {
    mps_pool_class_t kinds[] = {mps_class_amcz(), mps_class_ams(), mps_class_awl(), mps_class_lo()};
    mps_addr_t block;
    world_open(&w);
    for (size_t i = 0; i < COUNT(kinds); i++)
        w.roots[i] = make_node(annex_open(&w, kinds[i], mps_rank_exact()).ap, i * LARGE, 1 << i);
    w.roots[4] = make_node(w.ap, 0, 16);
    make_node(w.ap, 0, 1024);
    OK(mps_alloc(&block, make_manual_pool(w.arena), 16));
    node_init(block, 0, 2048);
    OK(mps_arena_collect(w.arena));
    w.roots[5] = make_node(w.ap, 0, 32);
    OK(mps_reserve(&block, w.ap, 16));
    node_init(block, 0, 4096);
    size_t sum = 0, in_amc = 0;
    mps_arena_formatted_objects_walk(w.arena, add_checked_value, &sum, 42);
    mps_amc_apply(w.pool, add_value, &in_amc, 42);
    CHECK(sum == 63 && in_amc == 48);
}
