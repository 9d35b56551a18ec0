#include "control/lifetime.h"
#include "allocate/frames.h"
#include "allocate/points.h"
#include "control/costs.h"
#include "control/guards.h"
#include "heap/budget.h"
#include "trace/mark.h"
#include "trace/pins.h"
#include "trace/register.h"
#include "trace/structs.h"
#include "trace/watches.h"

_Static_assert(sizeof(void *) == 8, "vmarena needs a 64-bit target");
_Static_assert(sizeof(vm_block) <= VMK_DESCRIPTOR_SIZE, "Python sizes the table of descriptors");
_Static_assert((int)BLOCK_SIZE == VMK_BLOCK_SIZE && BLOCK_SHIFT == VMARENA_FILTER_SHIFT_, "blocks");
_Static_assert(2 * BITMAP_WORDS * 8 == VMK_BITMAPS_SIZE, "two bitmaps for each block");

/* The state of each layer, which the arena's own record only points at. */
typedef struct whole_arena {
    vm_arena arena;
    vm_costs costs;
    vm_major major;
    vm_messages messages;
    vm_lane lanes[];
} whole_arena;

static os_lock everywhere_lock;
static vm_link everywhere;
static size_t serials;

/* Around a fork, so that a child inherits each arena between two operations, never within one. */
static void lock_all(void) {
    os_lock_acquire(&everywhere_lock);
    for (vm_link *link = everywhere.next; link != &everywhere; link = link->next) {
        os_lock_acquire(&CONTAINER(link, vm_arena, everywhere)->lock);
        lanes_lock_all(CONTAINER(link, vm_arena, everywhere));
    }
}

static void unlock_all(void) {
    for (vm_link *link = everywhere.next; link != &everywhere; link = link->next) {
        lanes_unlock_all(CONTAINER(link, vm_arena, everywhere));
        os_lock_release(&CONTAINER(link, vm_arena, everywhere)->lock);
    }
    os_lock_release(&everywhere_lock);
}

/* Python has let go of it without closing it: from now on nothing flips, and there is no credit. */
void arena_abandon(vm_arena *arena) {
    arena->plan.is_inspected = true;
    arena->plan.rungs = NULL;
    arena->has_dangling = false;
}

void arenas_abandon_all(void) {
    lock_all();
    for (vm_link *link = everywhere.next; link != &everywhere; link = link->next)
        arena_abandon(CONTAINER(link, vm_arena, everywhere));
    unlock_all();
}

/* Whether some arena has a trace, and none is in the middle of something. It takes no lock. */
bool arenas_can_flush(void) {
    bool is_tracing = false, is_busy = false;
    FOR_EACH_TO_UNLINK (vm_arena, arena, everywhere, &everywhere) {
        is_tracing |= arena->plan.tracing != 0;
        is_busy |= arena->is_locked;
    }
    return is_tracing && !is_busy;
}

void vmk_start(void) {
    if (everywhere.next)
        return;
    os_lock_init(&everywhere_lock);
    list_init(&everywhere);
    messages_start_clock();
    os_start(lock_all, unlock_all);
}

const char *vmk_version(void) {
    return VMARENA_VERSION;
}

size_t vmk_now(void) {
    return os_now();
}

const char *vmk_probe_tracker(char *why, size_t capacity) {
    return os_tracker_probe(why, capacity);
}

size_t vmk_arena_size(size_t lanes) {
    return sizeof(whole_arena) + lanes * sizeof(vm_lane);
}

size_t vmk_workspace_size(void) {
    return sizeof(vm_workspace);
}

