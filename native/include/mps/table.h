/* The function table. A release may add entries at the end, or new cold calls, and then raises
 * VMARENA_API_VERSION; it never changes or removes one. */
#ifndef VMARENA_MPS_TABLE_H
#define VMARENA_MPS_TABLE_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "home.h"

VMARENA_BEGIN_

#define VMARENA_API_VERSION 3

/* A number or an address; or else a text, which is null if `text` is. */
typedef struct vmarena_item_s_ {
    uint64_t bits;
    const char *text;
    size_t length;
} vmarena_item_s_;

typedef struct vmarena_table_s {
    size_t version;

    /* The cold half: run the function of this name on these words, most often in Python. */
    mps_word_t (*cold)(const char *name, const mps_word_t *words, size_t count);

    /* The hot half. */
    mps_res_t (*ap_fill)(mps_addr_t *p_o, mps_ap_t ap, size_t size);
    mps_bool_t (*ap_trip)(mps_ap_t ap);
    mps_res_t (*alloc)(mps_addr_t *p_o, mps_pool_t pool, size_t size);
    void (*release)(mps_pool_t pool, mps_addr_t addr, size_t size);
    void (*written)(mps_arena_t arena, void *slot);
    mps_area_scan_t scan_area, scan_area_masked, scan_area_tagged, scan_area_tagged_or_zero;
    mps_word_t (*collections)(mps_arena_t arena);
    mps_bool_t (*has_addr)(mps_arena_t arena, mps_addr_t addr);
    mps_pool_t (*addr_pool)(mps_arena_t arena, mps_addr_t addr);
    void (*ld_add)(mps_ld_t ld, mps_arena_t arena, mps_addr_t addr);
    void (*ld_merge)(mps_ld_t into, mps_ld_t from);
    mps_bool_t (*ld_isstale)(mps_ld_t ld, mps_arena_t arena);
    mps_res_t (*finalize)(mps_arena_t arena, mps_addr_t *ref_p);
    mps_res_t (*definalize)(mps_arena_t arena, mps_addr_t *ref_p);
    void (*message_enable)(mps_arena_t arena, mps_message_type_t type, mps_bool_t enabled);
    mps_bool_t (*message_peek)(mps_message_type_t *type_o, mps_arena_t arena);
    mps_bool_t (*message_get)(mps_message_t *message_o, mps_arena_t arena, mps_message_type_t type);
    void (*message_read)(void *word_o, mps_arena_t arena, mps_message_t message, int part);
    void (*message_discard)(mps_arena_t arena, mps_message_t message);

    /* From version 2. Those that take or give a Python object need the GIL, and do the usual case
     * only: NULL with no exception leaves the call to Python. */
    mps_res_t (*attach)(mps_arena_t arena);
    void (*detach)(mps_arena_t arena);
    void *(*handle_type)(void);
    void *(*wrap)(void *type, mps_arena_t arena, mps_addr_t object);
    mps_addr_t (*unwrap)(mps_arena_t arena, const void *layout, void *handle);
    mps_arena_t (*handle_arena)(void *handle);
    mps_addr_t (*hold)(mps_arena_t arena, void *object);
    void *(*held)(mps_arena_t arena, mps_addr_t box);

    /* The same functions, for a client that reports its stores. */
    const struct vmarena_table_s *reporting;

    mps_bool_t (*ap_commit)(mps_ap_t ap, mps_addr_t p, size_t size); /* ap_trip, with checks */
    mps_res_t (*frame_push)(mps_frame_t *frame_o, mps_ap_t ap);
    mps_res_t (*frame_pop)(mps_ap_t ap, mps_frame_t frame);

    /* These take no lock, so a signal handler or a debugger may call them. */
    mps_bool_t (*busy)(mps_arena_t arena);
    void (*postmortem)(mps_arena_t arena);
    mps_clock_t (*now)(void);

    /* From version 3, for vmarena_containers.h. */
    mps_res_t (*container)(mps_arena_t arena, int operation, void *self, vmarena_item_s_ *key,
                           vmarena_item_s_ *value);
} vmarena_table_s;

