#include "trace/messages.h"
#include "allocate/manual.h"
#include "list.h"
#include "misuse.h"
#include "trace/dangling.h"

#define MESSAGE_SIGNATURE 0x3E55A6E

static uint64_t epoch;
static volatile bool is_clock_shared;

void messages_start_clock(void) {
    epoch = os_now();
}

size_t messages_clock(void) {
    return os_now() - epoch;
}

mps_clock_t vm_clock(void) {
    is_clock_shared = true;
    return messages_clock() / 1000;
}

vm_message *message_new(vm_arena *arena, size_t type) {
    dangling_clear_if_any(arena);
    vm_message *message = manual_alloc(&arena->messages->space, sizeof *message, 0);
    if (message) {
        *message = (vm_message){.signature = MESSAGE_SIGNATURE, .type = (uint32_t)type};
        list_init(&message->link);
    }
    return message;
}

void message_delete(vm_arena *arena, vm_message *message) {
    list_remove(&message->link);
    message->signature = 0;
    manual_free(&arena->messages->space, (char *)message, sizeof *message);
}

void message_post(vm_arena *arena, vm_message *message) {
    message->posted = arena->messages->latest =
        larger(message->posted, arena->messages->latest + 1);
    list_move(&arena->messages->lists[QUEUE + message->type], &message->link);
}

/* A collection's own messages are dropped if there is no room for them. */
static void post(vm_arena *arena, size_t type, size_t first, size_t second, size_t third) {
    vm_message *message = arena->messages->is_enabled[type] ? message_new(arena, type) : NULL;
    if (!message)
        return;
    message->posted = messages_clock();
    memcpy(message->details, (size_t[]){first, second, third}, sizeof message->details);
    message_post(arena, message);
}

void messages_post_start(vm_arena *arena, const char *why) {
    post(arena, VMARENA_MESSAGE_GC_START_, (size_t)why, 0, 0);
}

void messages_post_end(vm_arena *arena, size_t live, size_t condemned, size_t not_condemned) {
    post(arena, VMARENA_MESSAGE_GC_, live, condemned, not_condemned);
}

/* Until it is discarded, a message keeps its object alive. */
void messages_scan(vm_tracer *exact) {
    const size_t with_objects[] = {QUEUE + VMARENA_MESSAGE_FINALIZATION_, TAKEN, NOTICES};
    for (size_t i = 0; i < sizeof with_objects / sizeof *with_objects; i++)
        FOR_EACH (vm_message, message, &exact->arena->messages->lists[with_objects[i]])
            if (message->reference)
                message->reference = exact->ss.fix_(&exact->ss, message->reference);
}

static vm_message *first_of_type(vm_arena *arena, size_t type) {
    vm_link *queue = &arena->messages->lists[QUEUE + type];
    return list_is_empty(queue) ? NULL : (vm_message *)queue->next;
}

size_t vm_message_enable(vm_arena *arena, mps_message_type_t type, mps_bool_t enabled) {
    const char *call = enabled ? "mps_message_type_enable" : "mps_message_type_disable";
    arena_check(arena, call);
    require(type < MESSAGE_TYPES, call, "there is no such message type");
    if (!arena_lock_unless_closed(arena))
        return VMK_NEEDS_NOTHING;
    vm_messages *messages = arena->messages;
    bool lacks_room = enabled && type != VMARENA_MESSAGE_FINALIZATION_ && !messages->placeholder;
    if (lacks_room)
        lacks_room = !(messages->placeholder = message_new(arena, type));
    messages->is_enabled[type] = enabled;
    for (vm_message *message; !enabled && (message = first_of_type(arena, type));)
        message_delete(arena, message);
    arena_unlock(arena);
    return lacks_room ? VMK_NEEDS_BUDGET : VMK_NEEDS_NOTHING;
}

mps_bool_t vm_message_peek(mps_message_type_t *type, vm_arena *arena) {
    arena_check(arena, "mps_message_poll or mps_message_queue_type");
    require(type, "mps_message_queue_type", NO_RESULT);
    if (!arena_lock_unless_closed(arena))
        return false;
    vm_message *oldest = NULL;
    for (size_t each = 0; each < MESSAGE_TYPES; each++) {
        vm_message *first = first_of_type(arena, each);
        if (first && (!oldest || first->posted < oldest->posted))
            *type = (oldest = first)->type;
    }
    arena_unlock(arena);
    return oldest != NULL;
}

mps_bool_t vm_message_get(mps_message_t *result, vm_arena *arena, mps_message_type_t type) {
    arena_check(arena, "mps_message_get");
    require(result, "mps_message_get", NO_RESULT);
    if (!arena_lock_unless_closed(arena))
        return false;
    vm_message *message = type < MESSAGE_TYPES ? first_of_type(arena, type) : NULL;
    if (message) {
        list_move(&arena->messages->lists[TAKEN], &message->link);
        *result = message;
    }
    arena_unlock(arena);
    return message != NULL;
}

static bool lock_with_message(vm_arena *arena, vm_message *message, const char *call) {
    arena_check(arena, call);
    if (!arena_lock_unless_closed(arena))
        return false;
    vm_block *block = block_at(arena->index, message);
    if (block && block->state == BLOCK_MANUAL && !((uintptr_t)message % GRAIN) &&
        message->signature == MESSAGE_SIGNATURE)
        return true;
    arena_unlock(arena);
    misuse(call, "this is not a message from this arena, or it has been discarded");
}

void vm_message_read(void *word, vm_arena *arena, mps_message_t message, int part) {
    static const char *const calls[] = {"mps_message_type",
                                        "mps_message_clock",
                                        "mps_message_finalization_ref",
                                        "mps_message_gc_start_why",
                                        "mps_message_gc_live_size",
                                        "mps_message_gc_condemned_size",
                                        "mps_message_gc_not_condemned_size"};
    require(word, calls[part], NO_RESULT);
    if (!lock_with_message(arena, message, calls[part])) {
        memset(word, 0, sizeof(size_t));
        return;
    }
    size_t posted = message->posted - (is_clock_shared ? 0 : arena->birth);
    size_t clock = message->type == VMARENA_MESSAGE_FINALIZATION_ ? 0 : posted / 1000;
    size_t parts[] = {message->type,
                      clock,
                      (size_t)message->reference,
                      message->details[0],
                      message->details[0],
                      message->details[1],
                      message->details[2]};
    uint32_t type = part == VMARENA_PART_REF_   ? VMARENA_MESSAGE_FINALIZATION_
                    : part == VMARENA_PART_WHY_ ? VMARENA_MESSAGE_GC_START_
                                                : VMARENA_MESSAGE_GC_;
    bool has_part = part < VMARENA_PART_REF_ || message->type == type;
    if (has_part)
        memcpy(word, &parts[part], sizeof(size_t));
    arena_unlock(arena);
    require(has_part, calls[part], "this type of message does not have that part");
}

void vm_message_discard(vm_arena *arena, mps_message_t message) {
    if (!lock_with_message(arena, message, "mps_message_discard"))
        return;
    message_delete(arena, message);
    arena_unlock(arena);
}
