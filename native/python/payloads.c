#include "python/payloads.h"
#include "python/handles.h"
#include "trace/watches.h"

enum { OVERHEAD = 256, HEAVY = 1 << 16 }; /* bytes: what any payload costs here; a large one */

/* ---- Entries ---- */

void *entry_take(vm_host *host, vm_entry *entry) {
    void *object = entry->object;
    host->payload_count -= object && entry->weight;
    host->payload_weight -= object ? entry->weight : 0;
    entry->object = NULL;
    return object;
}

static void *entry_delete(vm_host *host, vm_entry *entry) {
    void *object = entry_take(host, entry);
    if (entry->node)
        entry->node->token = NULL;
    list_remove(&entry->link);
    free(entry);
    return object;
}

/* Under the arena's lock. If there is no room this unlocks the lane, gets some and returns NULL, as
 * it does with an exception. */
static vm_entry *entry_new(vm_lane *lane, void *watched, void *object, size_t weight) {
    vm_host *host = host_of(lane->arena);
    vm_entry *entry = malloc(sizeof *entry);
    if (entry &&
        watch_add(lane->arena, watched, weight ? VMK_NOTICE_DEATH : VMK_NOTICE_FINAL, entry)) {
        *entry = (vm_entry){.object = retain(object), .weight = weight};
        list_append(&host->entries, &entry->link);
        host->payload_count += weight > 0;
        host->boxes_made += weight > 0;
        host->payload_weight += weight;
        return entry;
    }
    lane_unlock(lane);
    if (entry)
        ask_host(lane->arena, VMK_NEEDS_BUDGET, 0, sizeof(vm_message));
    else
        py.no_memory();
    free(entry);
    return NULL;
}

/* ---- Boxes ---- */

/* 0 with an exception. Python weighs whatever is large, or may be larger than it says. */
static size_t weigh(void *self, void *payload) {
    void *size = py.call_function(((vm_host *)body_of(self))->size_of, "(O)", payload);
    if (!size && !py.error_matches(py.exception))
        return 0;
    if (!size || py.as_unsigned(size) > HEAVY || type_of(payload) == py.memoryview_type) {
        py.error_clear();
        discard(size);
        size = HOOK(self, "weigh", "(OO)", self, payload);
    }
    size_t weight = size ? OVERHEAD + py.as_unsigned(size) : 0;
    discard(size);
    return weight;
}

void *box_new(vm_lane *lane, void *payload) {
    void *self = lane->arena->host;
    vm_host *host = body_of(self);
    bool is_pressed = host->payload_count >= host->count_limit ||
                      host->payload_weight >= host->weight_limit || os_now() >= host->time_limit;
    if (is_pressed && !succeeded(HOOK(self, "relieve_pressure", "(O)", self)))
        return NULL;
    size_t weight = weigh(self, payload);
    for (void **box;
         weight && (box = reserve(lane, lane_lock_with_arena, VMK_LEAF, 2 * sizeof *box));) {
        box[0] = (void *)host->box;
        vm_entry *entry = entry_new(lane, box, payload, weight);
        if (entry) {
            box[1] = entry;
            lane_commit(lane, VMK_LEAF);
            return box;
        }
        if (py.error_occurred())
            break;
    }
    return NULL;
}

void *box_payload(vm_arena *arena, void *box) {
    void *payload = ((vm_entry **)box)[1]->object;
    inquiry_touch(arena, box);
    return retain(payload ? payload : py.none);
}

static void *box_open(vm_lane *lane, void *box) {
    void *payload = box_payload(lane->arena, box);
    lane_unlock(lane);
    return payload;
}

/* `box` is on the stack of a thread that is attached. */
size_t vmk_hold(vm_arena *arena, void *payload, mps_addr_t *box) {
    vm_lane *lane = is_hosted(arena) ? lane_for(arena) : NULL;
    if (!lane || !(*box = box_new(lane, payload)))
        return false;
    lane_unlock(lane);
    return true;
}

