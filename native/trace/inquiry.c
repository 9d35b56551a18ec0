#include "trace/inquiry.h"
#include "heap/lanes.h"
#include "heap/objects.h"
#include "list.h"
#include "trace/messages.h"

enum { MOST_PASSES = 16 };

typedef struct surveyor {
    vm_tracer tracer;
    vm_inquiry *inquiry;
    size_t followed; /* nodes whose edges are known */
} surveyor;

/* The entry of the table that has this object's number plus one, or else is to have it. */
static uint32_t *entry_for(const vm_inquiry *inquiry, void *object) {
    size_t mask = 2 * inquiry->capacity - 1;
    size_t i = ((uintptr_t)object * 0x9E3779B97F4A7C15u >> 32) & mask;
    while (inquiry->table[i] && inquiry->nodes[inquiry->table[i] - 1].object != object)
        i = (i + 1) & mask;
    return &inquiry->table[i];
}

void inquiry_keep(vm_inquiry *inquiry, void *object) {
    uint32_t number = *entry_for(inquiry, object);
    if (number)
        inquiry->nodes[number - 1].is_kept = true;
}

static vm_node *node_new(vm_inquiry *inquiry, void *object) {
    if (inquiry->node_count == inquiry->capacity) {
        inquiry->fits = false;
        return NULL;
    }
    inquiry->nodes[inquiry->node_count].object = object;
    return &inquiry->nodes[inquiry->node_count++];
}

/* NULL if the word is no reference, the roots reach its object, or there is no room. */
static vm_node *node_for(surveyor *survey, void *word) {
    vm_inquiry *inquiry = survey->inquiry;
    vm_block *block;
    char *base = object_at(&survey->tracer.index, word, IF_OLD, &block);
    if (!base || is_marked(survey->tracer.arena, block, base))
        return NULL;
    uint32_t *entry = entry_for(inquiry, base + block->space->header);
    if (!*entry && node_new(inquiry, base + block->space->header))
        *entry = (uint32_t)inquiry->node_count;
    return *entry ? &inquiry->nodes[*entry - 1] : NULL;
}

static mps_addr_t note_edge(mps_ss_t ss, mps_addr_t word) {
    vm_inquiry *inquiry = ((surveyor *)ss)->inquiry;
    vm_node *node = node_for((surveyor *)ss, word);
    if (node && inquiry->edge_count == inquiry->capacity)
        inquiry->fits = false;
    else if (node)
        inquiry->edges[inquiry->edge_count++] = (uint32_t)(node - inquiry->nodes);
    return word;
}

static void follow_edges(surveyor *survey) {
    vm_inquiry *inquiry = survey->inquiry;
    for (; inquiry->fits && survey->followed < inquiry->node_count; survey->followed++) {
        vm_node *node = &inquiry->nodes[survey->followed];
        vm_block *block = block_at(&survey->tracer.index, node->object);
        node->first_edge = (uint32_t)inquiry->edge_count;
        if (block && block->space->rank <= VMK_EXACT) {
            char *base = base_of(&block, node->object);
            scan_objects(&survey->tracer, block->space, base, object_end(block->space, base));
        }
        node->edge_count = (uint32_t)inquiry->edge_count - node->first_edge;
    }
}

/* One that has died already has no address. */
static void add_boxes(surveyor *survey, vm_link *watches) {
    FOR_EACH (vm_message, watch, watches) {
        if (watch->type != VMK_NOTICE_DEATH)
            continue;
        vm_node *node =
            watch->reference ? node_for(survey, watch->reference) : node_new(survey->inquiry, NULL);
        if (node) {
            node->token = (vm_node **)watch->details[0];
            *node->token = node;
            node->matters = true;
        }
    }
}

/* Those that no suspect reaches are about to be finalized, and so keep all that they lead to. */
static void add_finalizable(surveyor *survey, vm_link *watches) {
    FOR_EACH (vm_message, watch, watches) {
        vm_node *node = watch->type == VMK_NOTICE_DEATH ? NULL : node_for(survey, watch->reference);
        if (node) {
            node->is_kept |= node >= survey->inquiry->nodes + survey->followed;
            node->matters = true;
        }
    }
}

/* One pass over the nodes, of which the even ones go backwards. True if it learned anything. */
static bool spread_backwards(vm_inquiry *inquiry, size_t pass) {
    bool learned = false;
    for (size_t i = 0; i < inquiry->node_count; i++) {
        vm_node *node = &inquiry->nodes[pass % 2 ? i : inquiry->node_count - 1 - i];
        for (size_t j = 0; j < node->edge_count && !node->matters; j++)
            learned |= node->matters = inquiry->nodes[inquiry->edges[node->first_edge + j]].matters;
    }
    return learned;
}

/* Spare Python the nodes that lead to nothing watched, if a few passes can tell which they are. */
static void prune(vm_inquiry *inquiry) {
    size_t pass = 0;
    while (pass < MOST_PASSES && spread_backwards(inquiry, pass))
        pass++;
    for (vm_node *node = inquiry->nodes; node < inquiry->nodes + inquiry->node_count; node++) {
        node->matters |= pass == MOST_PASSES;
        for (size_t j = 0; j < node->edge_count && node->matters; j++)
            inquiry->nodes[inquiry->edges[node->first_edge + j]].references++;
    }
}

/* The boxes come first, so that Python learns which are unreached even if the rest do not fit. */
void inquiry_survey(vm_arena *arena, vm_inquiry *inquiry) {
    surveyor survey = {tracer_make(arena, arena->workspace->heap_filter, note_edge, note_edge),
                       inquiry, 0};
    inquiry->fits = true;
    add_boxes(&survey, &arena->messages->lists[YOUNG_WATCHES]);
    add_boxes(&survey, &arena->messages->lists[OLD_WATCHES]);
    add_boxes(&survey, &arena->messages->lists[NOTICES]);
    FOR_EACH_LANE (lane, arena)
        FOR_EACH (vm_pin, pin, &lane->pins[PINS_SUSPECT])
            if ((pin->node = node_for(&survey, pin->object)))
                pin->node->references++;
    follow_edges(&survey);
    add_finalizable(&survey, &arena->messages->lists[YOUNG_WATCHES]);
    add_finalizable(&survey, &arena->messages->lists[OLD_WATCHES]);
    follow_edges(&survey);
    if (inquiry->fits)
        prune(inquiry);
    arena->inquiry = inquiry;
}

/* An object that has been freed since the survey, and whose place is taken, only causes a retry. */
bool inquiry_is_opposed(vm_arena *arena) {
    vm_inquiry *inquiry = arena->inquiry;
    for (vm_node *node = inquiry->nodes; node < inquiry->nodes + inquiry->node_count; node++) {
        vm_block *block = node->is_doomed ? block_at(arena->index, node->object) : NULL;
        if (!block || block->state != BLOCK_OLD)
            continue;
        char *base = object_around(&block, node->object);
        if (node->is_kept || (base && is_marked(arena, block, base)))
            return true;
    }
    return false;
}
