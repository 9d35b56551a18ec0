/* The items of arrays and lists. Python has slices, and every index but an exact int in range. */
#pragma once

#include "python/interpreter.h"

extern const type_slot array_slots[], list_slots[];

void *list_new(void *host, void *const *arguments, ptrdiff_t count);
