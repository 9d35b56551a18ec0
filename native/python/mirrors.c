#include "python/mirrors.h"
#include "python/handles.h"

static void lock_everything(vm_arena *arena) {
    os_lock_acquire(&arena->lock);
    lanes_lock_all(arena);
}

static void unlock_everything(vm_arena *arena) {
    lanes_unlock_all(arena);
    os_lock_release(&arena->lock);
}

/* Move these to Python's youngest generation, which is only for an interpreter with a GIL; and show
 * its collector the mirrors. */
void vmk_make_young(vm_arena *arena, void *list) {
    for (ptrdiff_t i = 0; i < py.list_size(list); i++) {
        void *object = py.list_item(list, i);
        if (py.is_tracked(object)) {
            py.untrack(object);
            py.track(object);
        }
    }
    for (size_t i = 0; arena->inquiry && i < arena->inquiry->node_count; i++)
        if (arena->inquiry->nodes[i].mirror)
            py.track(arena->inquiry->nodes[i].mirror);
}

/* Make suspects of this arena's handles among these objects, and count them. */
size_t vmk_suspect(vm_arena *arena, void *list) {
    size_t count = 0;
    lock_everything(arena);
    for (ptrdiff_t i = 0; i < py.list_size(list); i++) {
        void *object = py.list_item(list, i);
        vm_pin *pin =
            is_instance(object, host_of(arena)->handle_type) ? &handle_in(object)->pin : NULL;
        if (pin && pin->lane && pin->lane->arena == arena && !pin_is_gone(pin)) {
            list_move(&pin->lane->pins[PINS_SUSPECT], &pin->link);
            count++;
        }
    }
    unlock_everything(arena);
    return count;
}

void vmk_make_mirrors(vm_arena *arena) {
    vm_inquiry *inquiry = arena->inquiry;
    for (vm_node *node = inquiry->nodes; node < inquiry->nodes + inquiry->node_count; node++) {
        if (!node->matters)
            continue;
        void *self = instance_new(host_of(arena)->mirror_type);
        if (!self)
            return;
        py.untrack(
            self); /* until it is judged, or making the others would collect it over and over */
        *(vm_mirror *)body_of(self) = (vm_mirror){node, retain(arena->host)};
        os_lock_acquire(&arena->lock);
        for (size_t i = 0; i < node->references; i++)
            py.incref(self);
        node->mirror = self;
        os_lock_release(&arena->lock);
    }
}

/* However far it got. It may be repeated. */
void vmk_end_inquiry(vm_arena *arena) {
    lock_everything(arena);
    vm_inquiry *inquiry = arena->inquiry;
    size_t count = inquiry ? inquiry->node_count : 0;
    FOR_EACH_LANE (lane, arena) {
        FOR_EACH (vm_pin, pin, &lane->pins[PINS_SUSPECT])
            pin->node = NULL;
        list_splice(&lane->pins[PINS_RECENT], &lane->pins[PINS_SUSPECT]);
    }
    for (size_t i = 0; i < count; i++) {
        if (inquiry->nodes[i].token)
            *inquiry->nodes[i].token = NULL;
        if (inquiry->nodes[i].mirror)
            ((vm_mirror *)body_of(inquiry->nodes[i].mirror))->node = NULL;
    }
    arena->inquiry = NULL;
    unlock_everything(arena);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; inquiry->nodes[i].mirror && j <= inquiry->nodes[i].references; j++)
            py.decref(inquiry->nodes[i].mirror);
}

/* ---- The type ---- */

static vm_arena *arena_behind(const vm_mirror *mirror) {
    return ((vm_host *)body_of(mirror->host))->arena;
}

static int traverse(void *self, visitor *visit, void *closure) {
    vm_mirror *mirror = body_of(self);
    vm_node *node = mirror->node;
    vm_inquiry *inquiry = node ? arena_behind(mirror)->inquiry : NULL;
    VISIT(type_of(self));
    if (!inquiry || inquiry->stage == VMK_SURVEYING)
        return 0;
    if (!node->is_kept && (!node->is_doomed || inquiry->stage == VMK_FREEING))
        VISIT(self);
    for (size_t i = 0; i < node->edge_count; i++)
        VISIT(inquiry->nodes[inquiry->edges[node->first_edge + i]].mirror);
    VISIT(node->token ? ((vm_entry *)node->token)->object : NULL);
    return 0;
}

/* Python calls this once at most. A mirror that dies too late for the kernel to confirm is kept. */
static void finalize(void *self) {
    vm_mirror *mirror = body_of(self);
    vm_arena *arena = mirror->host ? arena_behind(mirror) : NULL;
    if (!arena)
        return;
    os_lock_acquire(&arena->lock);
    if (mirror->node)
        *(arena->inquiry->is_confirmed ? &mirror->node->is_kept : &mirror->node->is_doomed) = true;
    os_lock_release(&arena->lock);
}

static int clear(void *self) {
    vm_mirror *mirror = body_of(self);
    vm_arena *arena = arena_behind(mirror);
    lock_everything(arena);
    vm_entry *entry = mirror->node ? (vm_entry *)mirror->node->token : NULL;
    void *payload = entry ? entry_take(host_of(arena), entry) : NULL;
    unlock_everything(arena);
    discard(payload);
    return 0;
}

static void dealloc(void *self) {
    void *host = ((vm_mirror *)body_of(self))->host;
    py.untrack(self);
    instance_free(self);
    discard(host);
}

const type_slot mirror_slots[] = {{SLOT_TRAVERSE, FUNCTION(traverse)},
                                  {SLOT_FINALIZE, FUNCTION(finalize)},
                                  {SLOT_CLEAR, FUNCTION(clear)},
                                  {SLOT_DEALLOC, FUNCTION(dealloc)},
                                  {0}};
