/* The automatic pool classes, formats of unusual shapes, and the older constructors. */
#include "probes.h"

static world w;

CASE(each_class_moves_and_scans_as_the_manual_says) {
    struct {
        mps_pool_class_t kind;
        int moves, scans;
    } classes[] = {{mps_class_amc(), 1, 1},
                   {mps_class_amcz(), 1, 0},
                   {mps_class_ams(), 0, 1},
                   {mps_class_awl(), 0, 1},
                   {mps_class_lo(), 0, 0}};
    const size_t lengths[] = {1, 100, 4094, 4095, LARGE}; /* 4094 fills a block */
    world_open(&w);
    for (size_t i = 0; i < COUNT(classes); i++) {
        annex tested = annex_open(&w, classes[i].kind, mps_rank_exact());
        for (size_t j = 0; j < COUNT(lengths); j++) {
            size_t last = lengths[j] - 1;
            node *before = w.roots[0] = make_node(tested.ap, lengths[j], 1);
            node *child = make_node(w.ap, 0, 2);
            set_ref(&w, w.roots[0], last, child);
            make_node(tested.ap, lengths[j], 3);
            world_collect(&w);
            CHECK((w.roots[0] != before) == (classes[i].moves && lengths[j] <= 4094));
            CHECK(exists(&w, 1) && exists(&w, 2) == classes[i].scans && !exists(&w, 3));
            CHECK(classes[i].scans ? w.roots[0]->refs[last]->value == 2
                                   : w.roots[0]->refs[last] == child);
            CHECK(object_bytes(tested.pool) == node_size(w.roots[0]));
            OK(vmarena_verify(w.arena));
        }
        w.roots[0] = NULL;
        annex_close(tested);
        CHECK(!exists(&w, 1));
    }
    world_close(&w);
}

CASE(an_ambiguous_point_makes_objects_that_pin) {
    world_open(&w);
    annex ambiguous = annex_open(&w, mps_class_ams(), mps_rank_ambig());
    node *holder = w.roots[0] = make_node(ambiguous.ap, 2, 0);
    for (int round = 0; round < 2; round++) {
        node *target = make_node(w.ap, 4, 1), *inside = (node *)((char *)target + 19);
        set_ref(&w, holder, 0, inside);
        set_ref(&w, holder, 1, (node *)((char *)holder + 5001));
        force_minor(&w);
        world_collect(&w);
        CHECK(holder->refs[0] == inside && target->value == 1 && object_bytes(w.pool) == 48);
    }
    w.roots[0] = NULL;
    world_collect(&w);
    CHECK(!exists(&w, 1));
}

/* A table of weak keys. Its value is the table that depends on it. */
static mps_addr_t find_dependent(mps_addr_t object) {
    return (mps_addr_t)((node *)object)->value;
}

static mps_res_t scan_with_dependent(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    mps_res_t res = node_scan(ss, base, limit);
    for (node *keys = base; (mps_addr_t)keys < limit; keys = node_skip(keys))
        for (size_t i = 0; keys->value && i < node_length(keys); i++)
            if (!keys->refs[i])
                ((node *)find_dependent(keys))->refs[i] = NULL;
    return res;
}

CASE(a_weak_point_clears_references_and_their_dependents) {
    mps_fmt_A_s methods = {8, scan_with_dependent, node_skip, NULL, NULL, NULL, node_pad};
    mps_fmt_t format;
    mps_pool_t pool;
    mps_ap_t weak, exact;
    world_open(&w);
    OK(mps_fmt_create_A(&format, w.arena, &methods));
    OK(mps_pool_create(&pool, w.arena, mps_class_awl(), format, find_dependent));
    OK(mps_ap_create(&weak, pool, mps_rank_weak()));
    OK(mps_ap_create(&exact, pool, mps_rank_exact()));
    for (size_t length = 2; length <= LARGE; length += LARGE - 2) {
        node *values = w.roots[0] = make_node(exact, length, 0);
        node *keys = w.roots[1] = make_node(weak, length, (mps_word_t)values);
        size_t last = length - 1;
        set_ref(&w, keys, 0, make_node(w.ap, 0, 1));
        set_ref(&w, keys, last, w.roots[2] = make_node(w.ap, 0, 2));
        set_ref(&w, values, 0, make_node(w.ap, 0, 3));
        set_ref(&w, values, last, make_node(w.ap, 0, 4));
        force_minor(&w);
        CHECK(!keys->refs[0] && !values->refs[0]);
        CHECK(keys->refs[last] == w.roots[2] && values->refs[last]->value == 4);
        w.roots[2] = NULL;
        world_collect(&w);
        CHECK(!keys->refs[last] && !values->refs[last] && !exists(&w, 2) && !exists(&w, 3));
        world_collect(&w);
        CHECK(!exists(&w, 4));
    }
    OK(vmarena_verify(w.arena));
}

