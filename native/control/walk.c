/* Listing what is in the heap. Results are copied out, so that no stepper runs under the lock. */
#include "allocate/frames.h"
#include "allocate/points.h"
#include "heap/cards.h"
#include "heap/objects.h"
#include "heap/world.h"
#include "mpscamc.h"
#include "trace/roots.h"

/* The space of the first block in use that [base, limit) touches, automatic ones for choice. */
vm_space *vmk_space_at(vm_arena *arena, void *base, void *limit) {
    vm_space *found = NULL;
    if (!arena_lock_if_open(arena))
        return NULL;
    for (vm_chunk *chunk = arena->chunks; chunk; chunk = chunk->next) {
        uintptr_t start = (uintptr_t)chunk->base;
        uintptr_t from = larger((uintptr_t)base, start);
        uintptr_t to = smaller((uintptr_t)limit, start + chunk->size);
        for (; from < to; from = (from | (BLOCK_SIZE - 1)) + 1) {
            vm_block *block = &chunk->blocks[(from - start) >> BLOCK_SHIFT];
            if (block->state != BLOCK_FREE && (!found || found->flags & VMK_MANUAL))
                found = block->space;
        }
    }
    arena_unlock(arena);
    return found;
}

/* Stopping the world makes other threads' objects visible. */
static void record_everything(vm_arena *arena) {
    world_stop(arena);
    points_record(arena);
    world_resume(arena);
}

/* The object that includes `address`, if there is one. */
void *vmk_object_around(vm_arena *arena, void *address) {
    arena_lock(arena);
    vm_block *block = block_at(arena->index, address);
    void *object = reference_at(arena->index, address, ANY_AGE);
    if (!object && block && block->held) {
        record_everything(arena);
        object = reference_at(arena->index, address, ANY_AGE);
    }
    arena_unlock(arena);
    return object;
}

static bool has_starts(const vm_block *block) {
    return holds_objects(block) && block->covered < BLOCK_SIZE;
}

/* A walk goes through the regions that there were as it began, and so ends though other threads
 * allocate. Nothing may flip until then. The count that is returned may exceed the capacity. */
size_t vmk_list_regions(vm_arena *arena, vm_region *regions, size_t capacity) {
    size_t count = 0;
    arena_lock(arena);
    world_stop(arena);
    points_record(arena);
    FOR_EACH (vm_point, point, &arena->lists[VMK_POINTS])
        count = frames_list(point, regions, count, capacity);
    world_resume(arena);
    FOR_EACH_BLOCK (block, arena)
        if (has_starts(block) && count++ < capacity)
            regions[count - 1] = (vm_region){block->base, block_end(block), block->space};
    arena_unlock(arena);
    return count;
}

/* Returns the space of the block at `base`, or NULL if no objects start there. */
static vm_space *copy_starts(vm_arena *arena, void *base, uint64_t *starts) {
    if (!arena_lock_if_open(arena))
        return NULL;
    vm_block *block = block_at(arena->index, base);
    vm_space *space = has_starts(block) ? block->space : NULL;
    if (space)
        memcpy(starts, block_starts(block), BITMAP_WORDS * sizeof *starts);
    arena_unlock(arena);
    return space;
}

static size_t size_at(const vm_space *space, char *base) {
    return (size_t)((char *)space->skip(base + space->header) - (base + space->header));
}

/* Those that start in the block at `base`. There must be room for one in each grain. */
size_t vmk_list_objects(vm_arena *arena, void *base, vm_object *objects) {
    uint64_t starts[BITMAP_WORDS];
    vm_space *space = copy_starts(arena, base, starts);
    size_t count = 0;
    if (space)
        FOR_EACH_OBJECT (at, starts, base)
            objects[count++] = (vm_object){at + space->header, size_at(space, at), space};
    return count;
}

/* The same objects, counted by layout: those of a client's format have none. As this keeps the
 * lock, it is safe even if the arena may flip. */
size_t vmk_tally(vm_arena *arena, void *base, vm_tally *tallies) {
    if (!arena_lock_if_open(arena))
        return 0;
    vm_block *block = block_at(arena->index, base);
    vm_space *space = block->space;
    const uint64_t *starts = has_starts(block) ? block_starts(block) : NULL;
    size_t count = 0;
    if (starts) {
        FOR_EACH_OBJECT (at, starts, base) {
            const void *layout = space->flags & VMK_STRUCTS ? *(void **)at : NULL;
            vm_tally *tally = tallies;
            while (tally < tallies + count && tally->layout != layout)
                tally++;
            if (tally == tallies + count)
                tallies[count++] = (vm_tally){layout, space->pool, 0, 0};
            tally->objects++;
            tally->bytes += size_at(space, at);
        }
    }
    arena_unlock(arena);
    return count;
}