void *payload_held(vm_arena *arena, mps_addr_t box) {
    if (!box)
        return retain(py.none);
    if (!is_hosted(arena))
        return NULL;
    vm_lane *lane = lane_for(arena);
    vm_block *block = lock_and_find(lane, box);
    if (block && shape_in(block, box) == host_of(arena)->box)
        return box_open(lane, box);
    lane_unlock(lane);
    return NULL;
}

void *vmk_payload(void *box_handle) {
    vm_pin *pin = &handle_in(box_handle)->pin;
    vm_lane *lane = lane_for(pin->lane->arena);
    lane_lock(lane);
    if (!pin_is_gone(pin))
        return box_open(lane, pin->object);
    lane_unlock(lane);
    return handle_refuse(box_handle);
}

/* Add to a list those payloads that Python's collector tracks. Neither step runs any Python. */
void vmk_list_payloads(vm_arena *arena, size_t which, void *list) {
    os_lock_acquire(&arena->lock);
    FOR_EACH (vm_entry, entry, &host_of(arena)->entries) {
        bool is_wanted =
            which == VMK_EVERY_PAYLOAD ||
            (entry->node && (which == VMK_UNREACHED_PAYLOADS || entry->node->is_doomed));
        if (is_wanted && entry->weight && entry->object && py.is_tracked(entry->object) &&
            py.list_append(list, entry->object) < 0)
            break;
    }
    os_lock_release(&arena->lock);
}

/* ---- Notices ---- */

void *vmk_add_finalizer(void *self, void *callback) {
    vm_pin *pin = &handle_in(self)->pin;
    vm_lane *lane = lane_for(pin->lane->arena);
    do {
        lane_lock_with_arena(lane);
        if (pin_is_gone(pin)) {
            lane_unlock(lane);
            return handle_refuse(self);
        }
        inquiry_touch(lane->arena, pin->object);
        if (entry_new(lane, pin->object, callback, 0)) {
            lane_unlock(lane);
            return retain(py.none);
        }
    } while (!py.error_occurred());
    return NULL;
}

/* Release the payloads of dead boxes and run the finalizers that are due, until one raises. The
 * finalizer of an object whose pool was destroyed is only released. */
void *vmk_deliver(vm_arena *arena) {
    vm_lane *lane = lane_for(arena);
    for (void *self = NULL;;) {
        lane_lock_with_arena(lane);
        vm_message *notice = is_hosted(arena) ? notice_first(arena) : NULL;
        if (!notice) {
            lane_unlock(lane);
            discard(self);
            return retain(py.none);
        }
        void *object = notice->type == VMK_NOTICE_FINAL ? notice->reference : NULL;
        const vm_shape *shape = object ? shape_in(block_at(arena->index, object), object) : NULL;
        void *type = shape ? shape->type : host_of(arena)->handle_type;
        if (object && !(self && type_of(self) == type)) {
            if (handle_take(&self, type, lane, shape, object))
                return NULL;
            continue;
        }
        if (object)
            handle_link(self, lane, shape, object);
        void *held = entry_delete(host_of(arena), (vm_entry *)notice->details[0]);
        notice_delete(arena, notice);
        lane_unlock(lane);
        bool has_raised = object && !succeeded(py.call_function(held, "(O)", self));
        if (object) {
            discard(self);
            self = NULL;
        }
        discard(held);
        if (has_raised)
            return NULL;
    }
}

/* No handle has an object any more, so nothing can get at a box. */
void vmk_release_entries(void *self) {
    vm_host *host = body_of(self);
    for (bool is_empty = !host->arena; !is_empty;) {
        os_lock_acquire(&host->arena->lock);
        is_empty = list_is_empty(&host->entries);
        void *held =
            is_empty ? NULL : entry_delete(host, CONTAINER(host->entries.next, vm_entry, link));
        os_lock_release(&host->arena->lock);
        discard(held);
    }
    for (size_t i = 0; host->arena && i <= host->arena->lane_mask; i++) {
        lane_lock(&host->arena->lanes[i]);
        handle_pay(&host->arena->lanes[i], NULL);
    }
}