/* ---- Packed objects: a header, then bytes that may lie at any address ---- */

typedef struct packed {
    uint32_t size, is_forwarded;
    char *next;
} packed;

static size_t header_size;

static packed unpack(const void *reference) {
    packed fields;
    return memcpy(&fields, reference, sizeof fields), fields;
}

static mps_addr_t packed_skip(mps_addr_t reference) {
    return (char *)reference + unpack(reference).size;
}

static mps_res_t packed_scan(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    MPS_SCAN_BEGIN(ss) {
        for (; base < limit; base = packed_skip(base))
            OK(MPS_FIX12(ss, (char *)base + offsetof(packed, next)));
    }
    MPS_SCAN_END(ss);
    CHECK(base == limit);
    return MPS_RES_OK;
}

static void packed_forward(mps_addr_t from, mps_addr_t to) {
    memcpy(from, &(packed){unpack(from).size, 1, to}, sizeof(packed));
}

static mps_addr_t packed_is_forwarded(mps_addr_t reference) {
    return unpack(reference).is_forwarded ? unpack(reference).next : NULL;
}

static char *push_packed(mps_ap_t ap, size_t size, char *const *next) {
    mps_addr_t p;
    do {
        OK(mps_reserve(&p, ap, size));
        memset(p, (unsigned char)size, size);
        memcpy((char *)p + header_size, &(packed){(uint32_t)size, 0, *next}, sizeof(packed));
    } while (!mps_commit(ap, p, size));
    return (char *)p + header_size;
}

/* Grow a list among garbage, with one object pinned by its first byte and one by its last. */
static void check_packed(mps_pool_class_t kind, size_t alignment, size_t header) {
    enum { LENGTH = 90 };
    static char *list, *pins[2];
    char *pinned[2] = {NULL, NULL}, *nothing = list = pins[0] = pins[1] = NULL;
    mps_fmt_auto_header_s methods = {alignment,           packed_scan,         packed_skip,
                                     packed_forward,      packed_is_forwarded, NULL,
                                     header_size = header};
    mps_fmt_t format;
    annex tested;
    OK(mps_fmt_create_auto_header(&format, w.arena, &methods));
    tested.pool = make_pool(w.arena, kind, format);
    OK(mps_ap_create_k(&tested.ap, tested.pool, mps_args_none));
    mps_root_t root = make_table_root(w.arena, mps_rank_exact(), &list, 1);
    mps_root_t pinning = make_table_root(w.arena, mps_rank_ambig(), pins, 2);
    size_t total = 0;
    for (size_t i = 0; i < LENGTH; i++) {
        size_t size = header + sizeof(packed) + (i % 29 ? i * 7 % 300 : 40000);
        size = (size + alignment - 1) & ~(alignment - 1);
        list = push_packed(tested.ap, size, &list);
        total += size;
        char *extra = push_packed(tested.ap, size, &nothing);
        if (i == 3 || i == 4) {
            pinned[i - 3] = extra;
            pins[i - 3] = extra - header + (i - 3) * (size - 1);
            total += size;
        }
        if (i % 30 == 29)
            world_collect(&w);
    }
    OK(vmarena_verify(w.arena));
    CHECK(object_bytes(tested.pool) == total);
    CHECK(!packed_is_forwarded(pinned[0]) && !packed_is_forwarded(pinned[1]));
    size_t length = 0;
    for (char *link = list; link; link = unpack(link).next, length++) {
        size_t size = unpack(link).size;
        unsigned char *base = (unsigned char *)link - header;
        CHECK((mps_word_t)base % alignment == 0);
        for (size_t i = 0; i < size; i++)
            CHECK(i - header < sizeof(packed) || base[i] == (unsigned char)size);
    }
    CHECK(length == LENGTH);
    mps_root_destroy(root);
    mps_root_destroy(pinning);
    annex_close(tested);
    mps_fmt_destroy(format);
}

