#include "python/clients.h"
#include "control/pause.h"
#include "misuse.h"
#include "objects/lists.h"
#include "objects/tables.h"
#include "python/asking.h"

/* ---- Allocating ---- */

typedef struct shortage {
    vm_arena *arena;
    size_t need, rank, size;
} shortage;

/* A pause could not be made under the lane, but most often it needs no Python. */
static intptr_t supply_in(void *closure, const os_context *context) {
    const shortage *lack = closure;
    vm_arena *arena = lack->arena;
    size_t need = lack->need;
    if (need == VMK_NEEDS_PAUSE && arena_lock_if_open(arena)) {
        need = may_flip(arena) ? pause_for_allocation(arena, context) : VMK_NEEDS_NOTHING;
        arena_unlock(arena);
    }
    return need ? ask_for_supply(arena, need, arena->struct_spaces[lack->rank], lack->size, context)
                : MPS_RES_OK;
}

static mps_res_t supply(vm_arena *arena, size_t need, size_t rank, size_t size) {
    return (mps_res_t)os_with_context(supply_in, &(shortage){arena, need, rank, size});
}

/* ---- Operations. What they give is stored on the caller's stack before the lane is unlocked. ----
 */

static vm_value value_from(const vmarena_item_s_ *item) {
    return item ? (vm_value){.bits = item->bits, .text = item->text, .length = item->length}
                : (vm_value){0};
}

static uint64_t word_in(const vm_table *table, size_t column, size_t entry) {
    const vm_field *field = &table->shape->fields[column];
    uint64_t word = word_read(tables_slot(table, column, entry), field->size);
    return word && field->kind == VMK_WEAKLY ? ((const uint64_t *)(uintptr_t)word)[1] : word;
}

static bool resize(vm_access *access, size_t wanted) {
    while (access_lock(access, true)) {
        size_t length = lists_length(access->shape, access->object), kept = smaller(length, wanted);
        if (lists_replace(access, kept, length, NULL, wanted - kept))
            return lists_done(access);
    }
    return false;
}

static bool intern(vm_access *access, void *like, vmarena_item_s_ *result) {
    for (size_t entry; access_lock(access, true);) {
        if (tables_intern(access, like, true, &entry)) {
            result->bits = word_in(access->object, 0, entry);
            return access_done(access);
        }
    }
    return false;
}

/* Under the lane: those that never allocate. VMARENA_NEXT_ has its position as the key's length. */
static bool inspect(vm_access *access, int operation, vmarena_item_s_ *key,
                    vmarena_item_s_ *value) {
    vm_table *table = access->object;
    if (operation == VMARENA_CLEAR_) {
        tables_clear(table);
        return true;
    }
    if (operation == VMARENA_COUNT_) {
        value->bits = tables_count(access);
        return true;
    }
    vm_value wanted = value_from(key);
    size_t entry = operation == VMARENA_NEXT_ ? tables_next(access, key->length, false)
                                              : tables_find(access, &(vm_key){.values = &wanted});
    if (entry == NO_ENTRY)
        return false;
    *key = (vmarena_item_s_){word_in(table, 0, entry), NULL, entry + 1};
    if (value)
        value->bits = word_in(table, access->shape->field_count - 1, entry);
    if (operation == VMARENA_REMOVE_)
        tables_remove(table, entry);
    return true;
}

static bool perform(vm_access *access, int operation, vmarena_item_s_ *key,
                    vmarena_item_s_ *value) {
    const vm_value wanted = value_from(key), given = value_from(value);
    switch (operation) {
    case VMARENA_APPEND_:
        return lists_insert(access, PTRDIFF_MAX, &given);
    case VMARENA_SET_:
        return lists_set(access, (ptrdiff_t)smaller(key->bits, PTRDIFF_MAX), &given);
    case VMARENA_RESIZE_:
        return resize(access, key->bits);
    case VMARENA_PUT_:
        return tables_put(access, &(vm_key){.values = &wanted}, &given, true);
    case VMARENA_INTERN_:
        return intern(access, (void *)(uintptr_t)key->bits, value);
    default:
        if (!access_lock(access, false))
            return false;
        bool is_there = inspect(access, operation, key, value);
        return access_done(access) && is_there;
    }
}

static bool suits(const vm_shape *shape, int operation) {
    return operation <= VMARENA_RESIZE_   ? shape->form == VMK_LIST
           : operation <= VMARENA_REMOVE_ ? shape->form == VMK_DICT
           : operation <= VMARENA_CLEAR_  ? shape->form >= VMK_DICT
                                          : shape->form == VMK_UNIQUE;
}

/* A binding keeps a closed arena's memory, but not its shapes. */
mps_res_t client_container(vm_arena *arena, int operation, void *self, vmarena_item_s_ *key,
                           vmarena_item_s_ *value) {
    static const char CALL[] = "a call on a list, a dict or a unique table";
    arena_check(arena, CALL);
    require(self, CALL, "the container is NULL");
    if (arena->signature != ARENA_SIGNATURE)
        return (mps_res_t)cold("report_closed", NULL, 0);
    const vm_shape *shape = *(const vm_shape **)self;
    require(!((uintptr_t)shape & 1) && suits(shape, operation), CALL,
            "the object is of another type, or has moved: is this thread attached?");
    vm_access access = {
        .lane = lane_of(arena, shape, self), .shape = shape, .object = self, .supply = supply};
    bool is_done = perform(&access, operation, key, value);
    if (access.kept)
        access_let_go(&access);
    if (access.is_closed)
        return (mps_res_t)cold("report_closed", NULL, 0);
    if (is_done || access.res)
        return access.res;
    return operation == VMARENA_SET_ ? refuse_for("the index is out of range") : MPS_RES_FAIL;
}
