/* The handles of unique tables. */
#pragma once

#include "python/interpreter.h"

extern const type_slot unique_slots[];