CASE(any_alignment_from_1_to_4096_is_kept) {
    world_open(&w);
    for (size_t alignment = 1; alignment <= 4096; alignment *= 2) {
        check_packed(mps_class_amc(), alignment, 0);
        check_packed(mps_class_ams(), alignment, 0);
    }
    world_close(&w);
}

CASE(references_point_past_an_in_band_header) {
    const size_t shapes[][2] = {{8, 8}, {8, 4}, {16, 24}, {1, 3}, {4, 300}};
    world_open(&w);
    for (size_t i = 0; i < COUNT(shapes); i++) {
        check_packed(mps_class_amc(), shapes[i][0], shapes[i][1]);
        check_packed(mps_class_awl(), shapes[i][0], shapes[i][1]);
    }
    world_close(&w);
}

/* ---- Reservations ---- */

CASE(one_reservation_may_hold_several_objects) {
    mps_pool_class_t kinds[] = {mps_class_amc(), mps_class_ams()};
    const size_t shapes[][2] = {
        {6, 1}, {6000, 1}, {6, LARGE}}; /* objects, and references in each */
    world_open(&w);
    for (size_t trial = 0; trial < COUNT(kinds) * COUNT(shapes); trial++) {
        annex tested = annex_open(&w, kinds[trial % 2], mps_rank_exact());
        size_t count = shapes[trial / 2][0], length = shapes[trial / 2][1];
        size_t each = sizeof(node) + length * sizeof(node *);
        mps_addr_t p;
        do {
            OK(mps_reserve(&p, tested.ap, count * each));
            for (size_t i = 0; i < count; i++) {
                node *object = (node *)((char *)p + i * each);
                node_init(object, length, i / 2 + 1);
                object->refs[0] = i >= 2 ? (node *)((char *)object - 2 * each) : NULL;
            }
        } while (!mps_commit(tested.ap, p, count * each));
        w.roots[0] = (node *)((char *)p + (count - 1) * each);
        force_minor(&w);
        world_collect(&w);
        CHECK(checked_length(w.roots[0]) == count / 2);
        CHECK(object_bytes(tested.pool) == count / 2 * each);

        node *young = make_node(w.ap, 1, w.roots[0]->refs[0]->value);
        set_ref(&w, young, 0, w.roots[0]->refs[0]->refs[0]);
        set_ref(&w, w.roots[0], 0, young);
        force_minor(&w);
        OK(vmarena_verify(w.arena));
        CHECK(checked_length(w.roots[0]) == count / 2);
        w.roots[0] = NULL;
        world_collect(&w);
        CHECK(object_bytes(tested.pool) == 0);
        annex_close(tested);
    }
    world_close(&w);
}

CASE(a_bad_reservation_is_refused_and_the_point_still_works) {
    mps_addr_t p;
    mps_res_t res;
    world_open(&w);
    REFUSED(mps_reserve(&p, w.ap, 12), MPS_RES_PARAM, "alignment");
    grow_list(&w, &w.roots[0], 10);
    REFUSED(mps_reserve(&p, w.ap, 0), MPS_RES_PARAM, "positive");
    REFUSED(mps_reserve(&p, w.ap, (size_t)-8), MPS_RES_RESOURCE, "more");
    REFUSED(mps_reserve(&p, w.ap, (size_t)1 << 50), MPS_RES_RESOURCE, "more");
    MPS_RESERVE_BLOCK(res, p, w.ap, 64); /* and never committed */
    OK(res);
    memset(p, 0xFF, 64);
    grow_list(&w, &w.roots[0], 10);
    world_collect(&w);
    CHECK(checked_length(w.roots[0]) == 20);
    world_close(&w);
}

