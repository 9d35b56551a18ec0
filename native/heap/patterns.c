#include "heap/patterns.h"
#include "heap/objects.h"

/* Before the first fencepost in a manual pool. */
typedef struct size_note {
    size_t size, complement;
} size_note;

static void note_damage(const vm_space *space, size_t check, const void *where) {
    if (!space->patterns->damage) {
        space->patterns->damage = check;
        space->patterns->where = where;
    }
}

static const vm_pattern *pattern_for(const vm_space *space, size_t check) {
    return check == VMK_FENCEPOSTS ? &space->patterns->fence : &space->patterns->free;
}

/* A pattern starts afresh at each fencepost, but free space must look the same however it is cut.
 */
static size_t phase_of(const vm_pattern *pattern, size_t check, const char *base) {
    return check == VMK_FREE_SPACE && pattern->size ? (uintptr_t)base % pattern->size : 0;
}

static void lay(const vm_space *space, size_t check, char *base, char *limit) {
    const vm_pattern *pattern = pattern_for(space, check);
    for (size_t i = phase_of(pattern, check, base); pattern->size && base < limit; base++) {
        *base = pattern->bytes[i];
        i = i + 1 < pattern->size ? i + 1 : 0;
    }
}

static void inspect(const vm_space *space, size_t check, const char *base, const char *limit) {
    const vm_pattern *pattern = pattern_for(space, check);
    for (size_t i = phase_of(pattern, check, base); pattern->size && base < limit; base++) {
        if (*base != pattern->bytes[i])
            note_damage(space, check, base);
        i = i + 1 < pattern->size ? i + 1 : 0;
    }
}

void patterns_splat(const vm_space *space, char *base, char *limit) {
    lay(space, VMK_FREE_SPACE, base, limit);
}

static size_t note_size(const vm_space *space) {
    return space->flags & VMK_MANUAL && space->fences ? sizeof(size_note) : 0;
}

static char *end_of(const vm_space *space, char *base, size_t size) {
    return base + round_up(fenced_size(space, size), GRAIN);
}

char *patterns_fence(const vm_space *space, char *base, size_t size) {
    char *object = base + space->patterns->lead;
    inspect(space, VMK_FREE_SPACE, base, end_of(space, base, size));
    memcpy(base, &(size_note){size, ~size}, note_size(space));
    lay(space, VMK_FENCEPOSTS, base + note_size(space), object);
    lay(space, VMK_FENCEPOSTS, object + size, end_of(space, base, size));
    return object;
}

/* Returns where the second fencepost ends, or NULL if even that cannot be told. */
static char *inspect_fences(const vm_space *space, char *base) {
    size_note note = {0};
    memcpy(&note, base, note_size(space));
    if (!(space->flags & VMK_MANUAL)) {
        note.size = (size_t)((char *)space->skip(base + space->header) - (base + space->header));
    } else if (note.size != ~note.complement) {
        note_damage(space, VMK_FENCEPOSTS, base);
        return NULL;
    }
    char *object = base + space->patterns->lead, *end = end_of(space, base, note.size);
    inspect(space, VMK_FENCEPOSTS, base + note_size(space), object);
    inspect(space, VMK_FENCEPOSTS, object + note.size, end);
    return end;
}

bool patterns_unfence(const vm_space *space, char *base, size_t size) {
    char *end = end_of(space, base, size);
    if (space->fences && inspect_fences(space, base) != end)
        return false;
    patterns_splat(space, base, end);
    return true;
}

void patterns_sweep(vm_block *block) {
    const uint64_t *starts = block_starts(block);
    FOR_EACH_OBJECT (base, starts, block->base)
        if (!is_marked(block->space->arena, block, base))
            patterns_splat(block->space, base, inspect_fences(block->space, base));
}

vm_block *patterns_retire(vm_block *block) {
    vm_patterns *patterns = block->space->patterns;
    vm_block **place = &patterns->retired[patterns->retirements++ % VMK_RETIRED], *oldest = *place;
    *place = block;
    if (oldest)
        inspect(oldest->space, VMK_FREE_SPACE, oldest->base, block_end(oldest));
    return oldest;
}

/* `next` is where the latest object that was looked at ends. So is the result. */
static char *inspect_block(vm_block *block, size_t checks, char *next) {
    const vm_space *space = block->space;
    bool is_manual = block->state == BLOCK_MANUAL;
    const uint64_t *taken = is_manual              ? block->marks
                            : holds_objects(block) ? block_starts(block)
                                                   : NULL;
    while (next < block_end(block) && !space->patterns->damage) {
        size_t i = taken ? bits_next(taken, grain_of(next), BLOCK_GRAINS, true) : BLOCK_GRAINS;
        char *base = block->base + (i << GRAIN_SHIFT);
        if (checks & VMK_FREE_SPACE && !block->held) /* or a client may be filling it */
            inspect(space, VMK_FREE_SPACE, next, base);
        if (i == BLOCK_GRAINS)
            return base;
        if (checks & VMK_FENCEPOSTS && space->fences)
            next = inspect_fences(space, base);
        else if (is_manual)
            next = block->base + (bits_next(taken, i, BLOCK_GRAINS, false) << GRAIN_SHIFT);
        else
            next = object_end(space, base);
    }
    return next;
}

/* Make these checks. Returns NULL, or `text` with the damage that they or earlier ones found. */
const char *vmk_check_patterns(vm_space *space, size_t checks, void *text, size_t capacity) {
    if (!space->patterns || !arena_lock_if_open(space->arena))
        return NULL;
    char *next = NULL;
    if (checks) {
        FOR_EACH_BLOCK (block, space->arena) {
            bool goes_on =
                (uintptr_t)next - (uintptr_t)block->base < chunk->size && block > chunk->blocks;
            if (block->state != BLOCK_FREE && block->space == space)
                next = inspect_block(block, checks, goes_on ? next : block->base);
        }
    }
    size_t damage = space->patterns->damage;
    const void *where = space->patterns->where;
    space->patterns->damage = 0;
    arena_unlock(space->arena);
    if (!damage)
        return NULL;
    snprintf(
        text, capacity,
        damage == VMK_FENCEPOSTS
            ? "a fencepost was overwritten at %p: something wrote outside its block"
            : "free space was overwritten at %p: something wrote to a block after it was freed",
        where);
    return text;
}
