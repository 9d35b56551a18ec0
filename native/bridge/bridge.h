/* The way from C into Python. The caller holds no lock. */
#ifndef VMARENA_BRIDGE_H
#define VMARENA_BRIDGE_H

#include "../kernel/seam.h"

/* A collection that Python starts on this call's behalf scans the thread's stack from `context`
 * up, which leaves out the interpreter's frames and the stale words in them. */
mps_word_t python_call(const char *name, const mps_word_t *words, size_t count,
                       const os_context *context);

#endif
