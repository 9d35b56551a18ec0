#include "trace/register.h"
#include "atomics.h"
#include "list.h"
#include "trace/areas.h"
#include "trace/charges.h"
#include "trace/roots.h"
#include "tree.h"
#include <stdlib.h>

typedef struct attachment {
    vm_link link;
    vm_thread thread;
    vm_root root;
} attachment;

/* The serial number of an arena to which this thread is attached, so that repeating it is free. */
static THREAD_LOCAL size_t attached_to;

static bool has_extent(const vm_root *root) {
    return root->kind != VMK_ROOT_THREAD && root->base < root->limit;
}

/* Roots match if they overlap. */
static int order(const vm_branch *branch, const void *key) {
    const vm_root *other = CONTAINER(branch, vm_root, branch), *root = key;
    return root->limit <= other->base ? 0 : root->base >= other->limit ? 1 : -1;
}

/* Returns a root that is in the way, or else NULL. An exact thread root pins, because the stack
 * also has frames that its client knows nothing of. */
static vm_root *add(vm_arena *arena, vm_root *root) {
    if (has_extent(root) && tree_add(&arena->extents, order, root, &root->branch))
        return CONTAINER(arena->extents, vm_root, branch);
    bool pins = root->kind == VMK_ROOT_THREAD && root->rank == VMK_EXACT;
    list_append(roots_like(arena, pins ? VMK_AMBIGUOUS : root->rank, root->kind), &root->peers);
    list_append(&arena->lists[VMK_ROOTS], &root->link);
    return NULL;
}

void register_remove(vm_arena *arena, vm_root *root) {
    list_remove(&root->link);
    list_remove(&root->peers);
    if (has_extent(root))
        tree_remove(&arena->extents, order, root);
}

/* False if it overlaps another root, which is then copied to `obstacle`. It may be repeated. */
size_t vmk_link_root(vm_arena *arena, vm_root *root, vm_root *obstacle) {
    arena_lock(arena);
    vm_root *other = root->link.next ? NULL : add(arena, root);
    if (other)
        *obstacle = *other;
    arena_unlock(arena);
    return !other;
}

/* Copy the roots that the kernel made, each with its address in `link.next`. The count that is
 * returned may exceed the capacity. */
size_t vmk_list_roots(vm_arena *arena, vm_root *copies, size_t capacity) {
    size_t count = 0;
    if (!arena_lock_if_open(arena))
        return 0;
    FOR_EACH (vm_root, root, &arena->lists[VMK_ROOTS]) {
        if (root->arena && count++ < capacity) {
            copies[count - 1] = *root;
            copies[count - 1].link.next = &root->link;
        }
    }
    arena_unlock(arena);
    return count;
}

/* ---- Area roots ---- */

static bool touches_arena(const vm_arena *arena, const vm_root *root) {
    for (const vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next)
        if (chunk->base < (char *)root->limit && (char *)root->base < chunk->base + chunk->capacity)
            return true;
    return false;
}

/* A closure that points at the tag goes on doing so. */
vm_root *register_make_area(vm_arena *arena, const vm_root *wanted, bool *is_full) {
    vm_root *root = malloc(sizeof *root);
    bool is_made = root && arena_lock_if_open(arena);
    if (is_made) {
        *root = *wanted;
        root->signature = VMK_ROOT_SIGNATURE;
        root->arena = arena;
        if (wanted->closure == &wanted->tag)
            root->closure = &root->tag;
        *is_full = !charges_add(arena, sizeof *root);
        is_made = !*is_full && !touches_arena(arena, root) && !add(arena, root);
        if (!is_made && !*is_full)
            charges_remove(arena, sizeof *root);
        arena->figures.made_in_c += is_made;
        arena_unlock(arena);
    }
    if (is_made)
        return root;
    free(root);
    return NULL;
}

/* True if it was the last in a closed arena, whose memory Python may now give back. */
bool register_destroy_area(vm_root *root) {
    vm_arena *arena = root->arena;
    os_lock_acquire(&arena->lock);
    bool is_open = arena->signature == ARENA_SIGNATURE, is_last = !--arena->figures.made_in_c;
    if (is_open) {
        register_remove(arena, root);
        charges_remove(arena, sizeof *root);
    }
    os_lock_release(&arena->lock);
    *(volatile size_t *)&root->signature = 0;
    free(root);
    return is_last && !is_open;
}

/* ---- Attached threads ---- */

static int order_by_thread(const vm_branch *branch, const void *thread) {
    const os_thread *other = CONTAINER(branch, attachment, root.branch)->thread.os;
    return thread == other ? -1 : (uintptr_t)thread > (uintptr_t)other;
}

static void detach(vm_arena *arena, attachment *attached) {
    tree_remove(&arena->attachments, order_by_thread, attached->thread.os);
    list_remove(&attached->link);
    list_remove(&attached->thread.link);
    register_remove(arena, &attached->root);
    os_thread_release(attached->thread.os);
    free(attached);
}

void register_detach_all(vm_arena *arena) {
    FOR_EACH_TO_UNLINK (attachment, attached, link, &arena->attached)
        detach(arena, attached);
}

static attachment *find_own(vm_arena *arena) {
    vm_branch *branch = tree_find(&arena->attachments, order_by_thread, os_thread_current());
    return branch ? CONTAINER(branch, attachment, root.branch) : NULL;
}

/* Each new attachment looks at a few others in turn, so those that have exited cannot pile up. */
static void clear_some_exited(vm_arena *arena) {
    for (int looks = 0; looks < 4 && !list_is_empty(&arena->attached); looks++) {
        attachment *next = (attachment *)arena->attached.next;
        if (os_thread_has_exited(next->thread.os))
            detach(arena, next);
        else
            list_move(&arena->attached, &next->link);
    }
}

static bool attach(vm_arena *arena) {
    clear_some_exited(arena);
    attachment *own = calloc(1, sizeof *own);
    if (!own || !(own->thread.os = os_thread_retain_current())) {
        free(own);
        return false;
    }
    own->root = (vm_root){.kind = VMK_ROOT_THREAD,
                          .rank = VMK_AMBIGUOUS,
                          .scan = (mps_fun_t)vm_scan_area,
                          .thread = &own->thread,
                          .arena = arena};
    list_append(&arena->attached, &own->link);
    list_append(&arena->lists[VMK_THREADS], &own->thread.link);
    tree_add(&arena->attachments, order_by_thread, own->thread.os, &own->root.branch);
    add(arena, &own->root);
    return true;
}

bool register_attach(vm_arena *arena) {
    if (arena && arena->signature == ARENA_SIGNATURE && attached_to == arena->serial)
        return true;
    if (!arena_lock_if_open(arena))
        return false;
    bool is_attached = find_own(arena) || attach(arena);
    attached_to = is_attached ? arena->serial : 0;
    arena_unlock(arena);
    return is_attached;
}

void register_detach(vm_arena *arena) {
    attached_to = 0;
    if (!arena_lock_unless_closed(arena))
        return;
    attachment *own = find_own(arena);
    if (own)
        detach(arena, own);
    arena_unlock(arena);
}
