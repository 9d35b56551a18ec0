/* The function tables that clients call. */
#include "control/plan.h"
#include "misuse.h"
#include "python/allocation.h"
#include "python/asking.h"
#include "python/calls.h"
#include "python/clients.h"
#include "python/handles.h"
#include "python/payloads.h"
#include "python/steward.h"
#include "trace/areas.h"
#include "trace/location.h"
#include "trace/register.h"
#include "trace/watches.h"

static mps_res_t finalize(vm_arena *arena, mps_addr_t *reference) {
    arena_check(arena, "mps_finalize");
    mps_res_t res = reference ? MPS_RES_OK : refuse_for("the pointer to the reference is NULL");
    for (size_t need; res == MPS_RES_OK && (need = vm_finalize(arena, reference));)
        res = need == WATCH_REFUSED
                  ? refuse_for(
                        "only an object in one of this arena's automatic pools can be finalized")
                  : ask_for_supply(arena, need, NULL, sizeof(vm_message), NULL);
    return res;
}

static void message_enable(vm_arena *arena, mps_message_type_t type, mps_bool_t enabled) {
    for (size_t need; (need = vm_message_enable(arena, type, enabled));)
        if (ask_for_supply(arena, need, NULL, sizeof(vm_message), NULL) != MPS_RES_OK)
            return;
}

static mps_word_t collections(vm_arena *arena) {
    arena_check(arena, "mps_collections");
    if (!arena_lock_unless_closed(arena))
        return arena->figures.flips;
    size_t flips = arena->figures.flips;
    arena_unlock(arena);
    return flips;
}

static mps_bool_t has_addr(vm_arena *arena, mps_addr_t address) {
    arena_check(arena, "mps_arena_has_addr");
    return vmk_space_at(arena, address, (void *)((uintptr_t)address + 1)) != NULL;
}

static mps_pool_t addr_pool(vm_arena *arena, mps_addr_t address) {
    arena_check(arena, "mps_addr_pool");
    vm_space *space = vmk_space_at(arena, address, (void *)((uintptr_t)address + 1));
    return space ? space->pool : NULL;
}

static mps_bool_t busy(vm_arena *arena) {
    arena_check(arena, "mps_arena_busy");
    return arena->is_locked || python_is_busy();
}

/* If the lock is held, the manual has it that the caller holds it and will not go on. */
static void postmortem(vm_arena *arena) {
    arena_check(arena, "mps_arena_postmortem");
    arena->figures.state = larger(arena->figures.state, VMK_CLAMPED);
    if (arena->is_locked) {
        arena->is_stopped = false;
        arena_unlock(arena);
    }
}

static mps_res_t attach(vm_arena *arena) {
    const mps_word_t words[] = {(mps_word_t)arena};
    return register_attach(arena) ? MPS_RES_OK : (mps_res_t)cold("vmarena_attach", words, 1);
}

static void *handle_type(void) {
    return python.handle_type;
}

static mps_addr_t unwrap(vm_arena *arena, const void *layout, void *handle) {
    bool is_exact = layout && type_of(handle) == ((const vm_shape *)layout)->type;
    return is_exact || is_instance(handle, python.handle_type) ? vmk_unwrap(arena, layout, handle)
                                                               : NULL;
}

static vm_arena *handle_arena(void *handle) {
    vm_lane *lane = is_instance(handle, python.handle_type) ? handle_in(handle)->pin.lane : NULL;
    return lane ? lane->arena : NULL;
}

static mps_addr_t hold(vm_arena *arena, void *payload) {
    mps_addr_t box;
    return vmk_hold(arena, payload, &box) ? box : NULL;
}

/* ---- For silent clients: whatever takes or gives an address first ends the arena's trust ---- */

static mps_res_t silent_ap_fill(mps_addr_t *result, mps_ap_t ap, size_t size) {
    vm_point *point = point_behind(ap);
    if (point)
        arena_distrust(point->space->arena);
    return ap_fill(result, ap, size);
}

static mps_res_t silent_alloc(mps_addr_t *result, mps_pool_t pool, size_t size) {
    if (pool && pool->signature == VMK_SPACE_SIGNATURE)
        arena_distrust(pool->arena);
    return pool_alloc(result, pool, size);
}

