/* A small client for the C tests: one format, an arena set up as most programs would, and a way
 * to name cases. A program runs the case that its first argument names. */
#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mps.h"
#include "mpsavm.h"
#include "mpscamc.h"

#define NOINLINE __attribute__((noinline))

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", __FILE__, __LINE__, #condition, \
                    vmarena_last_error());                                                         \
            fflush(NULL);                                                                          \
            _Exit(1);                                                                              \
        }                                                                                          \
    } while (0)
#define OK(call) CHECK((call) == MPS_RES_OK)

/* ---- Objects: a header, a value and some references ---- */

enum { NODE = 1, FORWARDED = 2, KIND_BITS = 2 };

typedef struct node {
    mps_word_t header; /* the size in bytes above the kind */
    mps_word_t value;  /* or the new address */
    struct node *refs[];
} node;

static inline size_t node_size(const node *object) {
    return object->header >> KIND_BITS;
}

static inline size_t node_length(const node *object) {
    return (node_size(object) - sizeof(node)) / sizeof(node *);
}

static inline mps_addr_t node_skip(mps_addr_t object) {
    return (char *)object + node_size(object);
}

static inline mps_res_t node_scan(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    MPS_SCAN_BEGIN(ss) {
        for (node *object = base; (mps_addr_t)object < limit; object = node_skip(object)) {
            for (size_t i = 0; object->header & NODE && i < node_length(object); i++) {
                mps_addr_t ref = object->refs[i];
                mps_res_t res = MPS_FIX12(ss, &ref);
                if (res != MPS_RES_OK)
                    return res;
                object->refs[i] = ref;
            }
        }
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

static inline void node_forward(mps_addr_t from, mps_addr_t to) {
    node *object = from;
    object->header = node_size(object) << KIND_BITS | FORWARDED;
    object->value = (mps_word_t)to;
}

static inline mps_addr_t node_is_forwarded(mps_addr_t address) {
    node *object = address;
    return object->header & FORWARDED ? (mps_addr_t)object->value : NULL;
}

static inline void node_pad(mps_addr_t address, size_t size) {
    *(mps_word_t *)address = size << KIND_BITS;
}

static inline void node_init(node *object, size_t length, mps_word_t value) {
    object->header = (sizeof(node) + length * sizeof(node *)) << KIND_BITS | NODE;
    object->value = value;
    memset(object->refs, 0, length * sizeof(node *));
}

/* A node whose references are null. */
static inline mps_res_t try_node(node **result, mps_ap_t ap, size_t length, mps_word_t value) {
    size_t size = sizeof(node) + length * sizeof(node *);
    mps_addr_t p;
    do {
        mps_res_t res = mps_reserve(&p, ap, size);
        if (res != MPS_RES_OK)
            return res;
        node_init(p, length, value);
    } while (!mps_commit(ap, p, size));
    *result = p;
    return MPS_RES_OK;
}

static inline node *make_node(mps_ap_t ap, size_t length, mps_word_t value) {
    node *object = NULL;
    OK(try_node(&object, ap, length, value));
    return object;
}

/* Make this many bytes of garbage. */
static inline void churn(mps_ap_t ap, size_t bytes) {
    for (size_t i = 0; i < bytes / 32; i++)
        make_node(ap, 2, 0);
}

/* ---- An arena with an AMC pool and some exact roots. No thread is registered. ---- */

enum { WORLD_ROOTS = 16 };

typedef struct world {
    mps_arena_t arena;
    mps_fmt_t format;
    mps_pool_t pool;
    mps_ap_t ap;
    mps_root_t root;
    node *roots[WORLD_ROOTS];
} world;

static inline mps_fmt_t make_format(mps_arena_t arena) {
    mps_fmt_t format = NULL;
    MPS_ARGS_BEGIN(args) {
        MPS_ARGS_ADD(args, MPS_KEY_FMT_SCAN, node_scan);
        MPS_ARGS_ADD(args, MPS_KEY_FMT_SKIP, node_skip);
        MPS_ARGS_ADD(args, MPS_KEY_FMT_FWD, node_forward);
        MPS_ARGS_ADD(args, MPS_KEY_FMT_ISFWD, node_is_forwarded);
        MPS_ARGS_ADD(args, MPS_KEY_FMT_PAD, node_pad);
        OK(mps_fmt_create_k(&format, arena, args));
    }
    MPS_ARGS_END(args);
    return format;
}

static inline mps_pool_t make_pool(mps_arena_t arena, mps_pool_class_t kind, mps_fmt_t format) {
    mps_pool_t pool = NULL;
    MPS_ARGS_BEGIN(args) {
        MPS_ARGS_ADD(args, MPS_KEY_FORMAT, format);
        OK(mps_pool_create_k(&pool, arena, kind, args));
    }
    MPS_ARGS_END(args);
    return pool;
}

static inline void world_open_in(world *w, mps_arena_t arena) {
    memset(w, 0, sizeof *w);
    w->arena = arena;
    w->format = make_format(arena);
    w->pool = make_pool(arena, mps_class_amc(), w->format);
    OK(mps_ap_create_k(&w->ap, w->pool, mps_args_none));
    OK(mps_root_create_area(&w->root, arena, mps_rank_exact(), 0, w->roots, w->roots + WORLD_ROOTS,
                            mps_scan_area, NULL));
}

static inline void world_open(world *w) {
    mps_arena_t arena = NULL;
    OK(mps_arena_create_k(&arena, mps_arena_class_vm(), mps_args_none));
    world_open_in(w, arena);
}

/* A full collection that leaves the arena unclamped. */
static inline void world_collect(world *w) {
    OK(mps_arena_collect(w->arena));
    mps_arena_release(w->arena);
}

static inline void world_close(world *w) {
    OK(vmarena_verify(w->arena));
    mps_root_destroy(w->root);
    mps_ap_destroy(w->ap);
    mps_pool_destroy(w->pool);
    mps_fmt_destroy(w->format);
    mps_arena_destroy(w->arena);
}

/* ---- Cases. tests/support/programs.py finds them by these words. ---- */

typedef struct test_case {
    const char *name;
    void (*run)(void);
    struct test_case *next;
} test_case;

static test_case *test_cases;
static char **case_arguments; /* those after the case's name */

#define CASE(name)                                              \
    static void name(void);                                     \
    __attribute__((constructor)) static void add_##name(void) { \
        static test_case entry = {#name, name, NULL};           \
        entry.next = test_cases;                                \
        test_cases = &entry;                                    \
    }                                                           \
    static void name(void)

/* A case that is expected to stop the program. */
#define FATAL_CASE(name) CASE(name)

int main(int argc, char **argv) {
    for (test_case *entry = test_cases; entry && argc > 1; entry = entry->next) {
        if (strcmp(entry->name, argv[1]) == 0) {
            case_arguments = argv + 2;
            entry->run();
            return 0;
        }
    }
    fprintf(stderr, "no such case\n");
    return 2;
}

#endif
