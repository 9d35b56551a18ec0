/* One operation on an object that neither moves nor dies meanwhile.
 *
 * An operation is a loop of attempts, each under one hold of a lane, so that no pause falls within
 * it. An attempt changes what the program can see only in its last step, which cannot fail. An
 * earlier step that returns false or NULL has unlocked the lane, and has either got what it lacked
 * or failed the access. So the caller just goes round again:
 *
 *     while (access_lock(access, true)) {
 *         if (!step(access))
 *             continue;
 *         ...
 *         return access_done(access);
 *     }
 *     return false;
 */
#pragma once

#include "objects/seam.h"
#include "trace/pins.h"

/* Something to store or to look for. Whoever supplies it keeps in place what it refers to. */
typedef struct vm_value {
    uint64_t bits;    /* a number; or the address of a target or a box; or 0 with a text */
    const char *text; /* NULL for a null reference */
    size_t length;
    const vm_pin *pin;    /* of the target's handle, if it has one */
    void *source, *owned; /* Python's: the object that it borrows from, and one to let go of */
} vm_value;

/* Does what an allocation needs, with nothing locked. */
typedef mps_res_t vm_supplier(vm_arena *arena, size_t need, size_t rank, size_t size);

typedef struct vm_access {
    vm_lane *lane;
    const vm_shape *shape;
    void *object;
    const vm_pin *pin; /* of its handle; NULL if an attached thread's stack keeps it */
    vm_supplier *supply;
    mps_res_t (*discard)(vm_arena *arena, void *base, size_t size); /* may be NULL */
    mps_res_t res;
    size_t refused;     /* the least size for which there has been no room, or 0, */
    mps_res_t refusal;  /* and the result that said so */
    bool wants_arena;   /* locked along with the lane, as a refill needs */
    bool is_closed;     /* which is why it failed, */
    const vm_pin *gone; /* and this handle's object has gone */
    vm_pin *kept;       /* a value's text, cell or box, which has to outlast an attempt */
} vm_access;

typedef struct vm_array {
    const vm_shape *shape;
    size_t length;
    char items[];
} vm_array;

static inline bool is_number(const vm_field *field) {
    return field->kind < VMK_REFERENCE;
}

static inline bool is_text(const vm_field *field) {
    return field->kind == VMK_STR || field->kind == VMK_BYTES;
}

/* A container that can change its size always has the same lane, which is thus its lock too. */
static inline vm_lane *lane_of(vm_arena *arena, const vm_shape *shape, const void *object) {
    if (!arena->lane_mask || shape->form < VMK_LIST)
        return lane_for(arena);
    return arena->lanes + ((uintptr_t)object * 0x9E3779B97F4A7C15u >> 40 & arena->lane_mask);
}

bool access_recover(vm_access *access);

/* False, with nothing locked, once the access has failed. */
static inline bool access_lock(vm_access *access, bool stores_references) {
    vm_arena *arena = access->lane->arena;
    if (UNLIKELY(access->res))
        return false;
    if (access->wants_arena || (stores_references && arena->tracker == VMK_TRACKER_CARDS))
        lane_lock_with_arena(access->lane);
    else
        lane_lock(access->lane);
    bool is_there = access->pin ? !pin_is_gone(access->pin) : arena->signature == ARENA_SIGNATURE;
    return LIKELY(is_there && !arena->has_dangling) || access_recover(access);
}

static inline bool access_done(vm_access *access) {
    lane_unlock(access->lane);
    return true;
}

/* ---- Steps ---- */

bool access_fail(vm_access *access, mps_res_t res);

/* Room for an object, which the caller fills in and then commits with lane_commit. */
void *access_reserve(vm_access *access, size_t rank, size_t size);

/* An array that begins with `size` bytes from `items`. Any other references in it are null. */
vm_array *access_new_array(vm_access *access, const vm_shape *shape, size_t length,
                           const void *items, size_t size);

/* A container has just let go of this array, if any, and no view of it is out. A large one would
 * stay in RAM until the next major, so its pages are discarded now, after which it reads as zeros.
 */
bool access_drop(vm_access *access, vm_array *array);

bool access_make_part(vm_access *access, const vm_field *field, const vm_value *value,
                      uint64_t *word);

/* The word to store for a value: itself, or else the address of a new text or cell. */
static inline bool access_word(vm_access *access, const vm_field *field, const vm_value *value,
                               uint64_t *word) {
    *word = value->bits;
    bool is_plain = is_number(field) ||
                    (field->kind == VMK_REFERENCE && !(value->pin && pin_is_gone(value->pin)));
    return is_plain || access_make_part(access, field, value, word);
}

/* Pin a part until access_let_go, which is called with nothing locked. */
bool access_keep(vm_access *access, void *part);
void access_let_go(vm_access *access);

/* ---- Under the lane. These cannot fail. ---- */

static inline uint64_t word_read(const volatile void *slot, size_t size) {
    return size == 8   ? *(const volatile uint64_t *)slot
           : size == 4 ? *(const volatile uint32_t *)slot
           : size == 2 ? *(const volatile uint16_t *)slot
                       : *(const volatile uint8_t *)slot;
}

static inline void word_write(void *slot, size_t size, uint64_t word) {
    if (size == 8)
        *(volatile uint64_t *)slot = word;
    else if (size == 4)
        *(volatile uint32_t *)slot = (uint32_t)word;
    else if (size == 2)
        *(volatile uint16_t *)slot = (uint16_t)word;
    else
        *(volatile uint8_t *)slot = (uint8_t)word;
}

static inline void access_store(vm_access *access, const vm_field *field, void *slot,
                                uint64_t word) {
    if (is_number(field))
        word_write(slot, field->size, word);
    else
        lane_store(access->lane, slot, (void *)(uintptr_t)word);
}

/* Tell the collector of items that have been moved or copied to here all at once. */
void access_report(vm_access *access, const vm_field *field, char *items, size_t count);
