/* Fitting the nursery to the program, within the bounds that Python's plan sets. It has to be done
 * here, since a minor never calls Python. */
#include "kernel.h"

enum { LONGEST_STREAK = 32 };

size_t nursery_size(vm_arena *arena) {
    const vm_plan *plan = &arena->plan;
    return arena->nursery.size =
               smaller(larger(arena->nursery.size, plan->nursery_min), plan->nursery_max);
}

/* Whole blocks fill no gaps, and keep garbage that a full arena has no room for. */
bool nursery_promotes_whole(vm_arena *arena, size_t young) {
    const vm_figures *figures = &arena->figures;
    if (!arena->nursery.credit || arena->plan.at_limit || arena->plan.stress ||
        figures->kept - figures->occupied > figures->kept / 8)
        return false;
    arena->nursery.credit -= smaller(young, arena->nursery.credit);
    return true;
}

/* After a minor that traced: a small nursery stays in the cache, and a big one gives objects time
 * to die. When most survive even the biggest that fits in a pause, tracing them is wasted work. */
void nursery_learn(vm_arena *arena, size_t condemned, size_t duration) {
    vm_nursery *nursery = &arena->nursery;
    size_t survived = arena->survived, work = survived + arena->rescanned / 4;
    size_t size = nursery_size(arena);
    if (condemned < size / 2)
        return;
    /* Only the copying gets shorter with a smaller nursery. Where scanning the old space alone
     * takes much of a pause, doing that more often would be a poor way to save on the rest. */
    size_t copying = (size_t)((double)duration * (double)survived / (double)(work + 1));
    size_t most =
        larger(arena->plan.pause_time - arena->plan.pause_time / 4, 4 * (duration - copying));
    bool can_grow = size < arena->plan.nursery_max && copying <= most / 2;
    if (copying > most)
        nursery->size -= size / 4;
    else if (work > condemned / 32 && can_grow)
        nursery->size *= 2;
    else if (work < condemned / 512)
        nursery->size -= size / 16;
    if (!can_grow && survived > condemned - condemned / 4)
        nursery->streak = smaller(2 * nursery->streak + 1, LONGEST_STREAK);
    else
        nursery->streak = 0;
    nursery->credit = nursery->streak * size;
}
