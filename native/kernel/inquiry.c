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
        if (is_marked(arena, block_at(arena->index, box), box))
            return false;
    }
    return true;
}

typedef struct surveyor {
    vm_tracer tracer;
    void *holder;
    size_t count;
} surveyor;

/* An edge to an object met for the first time has its low bit set, and is that object's place in
 * the queue. Python discards the edges to objects that the roots reached. */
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
    arena->inquiry->edges[survey->count - 1] = (vm_edge){survey->holder, base + first};
    return word;
}

static void list_watched(vm_arena *arena, size_t *count) {
    vm_inquiry *inquiry = arena->inquiry;
    for (size_t list = YOUNG_WATCHES; list <= OLD_WATCHES; list++)
        FOR_EACH (vm_message, watch, &arena->messages[list])
            if (watch->type == VMK_NOTICE_DEATH && !is_reached(arena, watch->reference) &&
                (*count)++ < inquiry->watched_count)
                inquiry->watched[*count - 1] =
                    (vm_edge){(void *)watch->details[0], watch->reference};
}

/* Follow the edges from the `next` on, and return where that left off. */
static size_t follow_edges(surveyor *survey, size_t next) {
    vm_arena *arena = survey->tracer.arena;
    for (; next < survey->count && survey->count <= arena->inquiry->edge_count; next++) {
        char *base = (char *)arena->inquiry->edges[next].target - 1;
        vm_block *block = (uintptr_t)base % 2 ? NULL : block_at(arena->index, base);
        if (block && block->space->rank <= VMK_EXACT) {
            survey->holder = base;
            scan_objects(&survey->tracer, block->space, base, object_end(block->space, base));
        }
    }
    return next;
}

/* What the roots reach has been marked. */
void inquiry_survey(vm_arena *arena) {
    vm_inquiry *inquiry = arena->inquiry;
    size_t watched = 0;
    list_watched(arena, &watched);
    surveyor survey = {tracer_make(arena, arena->workspace->heap_filter, note_edge, note_edge),
                       NULL, 0};
    for (size_t i = 0; i < inquiry->pin_count; i++)
        note_edge(&survey.tracer.ss, inquiry->pinned[i]);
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
}
