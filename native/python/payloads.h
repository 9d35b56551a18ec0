/* The Python objects that an arena holds: payloads, and finalizers.
 *
 * A native object holds a payload by referring to a box, whose second word points at an entry in
 * the host's list. The kernel watches each box and sends notice when it dies.
 */
#pragma once

#include "heap/lanes.h"
#include "python/seam.h"

typedef struct vm_entry {
    vm_node *node; /* in an inquiry. It comes first, as the entry's address is the watch's token */
    vm_link link;
    void *object;  /* NULL once Python's collector has freed it */
    size_t weight; /* its estimated size; 0 for a finalizer */
} vm_entry;

/* A new box, with the lane and the arena locked; or NULL with an exception. */
void *box_new(vm_lane *lane, void *payload);

/* Under a lane: a new reference to the payload in a box, which is not NULL. */
void *box_payload(vm_arena *arena, void *box);

/* The payload of what C says is a box; or NULL, with no exception, if it is none. */
void *payload_held(vm_arena *arena, mps_addr_t box);

/* Under the arena's lock: empty the entry, and return the reference that it had. */
void *entry_take(vm_host *host, vm_entry *entry);
