/* The specifications from which Python makes the native types, and the base of Arena. */
#include "control/lifetime.h"
#include "python/containers.h"
#include "python/making.h"
#include "python/mappings.h"
#include "python/mirrors.h"
#include "python/sequences.h"
#include "python/structs.h"
#include "python/uniques.h"

/* ---- The host ---- */

/* With no GIL, one thread may ask an arena for its host while another's collection frees that. The
 * arena's lock would not do, as whoever asks may be in a walk that has it. */
static spin_lock hosting;

static void lock_hosting(void) {
    while (!spin_try(&hosting))
        os_yield();
}

void vmk_host(void *self, vm_arena *arena, void *memory, void *anchors, void *shapes) {
    vm_host *host = body_of(self);
    list_init(&host->entries);
    host->memory = retain(memory);
    host->anchors = retain(anchors);
    host->arena = arena;
    arena->host = self;
    FOR_EACH_LANE (lane, arena)
        lane->anchor = py.tuple_item(anchors, lane - arena->lanes);
    STORE_FENCE();
    host->shapes = retain(shapes);
}

/* The host of a handle's arena, or else of this one; None if there is none. */
void *vmk_owner(vm_arena *arena, void *handle) {
    vm_lane *lane = handle ? handle_in(handle)->pin.lane : NULL;
    arena = lane ? lane->arena : arena;
    lock_hosting();
    void *host = retain(arena && arena->host && host_of(arena)->anchors ? arena->host : py.none);
    spin_release(&hosting);
    return host;
}

/* The anchors hold the host. While C has roots they go unreported, so that it cannot be dropped. */
static int traverse(void *self, visitor *visit, void *closure) {
    vm_host *host = body_of(self);
    VISIT(type_of(self));
    if (!host->arena)
        return 0;
    VISIT(host->shapes);
    if (!host->arena->figures.made_in_c || host->is_ending)
        VISIT(host->anchors);
    FOR_EACH_LANE (lane, host->arena)
        for (size_t i = 0; i < lane->owed; i++)
            VISIT(lane->owed_type);
    FOR_EACH (vm_entry, entry, &host->entries)
        VISIT(is_mirrored(host->arena, entry) ? NULL : entry->object);
    return 0;
}

/* The arena has been closed by now, unless the interpreter is ending. Then C may go on using it,
 * but what its roots point at may be freed, so nothing is scanned any more. */
static int clear(void *self) {
    vm_host *host = body_of(self);
    void *anchors = host->anchors, *shapes = host->shapes;
    if (!anchors)
        return 0;
    os_lock_acquire(&host->arena->lock);
    lanes_lock_all(host->arena);
    pins_close(host->arena, NULL);
    arena_abandon(host->arena);
    lock_hosting();
    host->anchors = host->shapes = NULL;
    spin_release(&hosting);
    lanes_unlock_all(host->arena);
    os_lock_release(&host->arena->lock);
    vmk_release_entries(self);
    discard(shapes);
    discard(anchors);
    return 0;
}

static void dealloc(void *self) {
    vm_host *host = body_of(self);
    void *memory = host->memory;
    py.untrack(self);
    lock_hosting();
    if (host->arena)
        host->arena->host = NULL;
    spin_release(&hosting);
    instance_free(self);
    discard(memory);
}

static const method_spec host_methods[] = {
    METHOD("new", struct_new, CALL_VECTOR | CALL_KEYWORDS,
           "new($self, cls, /, *args, **fields)\n--\n\nMake a Struct from its fields."),
    METHOD("list", list_new, CALL_VECTOR,
           "list($self, item, items=(), /)\n--\n\nMake a List with this type of item."),
    {0}};

static const type_slot host_slots[] = {{SLOT_TRAVERSE, FUNCTION(traverse)},
                                       {SLOT_CLEAR, FUNCTION(clear)},
                                       {SLOT_DEALLOC, FUNCTION(dealloc)},
                                       {SLOT_METHODS, {host_methods}},
                                       {0}};

/* ---- All of them ---- */

/* Python adds the size of the header to that of the body. */
const vm_spec *vmk_type_spec(size_t type) {
    enum { BASE = TYPE_IMMUTABLE | TYPE_BASE, FINAL = TYPE_IMMUTABLE | TYPE_NO_NEW };
    static const vm_spec specs[] = {
        {"vmarena.Handle", sizeof(vm_handle), 0, BASE | TYPE_GC, handle_slots},
        {"vmarena._StructBase", sizeof(vm_handle), 0, BASE, struct_slots},
        {"vmarena._ArrayBase", sizeof(vm_handle), 0, BASE, array_slots},
        {"vmarena._ListBase", sizeof(vm_handle), 0, BASE, list_slots},
        {"vmarena._DictBase", sizeof(vm_handle), 0, BASE, dict_slots},
        {"vmarena._UniqueBase", sizeof(vm_handle), 0, BASE, unique_slots},
        {"vmarena._Iterator", sizeof(vm_iterator), 0, FINAL | TYPE_GC, iterator_slots},
        {"vmarena._Host", sizeof(vm_host), 0, BASE | TYPE_GC, host_slots},
        {"vmarena._Mirror", sizeof(vm_mirror), 0, FINAL | TYPE_GC, mirror_slots}};
    return &specs[type];
}
