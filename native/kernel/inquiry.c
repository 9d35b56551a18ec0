/* The kernel's part in freeing cycles through Python's heap: see vmarena/objects/cycles.py. */
#include "kernel.h"

void inquiry_hide_pins(vm_arena *arena, vm_inquiry *inquiry) {
    arena->inquiry = inquiry;
    inquiry->succeeded = false;
    for (size_t i = 0; i < inquiry->pin_count; i++) {
        inquiry->pinned[i] = inquiry->pins[i]->object;
        inquiry->pins[i]->object = NULL;
    }
}

void inquiry_end(vm_arena *arena, bool may_drop_pins) {
    vm_inquiry *inquiry = arena->inquiry;
    if (inquiry && !(may_drop_pins && inquiry->succeeded))
        for (size_t i = 0; i < inquiry->pin_count; i++)
            inquiry->pins[i]->object = inquiry->pinned[i];
    arena->inquiry = NULL;
}

static bool is_reached(vm_arena *arena, void *reference) {
    vm_block *block = block_at(arena->index, reference);
    char *base = base_of(&block, reference);
    return is_marked(arena, block, base);
}

/* The boxes have no header. One that has been freed since the survey can only cause a retry. */
bool inquiry_is_unopposed(vm_arena *arena) {
    for (size_t i = 0; i < arena->inquiry->watched_count; i++) {
        char *box = arena->inquiry->watched[i].target;
        vm_block *block = block_at(arena->index, box);
        if (block && block->state == BLOCK_OLD && is_marked(arena, block, box))
            return false;
    }
    return true;
}

typedef struct surveyor {
    vm_tracer tracer;
    void *holder;
    size_t count;
} surveyor;

/* An edge names an object by its reference, rounded down to be even. The low bit is set on the
 * first edge to each object that the roots did not reach, which is its place in the queue. */
enum { FIRST = 1 };

static char *name_of(void *target) {
    return (char *)((uintptr_t)target & ~(uintptr_t)FIRST);
}

static char *base_named(vm_arena *arena, void *name, vm_block **block) {
    *block = block_at(arena->index, name);
    return object_around(block, name_of(name));
}

static mps_addr_t note_edge(mps_ss_t ss, mps_addr_t word) {
    surveyor *survey = (surveyor *)ss;
    vm_arena *arena = survey->tracer.arena;
    vm_block *block = block_at(&survey->tracer.index, word);
    if (!block || block->state != BLOCK_OLD)
        return word;
    char *base = object_around(&block, word);
    if (!base || survey->count++ >= arena->inquiry->edge_count)
        return word;
    bool first = !is_marked(arena, block, base);
    if (block->epoch != arena->epoch)
        major_begin_block(arena, block);
    bit_set(block->marks, grain_of(base));
    arena->inquiry->edges[survey->count - 1] =
        (vm_edge){survey->holder, name_of(base + block->space->header) + first};
    return word;
}

/* The boxes that the roots did not reach. One that is dead already has a null address. */
static size_t list_watched(vm_arena *arena) {
    static const size_t lists[] = {YOUNG_WATCHES, OLD_WATCHES, NOTICES};
    vm_inquiry *inquiry = arena->inquiry;
    size_t count = 0;
    for (size_t i = 0; i < sizeof lists / sizeof *lists; i++)
        FOR_EACH (vm_message, watch, &arena->messages[lists[i]])
            if (watch->type == VMK_NOTICE_DEATH &&
                !(watch->reference && is_reached(arena, watch->reference)) &&
                count++ < inquiry->watched_count)
                inquiry->watched[count - 1] =
                    (vm_edge){(void *)watch->details[0], watch->reference};
    return count;
}

