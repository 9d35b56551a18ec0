#include "trace/transform.h"
#include "heap/objects.h"
#include "trace/messages.h"
#include "trace/pins.h"
#include "trace/roots.h"

static const vm_edge *pair_for(const vm_transform *transform, const void *reference) {
    const vm_edge *pairs = transform->pairs;
    for (size_t low = 0, high = transform->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (pairs[middle].holder == reference)
            return &pairs[middle];
        if ((uintptr_t)pairs[middle].holder < (uintptr_t)reference)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

static mps_addr_t object_to(mps_ss_t ss, mps_addr_t word) {
    vm_tracer *tracer = (vm_tracer *)ss;
    void *reference = reference_at(&tracer->index, word, ANY_AGE);
    if (reference && pair_for(tracer->owner, reference))
        ((vm_transform *)tracer->owner)->is_applied = false;
    return word;
}

static mps_addr_t replace(mps_ss_t ss, mps_addr_t reference) {
    const vm_edge *pair = pair_for(((vm_tracer *)ss)->owner, reference);
    return pair ? pair->target : reference;
}

static void scan_rank(vm_tracer *tracer, size_t rank, const os_context *context) {
    roots_scan(tracer, rank, context);
    FOR_EACH_BLOCK (block, tracer->arena)
        if (holds_objects(block) && block->space->rank == rank)
            scan_cards(tracer, block, ALL_CARDS, false);
}

/* Finalization goes with the object, if its replacement can be finalized. */
static void replace_in_messages(vm_tracer *tracer) {
    vm_messages *messages = tracer->arena->messages;
    memset(messages->indices, 0, sizeof messages->indices);
    for (size_t list = 0; list < MESSAGE_LISTS; list++) {
        FOR_EACH (vm_message, message, &messages->lists[list]) {
            void *replacement = replace(&tracer->ss, message->reference);
            vm_block *block = block_at(&tracer->index, replacement);
            if (message->type == VMARENA_MESSAGE_FINALIZATION_ && block && holds_objects(block))
                message->reference = replacement;
        }
    }
}

void transform_apply(vm_arena *arena, vm_transform *transform, const os_context *context) {
    const unsigned char *heap = arena->workspace->heap_filter;
    vm_tracer ambiguous = tracer_make(arena, heap, object_to, object_to);
    vm_tracer exact = tracer_make(arena, heap, replace, replace);
    ambiguous.owner = exact.owner = transform;
    transform->is_applied = true;
    scan_rank(&ambiguous, VMK_AMBIGUOUS, context);
    FOR_EACH_PIN (pin, arena)
        object_to(&ambiguous.ss, pin->object);
    if (!(transform->is_applied &= !arena->keep_all))
        return;
    scan_rank(&exact, VMK_EXACT, context);
    scan_rank(&exact, VMK_WEAK, context);
    replace_in_messages(&exact);
    arena->young_moves++;
    arena->old_moves++;
}
