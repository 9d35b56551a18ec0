/* A kept binary tree of depth 19 beside short-lived ones of depth 4 to 16. */
#include "support/short_lived_trees.h"

static void workload(struct run *run) {
    run_short_lived_trees(run);
}