static void silent_written(vm_arena *arena, void *slot) {
    require(arena, "vmarena_written", "the arena is NULL");
    arena_distrust(arena);
    vm_written(arena, slot);
}

static mps_pool_t silent_addr_pool(vm_arena *arena, mps_addr_t address) {
    arena_distrust(arena);
    return addr_pool(arena, address);
}

static mps_res_t silent_finalize(vm_arena *arena, mps_addr_t *reference) {
    arena_distrust(arena);
    return finalize(arena, reference);
}

static void silent_message_read(void *word, vm_arena *arena, mps_message_t message, int part) {
    arena_distrust(arena);
    vm_message_read(word, arena, message, part);
}

static mps_res_t silent_attach(vm_arena *arena) {
    arena_distrust(arena);
    return attach(arena);
}

static void *silent_wrap(void *type, vm_arena *arena, mps_addr_t object) {
    arena_distrust(arena);
    return handle_wrap(type, arena, object);
}

/* The handle pins the object meanwhile. */
static mps_addr_t silent_unwrap(vm_arena *arena, const void *layout, void *handle) {
    mps_addr_t object = unwrap(arena, layout, handle);
    if (object)
        arena_distrust(handle_in(handle)->pin.lane->arena);
    return object;
}

static vm_arena *silent_handle_arena(void *handle) {
    vm_arena *arena = handle_arena(handle);
    arena_distrust(arena);
    return arena;
}

static mps_addr_t silent_hold(vm_arena *arena, void *payload) {
    arena_distrust(arena);
    return hold(arena, payload);
}

static void *silent_held(vm_arena *arena, mps_addr_t box) {
    arena_distrust(arena);
    return payload_held(arena, box);
}

/* Called again in the child of a fork, and if Python is started again. */
void vmk_connect(const vm_python *connection) {
    steward_reset();
    python_connect(connection);
}

/* The entries that give a client nothing to store through. */
#define COMMON_ENTRIES                                                                            \
    .version = VMARENA_API_VERSION, .ap_trip = ap_trip, .release = pool_free,                     \
    .scan_area = vm_scan_area, .scan_area_masked = vm_scan_area_masked,                           \
    .scan_area_tagged = vm_scan_area_tagged,                                                      \
    .scan_area_tagged_or_zero = vm_scan_area_tagged_or_zero, .collections = collections,          \
    .has_addr = has_addr, .ld_add = vm_ld_add, .ld_merge = vm_ld_merge,                           \
    .ld_isstale = vm_ld_isstale, .definalize = vm_definalize, .message_enable = message_enable,   \
    .message_peek = vm_message_peek, .message_get = vm_message_get,                               \
    .message_discard = vm_message_discard, .detach = register_detach, .handle_type = handle_type, \
    .reporting = &reporting, .ap_commit = ap_commit, .frame_push = ap_push_frame,                 \
    .frame_pop = ap_pop_frame, .busy = busy, .postmortem = postmortem, .now = vm_clock,           \
    .container = client_container

const vmarena_table_s *vmk_table(void) {
    static const vmarena_table_s reporting = {
        COMMON_ENTRIES,        .cold = cold,
        .ap_fill = ap_fill,    .alloc = pool_alloc,
        .written = vm_written, .addr_pool = addr_pool,
        .finalize = finalize,  .message_read = vm_message_read,
        .attach = attach,      .wrap = handle_wrap,
        .unwrap = unwrap,      .handle_arena = handle_arena,
        .hold = hold,          .held = payload_held,
    };
    static const vmarena_table_s silent = {
        COMMON_ENTRIES,
        .cold = silent_cold,
        .ap_fill = silent_ap_fill,
        .alloc = silent_alloc,
        .written = silent_written,
        .addr_pool = silent_addr_pool,
        .finalize = silent_finalize,
        .message_read = silent_message_read,
        .attach = silent_attach,
        .wrap = silent_wrap,
        .unwrap = silent_unwrap,
        .handle_arena = silent_handle_arena,
        .hold = silent_hold,
        .held = silent_held,
    };
    return &silent;
}
