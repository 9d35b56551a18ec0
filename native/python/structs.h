/* Structs: their fields' descriptors, arena.new, and interning them in a unique table. */
#pragma once

#include "python/interpreter.h"

extern const type_slot struct_slots[], unique_slots[];

void *struct_new(void *host, void *const *arguments, ptrdiff_t count, void *names);