/* Both the arena and the workspace come zeroed. `lanes` is a power of two. */
void vmk_open(vm_arena *arena, void *workspace, size_t lanes, size_t tracker, size_t page_size) {
    whole_arena *whole = (whole_arena *)arena;
    arena->costs = &whole->costs;
    arena->major = &whole->major;
    arena->messages = &whole->messages;
    arena->lanes = whole->lanes;
    os_lock_init(&arena->lock);
    lanes_open(arena, lanes);
    list_init(&arena->attached);
    list_init(&arena->filling);
    arena->workspace = workspace;
    arena->is_trusting = tracker == VMK_TRACKER_ON_TRUST;
    arena->tracker = arena->is_trusting ? VMK_TRACKER_CARDS : tracker;
    arena->page_size = page_size;
    arena->birth = messages_clock();
    arena->costs->since = os_now();
    arena->epoch = 1;
    arena->young_moves = arena->old_moves = 1;
    for (size_t i = 0; i < VMK_LISTS; i++)
        list_init(&arena->lists[i]);
    for (size_t i = 0; i < MESSAGE_LISTS; i++)
        list_init(&arena->messages->lists[i]);
    arena->messages->space =
        (vm_space){.arena = arena, .flags = VMK_MANUAL, .rank = VMK_LEAF, .alignment = GRAIN};
    list_init(&arena->messages->space.roomy);
    arena->signature = ARENA_SIGNATURE;
    os_lock_acquire(&everywhere_lock);
    arena->serial = ++serials;
    list_append(&everywhere, &arena->everywhere);
    os_lock_release(&everywhere_lock);
}

void vmk_close(vm_arena *arena) {
    os_lock_acquire(&everywhere_lock);
    if (arena_lock_if_open(arena)) {
        lanes_lock_all(arena);
        arena->signature = CLOSED_ARENA_SIGNATURE;
        pins_close(arena, NULL);
        FOR_EACH (vm_point, point, &arena->lists[VMK_POINTS]) {
            point->trapped = true;
            point->shared.limit = NULL;
        }
        lanes_unlock_all(arena);
        register_detach_all(arena);
        list_remove(&arena->everywhere);
        arena_unlock(arena);
    }
    os_lock_release(&everywhere_lock);
}

/* Ctrl-C or a __del__ can have Python make a second pool for Structs. Lanes keep to the first. */
static void add_space(vm_arena *arena, vm_space *space) {
    list_init(&space->roomy);
    if (space->flags & VMK_STRUCTS)
        structs_describe(space);
    if (space->flags & VMK_STRUCTS && !arena->struct_spaces[space->rank])
        arena->struct_spaces[space->rank] = space;
}

/* Linking and unlinking may both be repeated, as Python does after an interruption. */
void vmk_link(vm_arena *arena, size_t list, vm_link *link) {
    if (!arena_lock_if_open(arena))
        return;
    if (!link->next) {
        if (list == VMK_SPACES)
            add_space(arena, (vm_space *)link);
        list_append(&arena->lists[list], link);
    }
    arena_unlock(arena);
}

static void remove_space(vm_arena *arena, vm_space *space) {
    lanes_lock_all(arena);
    if (blocks_free_space(arena, space)) {
        arena->has_dangling = true;
        pins_close(arena, space);
        mark_forget(arena, space); /* a major goes on, or frequent closing would let none end */
        watches_forget_space(arena, space);
    }
    space->signature = 0;
    if (arena->struct_spaces[space->rank] == space)
        arena->struct_spaces[space->rank] = NULL;
    lanes_unlock_all(arena);
}

void vmk_unlink(vm_arena *arena, size_t list, vm_link *link) {
    if (!arena_lock_if_open(arena))
        return;
    if (link->next && list == VMK_ROOTS) {
        register_remove(arena, (vm_root *)link);
    } else if (link->next) {
        list_remove(link);
        if (list == VMK_SPACES) {
            remove_space(arena, (vm_space *)link);
        } else if (list == VMK_POINTS) {
            vm_point *point = CONTAINER(link, vm_point, link);
            guard_abandon(point);
            if (point->segment)
                frames_pop(point, NULL);
            point_release(point);
            point->signature = 0;
            arena->latest_point = NULL;
        }
    }
    arena_unlock(arena);
}

os_thread *vmk_thread_retain(void) {
    return os_thread_retain_current();
}

void vmk_thread_release(os_thread *thread) {
    os_thread_release(thread);
}