CASE(allocation_patterns_nest) {
    mps_alloc_pattern_t ramp = mps_alloc_pattern_ramp(), all = mps_alloc_pattern_ramp_collect_all();
    world_open(&w);
    CHECK(mps_ap_alloc_pattern_end(w.ap, ramp) == MPS_RES_FAIL);
    OK(mps_ap_alloc_pattern_begin(w.ap, ramp));
    OK(mps_ap_alloc_pattern_begin(w.ap, all));
    OK(mps_ap_alloc_pattern_end(w.ap, all));
    OK(mps_ap_alloc_pattern_end(w.ap, ramp));
    OK(mps_ap_alloc_pattern_begin(w.ap, ramp));
    OK(mps_ap_alloc_pattern_reset(w.ap));
    CHECK(mps_ap_alloc_pattern_end(w.ap, ramp) == MPS_RES_FAIL);
    world_close(&w);
}

/* ---- Constructors ---- */

CASE(the_varargs_constructors_make_working_pools) {
    mps_fmt_B_s methods = {8,        node_scan, node_skip, NULL, node_forward, node_is_forwarded,
                           node_pad, NULL};
    mps_gen_param_s generations[] = {{150, 0.85}, {170, 0.45}};
    mps_fmt_t format;
    mps_chain_t chain;
    annex made[4];
    world_open(&w);
    OK(mps_fmt_create_B(&format, w.arena, &methods));
    OK(mps_chain_create(&chain, w.arena, COUNT(generations), generations));
    OK(mps_pool_create(&made[0].pool, w.arena, mps_class_amc(), format, chain));
    OK(mps_pool_create(&made[1].pool, w.arena, mps_class_amcz(), format, chain));
    OK(mps_pool_create(&made[2].pool, w.arena, mps_class_ams(), format, chain, 1));
    OK(mps_pool_create(&made[3].pool, w.arena, mps_class_lo(), format));
    for (size_t i = 0; i < COUNT(made); i++) {
        OK(i == 2 ? mps_ap_create(&made[i].ap, made[i].pool, mps_rank_exact())
                  : mps_ap_create(&made[i].ap, made[i].pool));
        node *before = w.roots[0] = make_node(made[i].ap, 0, i);
        world_collect(&w);
        CHECK(w.roots[0]->value == i && (w.roots[0] != before) == (i < 2));
        w.roots[0] = NULL;
        annex_close(made[i]);
    }
    mps_chain_destroy(chain);
    mps_fmt_destroy(format);
    world_close(&w);
}

CASE(a_bad_format_chain_pool_or_point_is_refused_with_the_reason) {
    static world other;
    mps_fmt_fixed_s fixed = {8, node_scan, node_forward, node_is_forwarded, node_pad};
    mps_gen_param_s generation = {150, 1.5};
    mps_fmt_t format;
    mps_chain_t chain;
    mps_pool_t pool;
    mps_addr_t p;
    mps_ap_t ap;
    world_open(&w);
    world_open(&other);
    OK(mps_fmt_create_fixed(&format, w.arena, &fixed));
    REFUSED(mps_pool_create(&pool, w.arena, mps_class_lo(), format), MPS_RES_PARAM, "needs skip");
    fixed.align = 24;
    REFUSED(mps_fmt_create_fixed(&format, w.arena, &fixed), MPS_RES_PARAM, "power of two");
    REFUSED(mps_chain_create(&chain, w.arena, 1, &generation), MPS_RES_PARAM, "mortality");
    REFUSED(mps_chain_create(&chain, w.arena, 0, &generation), MPS_RES_PARAM, "at least one");
    REFUSED(mps_pool_create_k(&pool, w.arena, mps_class_amc(), mps_args_none), MPS_RES_PARAM,
            "MPS_KEY_FORMAT");
    REFUSED(mps_pool_create_k(&pool, w.arena, NULL, mps_args_none), MPS_RES_PARAM, "pool class");
    REFUSED(mps_pool_create(&pool, w.arena, mps_class_lo(), other.format), MPS_RES_PARAM,
            "another arena");
    REFUSED(mps_ap_create(&ap, make_pool(w.arena, mps_class_ams(), w.format), mps_rank_weak()),
            MPS_RES_PARAM, "weak references");
    REFUSED(mps_alloc(&p, w.pool, 16), MPS_RES_PARAM, "manual pool");
}
