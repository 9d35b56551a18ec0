/* 256 large buffers of 8 KiB to 2 MiB, replaced at random 25,000 times. */
#include "support/workload.h"

enum {
    BUFFERS = 256,
    REPLACEMENTS = 25000,
    LEAST_SLOTS = 1024,
    DOUBLINGS = 8,
    /* Every page is written, but not every word, or the time would be that of the memory bus. */
    SLOTS_PER_WRITE = 128,
};

/* Each doubling of size is as likely as any other. */
static struct object *make_buffer(struct run *run, uint64_t *random_state, uint64_t serial) {
    size_t least = (size_t)LEAST_SLOTS << random_below(random_state, DOUBLINGS);
    size_t slot_count = least + random_below(random_state, least);
    struct object *buffer = make_leaf(&run->allocator, serial, slot_count);
    for (size_t index = 0; index < slot_count; index += SLOTS_PER_WRITE)
        buffer->slots[index].data = serial + index;
    return buffer;
}

static uint64_t sum_buffer(const struct object *buffer) {
    uint64_t sum = object_stamp(buffer);
    for (size_t index = 0; index < object_slot_count(buffer); index += SLOTS_PER_WRITE)
        sum += buffer->slots[index].data;
    return sum;
}

static void workload(struct run *run) {
    size_t buffers = scaled(run, BUFFERS), steps = buffers + scaled(run, REPLACEMENTS);
    uint64_t random_state = 1;
    start_stopwatch(run);
    struct object *held = make_vector(&run->allocator, buffers);
    for (size_t step = 0; step < steps; step++) {
        struct object *buffer = make_buffer(run, &random_state, step);
        size_t index = step < buffers ? step : random_below(&random_state, buffers);
        struct object *old_buffer = held->slots[index].reference;
        if (old_buffer) {
            add_to_checksum(run, sum_buffer(old_buffer));
            heap_free(old_buffer);
        }
        held->slots[index].reference = buffer;
        lap(run);
    }

    for (size_t index = 0; index < buffers; index++)
        add_to_checksum(run, sum_buffer(held->slots[index].reference));
    run->objects = steps;
}
