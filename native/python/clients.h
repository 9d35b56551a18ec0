/* Containers as C uses them, through a generated header. The thread is attached. */
#pragma once

#include "seam.h"

/* MPS_RES_FAIL also says that there is no such key, or no further entry. */
mps_res_t client_container(vm_arena *arena, int operation, void *self, vmarena_item_s_ *key,
                           vmarena_item_s_ *value);
