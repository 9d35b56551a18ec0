/* A minor collection: copy the young survivors to the old space, or keep them where they are. */
#pragma once

#include "seam.h"

typedef struct vm_minor {
    size_t survived, rescanned; /* bytes: of young objects, and of old ones that were written */
    vm_space *copying;          /* the spaces whose cursors are in use */
    struct vm_block *to_flush;  /* in an arena that may hold machine code */
    size_t ranges;              /* depth of the range stack */
    bool is_draining;
} vm_minor;

/* When compacting, old blocks have been made young and every card dirty. */
vm_minor minor_collect(vm_arena *arena, bool compacting, const os_context *context);

/* Call all young objects old without tracing them. They are VALID, since nothing was freed or
 * moved in their lifetime; a running major finds the live ones as it finds any other. */
vm_minor minor_promote_whole(vm_arena *arena);