/* Follow the edges from the `next` on, and return where that left off. */
static size_t follow_edges(surveyor *survey, size_t next) {
    vm_arena *arena = survey->tracer.arena;
    for (; next < survey->count && survey->count <= arena->inquiry->edge_count; next++) {
        void *target = arena->inquiry->edges[next].target;
        vm_block *block = NULL;
        char *base = (uintptr_t)target & FIRST ? base_named(arena, target, &block) : NULL;
        if (base && block->space->rank <= VMK_EXACT) {
            survey->holder = name_of(target);
            scan_objects(&survey->tracer, block->space, base, object_end(block->space, base));
        }
    }
    return next;
}

/* The marks are of no further use, so a cleared one is taken to mean "leads to a watched box". */
static bool leads_to_box(vm_arena *arena, void *name) {
    vm_block *block;
    char *base = base_named(arena, name, &block);
    return !is_marked(arena, block, base);
}

static void note_leads_to_box(vm_arena *arena, void *name) {
    vm_block *block;
    char *base = base_named(arena, name, &block);
    bits_fill(block->marks, grain_of(base), grain_of(base) + 1, false);
}

/* One pass over the edges, of which the even ones go backwards. True if it learned anything. */
static bool spread_backwards(vm_arena *arena, size_t pass) {
    const vm_inquiry *inquiry = arena->inquiry;
    bool learned = false;
    for (size_t i = 0; i < inquiry->edge_count; i++) {
        vm_edge edge = inquiry->edges[pass % 2 ? i : inquiry->edge_count - 1 - i];
        if (edge.holder && leads_to_box(arena, edge.target) && !leads_to_box(arena, edge.holder)) {
            note_leads_to_box(arena, edge.holder);
            learned = true;
        }
    }
    return learned;
}

/* Spare Python the edges that lead to no box, if a few passes are enough to tell which they are. */
static void prune_edges(vm_arena *arena) {
    enum { MOST_PASSES = 16 };
    vm_inquiry *inquiry = arena->inquiry;
    for (size_t i = 0; i < inquiry->watched_count; i++)
        if (inquiry->watched[i].target && !leads_to_box(arena, inquiry->watched[i].target))
            note_leads_to_box(arena, inquiry->watched[i].target);
    for (size_t pass = 0; spread_backwards(arena, pass); pass++)
        if (pass == MOST_PASSES)
            return;
    size_t kept = 0;
    for (size_t i = 0; i < inquiry->edge_count; i++) {
        vm_edge edge = inquiry->edges[i];
        if (edge.target && leads_to_box(arena, edge.target))
            inquiry->edges[kept++] = edge;
        else if (i < inquiry->pin_count)
            inquiry->edges[kept++] = (vm_edge){NULL, NULL};
    }
    inquiry->edge_count = kept;
}

/* What the roots reach has been marked. */
void inquiry_survey(vm_arena *arena) {
    vm_inquiry *inquiry = arena->inquiry;
    size_t watched = list_watched(arena);
    surveyor survey = {tracer_make(arena, arena->workspace->heap_filter, note_edge, note_edge),
                       NULL, 0};
    for (size_t i = 0; i < inquiry->pin_count; i++) {
        note_edge(&survey.tracer.ss, inquiry->pinned[i]);
        if (survey.count == i) /* its pool has been destroyed, but it must keep its place */
            inquiry->edges[survey.count++] = (vm_edge){NULL, NULL};
    }
    size_t next = follow_edges(&survey, 0);
    survey.holder = NULL;
    for (size_t list = YOUNG_WATCHES; list <= OLD_WATCHES; list++)
        FOR_EACH (vm_message, watch, &arena->messages[list])
            if (watch->type != VMK_NOTICE_DEATH && !is_reached(arena, watch->reference))
                note_edge(&survey.tracer.ss, watch->reference);
    follow_edges(&survey, next);
    inquiry->succeeded = watched <= inquiry->watched_count && survey.count <= inquiry->edge_count;
    inquiry->watched_count = smaller(watched, inquiry->watched_count);
    inquiry->edge_count = survey.count;
    if (inquiry->succeeded)
        prune_edges(arena);
}
