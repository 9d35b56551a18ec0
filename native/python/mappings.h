/* A dict's operations on single keys. Python builds the rest from them. */
#pragma once

#include "python/interpreter.h"

extern const type_slot dict_slots[];