static inline mps_res_t step(const vm_walk *walk, mps_ss_t ss, const vm_space *space,
                             char *object) {
    if (walk->kind == VMK_WALK_SCAN)
        return ((mps_area_scan_t)walk->step)(ss, object, space->skip(object), walk->closure);
    if (walk->kind == VMK_WALK_APPLY)
        ((mps_amc_apply_stepper_t)walk->step)(object, walk->closure, walk->size);
    else
        ((mps_formatted_objects_stepper_t)walk->step)(object, space->format, space->pool,
                                                      walk->closure, walk->size);
    return MPS_RES_OK;
}

static mps_res_t walk_region(vm_arena *arena, const vm_walk *walk, mps_ss_t ss,
                             const vm_region *region) {
    const vm_space *space = region->space;
    uint64_t starts[BITMAP_WORDS];
    mps_res_t res = MPS_RES_OK;
    char *last = NULL;
    if (space->flags & VMK_FRAMED) {
        for (char *at = region->base; !res && at < region->limit; at = space->skip(at))
            res = step(walk, ss, space, at);
    } else if (copy_starts(arena, region->base, starts) == space) {
        FOR_EACH_OBJECT (at, starts, region->base)
            res = res ? res : step(walk, ss, space, (last = at) + space->header);
    }
    if (last && walk->kind == VMK_WALK_SCAN && arena_lock_if_open(arena)) { /* it may store */
        cards_dirty_range(arena, region->base, object_end(space, last), BLOCK_OLD);
        arena_unlock(arena);
    }
    return res;
}

void vmk_walk(vm_arena *arena, vm_walk *walk) {
    vm_tracer tracer = tracer_idle(arena);
    mps_res_t res = MPS_RES_OK;
    for (const vm_region *region = walk->regions; !res && region < walk->regions + walk->count;
         region++)
        if (walk->pool ? region->space->pool == walk->pool : region->space->format != NULL)
            res = walk_region(arena, walk, &tracer.ss, region);
    walk->result = (size_t)res;
    walk->is_done = true;
}

static size_t bytes_in_use(vm_block *block) {
    size_t used = 0;
    if (has_starts(block)) {
        const uint64_t *starts = block_starts(block);
        FOR_EACH_OBJECT (at, starts, block->base)
            used += size_at(block->space, at);
    }
    return block->state == BLOCK_MANUAL ? block->used : used;
}

/* Adds to both sums. */
void vmk_space_size(vm_space *space, size_t *total, size_t *used) {
    arena_lock(space->arena);
    record_everything(space->arena);
    FOR_EACH_BLOCK (block, space->arena) {
        if (block->state != BLOCK_FREE && block->space == space) {
            *total += BLOCK_SIZE;
            *used += space->flags & VMK_FRAMED ? 0 : bytes_in_use(block);
        }
    }
    FOR_EACH (vm_point, point, &space->arena->lists[VMK_POINTS])
        *used += point->space == space ? frames_size(point) : 0;
    arena_unlock(space->arena);
}

typedef struct edge_lister {
    vm_tracer tracer;
    void *holder;
    vm_edge *edges;
    size_t count, capacity;
} edge_lister;

static mps_addr_t note_edge(mps_ss_t ss, mps_addr_t word) {
    edge_lister *lister = (edge_lister *)ss;
    if (reference_at(&lister->tracer.index, word, ANY_AGE) && lister->count++ < lister->capacity)
        lister->edges[lister->count - 1] = (vm_edge){lister->holder, word};
    return word;
}

static intptr_t list_root_edges(void *closure, const os_context *context) {
    edge_lister *lister = closure;
    vm_arena *arena = lister->tracer.arena;
    world_stop(arena);
    points_record(arena);
    FOR_EACH (vm_root, root, &arena->lists[VMK_ROOTS]) {
        lister->holder = root;
        root_scan(&lister->tracer, root, context);
    }
    world_resume(arena);
    return 0;
}

/* The references to objects in the object `holder`, or with none in the roots. The count that is
 * returned may exceed the capacity. */
size_t vmk_list_edges(vm_arena *arena, void *holder, vm_edge *edges, size_t capacity,
                      const os_context *context) {
    arena_lock(arena);
    edge_lister lister = {tracer_make(arena, arena->workspace->heap_filter, note_edge, note_edge),
                          holder, edges, 0, capacity};
    vm_block *block = block_at(arena->index, holder);
    if (!holder) {
        os_in_context(context, list_root_edges, &lister);
    } else if (block && holds_objects(block) && block->space->rank != VMK_LEAF) {
        char *base = base_of(&block, holder);
        world_stop(arena);
        scan_objects(&lister.tracer, block->space, base, object_end(block->space, base));
        world_resume(arena);
    }
    arena_unlock(arena);
    return lister.count;
}
