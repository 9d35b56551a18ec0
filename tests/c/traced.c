/* Programs to run under VMARENA_TRACE. */
#include "support.h"

CASE(two_arenas_and_an_exit) {
    world first, second;
    world_open(&first);
    world_collect(&first);
    world_close(&first);
    world_open(&second);
    while (mps_collections(second.arena) < 300)
        churn(second.ap, 1 << 16);
    printf("%lu\n", (unsigned long)mps_collections(second.arena));
    exit(0);
}
