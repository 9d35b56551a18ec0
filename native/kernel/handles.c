/* What Python's handles do. Each is one step under the lock that ends with its result pinned, so
 * the calling thread need not be registered. The arena may have been closed meanwhile. */
#include "kernel.h"

void vmk_adopt_structs(vm_arena *arena, vm_point *point) {
    arena_lock(arena);
    arena->struct_points[point->space->rank] = point;
    arena_unlock(arena);
}

/* An object that begins with `head` and goes on with `rest`, or with zeros. */
static size_t make(vm_pin *pin, size_t size, const void *head, size_t head_size, const void *rest,
                   size_t rest_size) {
    vm_arena *arena = pin->segment->arena;
    if (!arena_lock_if_open(arena))
        return VMK_NEEDS_BUDGET;
    vm_point *point = arena->struct_points[(*(const vm_layout *const *)head)->rank];
    size_t result = point ? point_reserve_quickly(point, size) : VMK_NEEDS_BUDGET;
    if (result == VMK_NEEDS_NOTHING) {
        char *object = point->shared.init;
        memcpy(object, head, head_size);
        if (rest_size)
            memcpy(object + head_size, rest, rest_size);
        if (size > head_size + rest_size)
            memset(object + head_size + rest_size, 0, size - head_size - rest_size);
        point->shared.init = point->shared.alloc;
        result = (size_t)pin_set(pin, object);
    }
    arena_unlock(arena);
    return result;
}

/* `request` is a pin's address and then the Struct's bytes, as ctypes charges for each argument.
 * The references among them are all pinned. */
size_t vmk_new(void *const *request) {
    size_t size = ((const vm_layout *)request[1])->size;
    return make(request[0], size, request + 1, size, NULL, 0);
}

size_t vmk_new_array(vm_pin *pin, const vm_layout *layout, size_t length, const void *items) {
    struct {
        const vm_layout *layout;
        size_t length;
    } head = {layout, length};
    return make(pin, layout_size(layout, length), &head, sizeof head, items,
                items ? length * layout->item_size : 0);
}

void *vmk_load(vm_pin *pin, void **slot) {
    vm_arena *arena = pin->segment->arena;
    if (!arena_lock_if_open(arena))
        return NULL;
    dangling_clear_if_any(arena);
    void *target = pin_set(pin, *slot);
    arena_unlock(arena);
    return target;
}

size_t vmk_store(vm_arena *arena, void **slot, void *target) {
    if (!arena_lock_if_open(arena))
        return false;
    *slot = target;
    if (arena->tracker == VMK_TRACKER_CARDS)
        tracking_dirty(arena, (char *)slot, (char *)(slot + 1));
    arena_unlock(arena);
    return true;
}

/* Pin and return the object that includes `address`, if there is one. */
void *vmk_pin(vm_pin *pin, void *address) {
    vm_arena *arena = pin->segment->arena;
    if (!arena_lock_if_open(arena))
        return NULL;
    vm_block *block = block_at(arena->index, address);
    char *base = NULL;
    if (block && holds_objects(block)) {
        vm_block *around = block;
        if (!(base = object_around(&block, address)) && block_head(block = around)->held) {
            points_record(arena); /* it may be among the newest */
            base = object_around(&block, address);
        }
    }
    void *object = pin_set(pin, base ? base + block->space->header : NULL);
    arena_unlock(arena);
    return object;
}

/* The layout of the pinned object, or NULL if it is of a client's format. */
const vm_layout *vmk_layout_of(vm_pin *pin) {
    vm_arena *arena = pin->segment->arena;
    if (!arena_lock_if_open(arena))
        return NULL;
    vm_block *block = block_at(arena->index, pin->object); /* whose pool may have just closed */
    bool is_struct = block && holds_objects(block) && block->space->flags & VMK_STRUCTS;
    const vm_layout *layout = is_struct ? *(const vm_layout **)pin->object : NULL;
    arena_unlock(arena);
    return layout;
}

/* The pinned object's second word: an array's length, or a box's token. */
size_t vmk_second_word(vm_pin *pin) {
    vm_arena *arena = pin->segment->arena;
    if (!arena_lock_if_open(arena))
        return 0;
    size_t word = ((size_t *)pin->object)[1];
    arena_unlock(arena);
    return word;
}

void vmk_copy_items(vm_pin *pin, void *items, size_t size) {
    vm_arena *arena = pin->segment->arena;
    if (arena_lock_if_open(arena)) {
        memcpy(items, (char *)pin->object + ARRAY_HEADER, size);
        arena_unlock(arena);
    }
}

/* Needs no lock: a collection that still sees the object only keeps it a little longer. */
void vmk_unpin(vm_pin *const *pins, size_t count) {
    for (size_t i = 0; i < count; i++)
        pins[i]->object = NULL;
}
