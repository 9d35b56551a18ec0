#include "trace/watches.h"
#include "allocate/points.h"
#include "heap/objects.h"
#include "list.h"
#include "misuse.h"
#include "tree.h"

/* The object is in an automatic pool. False if there is no room. */
bool watch_add(vm_arena *arena, void *reference, size_t type, void *token) {
    vm_message *message = message_new(arena, type);
    if (!message)
        return false;
    message->reference = reference;
    message->details[0] = (size_t)token;
    bool is_young = block_at(arena->index, reference)->state == BLOCK_YOUNG;
    list_move(&arena->messages->lists[is_young ? YOUNG_WATCHES : OLD_WATCHES], &message->link);
    return true;
}

static void notify(vm_arena *arena, vm_message *watch) {
    list_move(&arena->messages->lists[NOTICES], &watch->link);
    arena->figures.notices++;
}

vm_message *notice_first(vm_arena *arena) {
    return arena->figures.notices ? (vm_message *)arena->messages->lists[NOTICES].next : NULL;
}

void notice_delete(vm_arena *arena, vm_message *notice) {
    arena->figures.notices--;
    message_delete(arena, notice);
}

/* Post the finalizable objects that the trace did not reach, and bring them back to life. All are
 * found before any is fixed, so that one does not hide another. */
void watches_finalize(vm_tracer *weak, vm_tracer *exact, bool old_too) {
    vm_arena *arena = weak->arena;
    vm_link unreached;
    list_init(&unreached);
    for (size_t list = YOUNG_WATCHES; list <= (old_too ? OLD_WATCHES : YOUNG_WATCHES); list++) {
        arena->messages->indices[list] = (vm_watch_index){0};
        FOR_EACH_TO_UNLINK (vm_message, watch, link, &arena->messages->lists[list])
            if (watch->type != VMK_NOTICE_DEATH && !weak->ss.fix_(&weak->ss, watch->reference))
                list_move(&unreached, &watch->link);
    }
    while (!list_is_empty(&unreached)) {
        vm_message *watch = (vm_message *)unreached.next;
        if (watch->type == VMK_NOTICE_FINAL) {
            notify(arena, watch);
        } else if (arena->messages->is_enabled[watch->type]) {
            message_post(arena, watch);
        } else {
            message_delete(arena, watch);
            continue;
        }
        watch->reference = exact->ss.fix_(&exact->ss, watch->reference);
    }
}

/* The trace is complete: follow the watched objects that survive, and report the others. */
void watches_settle(vm_tracer *weak, bool old_too) {
    vm_arena *arena = weak->arena;
    for (int list = old_too ? OLD_WATCHES : YOUNG_WATCHES; list >= YOUNG_WATCHES; list--) {
        FOR_EACH_TO_UNLINK (vm_message, watch, link, &arena->messages->lists[list]) {
            watch->reference = weak->ss.fix_(&weak->ss, watch->reference);
            if (!watch->reference)
                notify(arena, watch);
            else if (list == YOUNG_WATCHES)
                list_move(&arena->messages->lists[OLD_WATCHES], &watch->link);
        }
    }
}

/* The space's objects are about to vanish, unfinalized. */
void watches_forget_space(vm_arena *arena, vm_space *space) {
    memset(arena->messages->indices, 0, sizeof arena->messages->indices);
    for (size_t list = 0; list < MESSAGE_LISTS; list++) {
        FOR_EACH_TO_UNLINK (vm_message, message, link, &arena->messages->lists[list]) {
            vm_block *block = block_at(arena->index, message->reference);
            if (!block || block->space != space)
                continue;
            message->reference = NULL;
            if (list < TAKEN && message->type == VMARENA_MESSAGE_FINALIZATION_)
                message_delete(arena, message);
            else if (list < QUEUE)
                notify(arena, message);
        }
    }
}

/* Finding where a block's objects start has a cost, so that is left to stress. */
static bool can_be_watched(vm_arena *arena, void *reference) {
    vm_block *block = block_at(arena->index, reference);
    if (!block || !holds_objects(block))
        return false;
    char *base = (char *)reference - block->space->header;
    return !((uintptr_t)base % GRAIN) &&
           (!arena->plan.stress || is_object(arena->index, block->space, reference) ||
            points_record_through(arena, block, base));
}

/* The reference is read under the lock, since it may be in an exact root that a flip updates. */
size_t vm_finalize(vm_arena *arena, void **reference) {
    if (!arena_lock_if_open(arena))
        return WATCH_REFUSED;
    size_t result = WATCH_REFUSED;
    if (can_be_watched(arena, *reference))
        result = watch_add(arena, *reference, VMARENA_MESSAGE_FINALIZATION_, NULL)
                     ? VMK_NEEDS_NOTHING
                     : VMK_NEEDS_BUDGET;
    arena_unlock(arena);
    return result;
}

/* By object, and then by the watch's own address, as an object may have several. A key that is in
 * no list matches any of those. */
static int order(const vm_branch *branch, const void *key) {
    const vm_message *other = CONTAINER(branch, vm_message, branch), *watch = key;
    if (watch->reference != other->reference)
        return watch->reference > other->reference;
    return !watch->link.next || watch == other ? -1 : watch > other;
}

static bool delete_watch(vm_arena *arena, size_t list, void *reference) {
    vm_watch_index *index = &arena->messages->indices[list];
    vm_link *end = &arena->messages->lists[list];
    for (index->last = index->last ? index->last : end; index->last->next != end;) {
        vm_message *watch = (vm_message *)(index->last = index->last->next);
        if (watch->type == VMARENA_MESSAGE_FINALIZATION_)
            tree_add(&index->top, order, watch, &watch->branch);
    }
    if (!tree_find(&index->top, order, &(vm_message){.reference = reference}))
        return false;
    vm_message *watch = CONTAINER(index->top, vm_message, branch);
    tree_remove(&index->top, order, watch);
    if (index->last == &watch->link)
        index->last = watch->link.previous;
    message_delete(arena, watch);
    return true;
}

mps_res_t vm_definalize(vm_arena *arena, mps_addr_t *reference) {
    arena_check(arena, "mps_definalize");
    require(reference, "mps_definalize", "the pointer to the reference is NULL");
    if (!arena_lock_unless_closed(arena))
        return MPS_RES_FAIL;
    bool found = delete_watch(arena, YOUNG_WATCHES, *reference) ||
                 delete_watch(arena, OLD_WATCHES, *reference);
    arena_unlock(arena);
    return found ? MPS_RES_OK : MPS_RES_FAIL;
}