/* The parts of a message. */
enum {
    VMARENA_PART_TYPE_,
    VMARENA_PART_CLOCK_,
    VMARENA_PART_REF_,
    VMARENA_PART_WHY_,
    VMARENA_PART_LIVE_,
    VMARENA_PART_CONDEMNED_,
    VMARENA_PART_NOT_CONDEMNED_
};

/* The operations on containers. A list's key is an index. */
enum {
    VMARENA_APPEND_,
    VMARENA_SET_,
    VMARENA_RESIZE_,
    VMARENA_GET_,
    VMARENA_PUT_,
    VMARENA_REMOVE_,
    VMARENA_COUNT_,
    VMARENA_NEXT_,
    VMARENA_CLEAR_,
    VMARENA_INTERN_
};

/* Set by import_vmarena(), by `vmarena run`, or by an executable's first call. */
VMARENA_SHARED_ const vmarena_table_s *vmarena_table_ = NULL;

/* VMARENA_REPORTS_WRITES, defined before the headers, is a source file's promise to call
 * vmarena_written, or a generated setter, for each reference that it stores in a committed object.
 * Any other file is silent. Pointers pass from file to file unseen, so one silent file makes its
 * whole module silent, where the compiler has a way to say so. */
VMARENA_SHARED_ int vmarena_has_silent_file_ = 0;

#ifdef VMARENA_REPORTS_WRITES
#define VMARENA_REPORTS_ (!vmarena_has_silent_file_)
#else
#define VMARENA_REPORTS_ 0
#if defined(__GNUC__) || defined(__clang__)
static __attribute__((constructor)) void vmarena_note_silent_file_(void) {
    vmarena_has_silent_file_ = 1;
}
#endif
#endif

static inline const vmarena_table_s *vmarena_own_table_(void) {
    return VMARENA_REPORTS_ ? vmarena_table_->reporting : vmarena_table_;
}

/* False if this is an executable whose Python cannot be started. */
static inline mps_bool_t vmarena_connect_(void) {
    if (!vmarena_table_)
        vmarena_table_ = vmarena_start_(VMARENA_API_VERSION);
    return vmarena_table_ != NULL;
}

static inline const vmarena_table_s *vmarena_api_(void) {
    if (!vmarena_connect_())
        abort();
    return vmarena_own_table_();
}

/* The whole body of a cold function, which Python finds by that function's name. */
#define VMARENA_W_(value) ((mps_word_t)(value))
#define VMARENA_CALL_(words) vmarena_api_()->cold(__func__, words, sizeof words / sizeof words[0])
#define VMARENA_COLD_(type, ...)               \
    const mps_word_t words_[] = {__VA_ARGS__}; \
    return (type)VMARENA_CALL_(words_)
#define VMARENA_COLD_VOID_(...)                \
    const mps_word_t words_[] = {__VA_ARGS__}; \
    (void)VMARENA_CALL_(words_)

/* The same for a function that may be a program's first, and so has something to return if Python
 * cannot be started. */
#define VMARENA_COLD_OR_(failure, type, ...)   \
    const mps_word_t words_[] = {__VA_ARGS__}; \
    return vmarena_connect_() ? (type)VMARENA_CALL_(words_) : (type)(failure)

/* Tell the assertion handler, and stop the program. */
static inline void vmarena_misuse_(const char *call, const char *reason) {
    VMARENA_COLD_VOID_(VMARENA_W_(call), VMARENA_W_(reason));
    abort();
}

/* Why this thread's latest failed call failed, in English. Valid until its next one. */
static inline const char *vmarena_last_error(void) {
    return vmarena_connect_() ? (const char *)vmarena_api_()->cold(__func__, NULL, 0)
                              : vmarena_start_error_;
}

VMARENA_END_
#endif
