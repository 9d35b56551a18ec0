#include "python/asking.h"
#include "heap/arena.h"
#include "misuse.h"
#include "python/calls.h"
#include "python/unaided.h"
#include <errno.h>

/* A client may allocate between a system call and its look at errno. The assertion handler is
 * called only once Python has returned, as it may jump out. */
static intptr_t cold_in(void *closure, const os_context *context) {
    vm_call *call = closure;
    int saved_errno = errno;
    call->context = context;
    if (!answer_unaided(call)) {
        require(!is_in_pause, call->name, "a scanner or a format's method may not call this");
        python_run(call);
        require(!call->is_misuse, call->name, python_last_error());
    }
    errno = saved_errno;
    return (intptr_t)call->result;
}

mps_word_t cold(const char *name, const mps_word_t *words, size_t count) {
    vm_call call = {.name = name, .words = words, .count = count};
    return (mps_word_t)os_with_context(cold_in, &call);
}

mps_word_t silent_cold(const char *name, const mps_word_t *words, size_t count) {
    vm_call call = {.name = name, .words = words, .count = count, .is_silent = true};
    return (mps_word_t)os_with_context(cold_in, &call);
}

mps_res_t ask_for_supply(vm_arena *arena, size_t need, vm_space *space, size_t size,
                         const os_context *context) {
    const mps_word_t words[] = {(mps_word_t)arena, need, (mps_word_t)space, size};
    vm_call call = {.name = "supply", .words = words, .count = 4};
    return (mps_res_t)os_in_context(context, cold_in, &call);
}

mps_res_t refuse_for(const char *reason) {
    const mps_word_t words[] = {(mps_word_t)reason};
    cold("refuse", words, 1);
    return MPS_RES_PARAM;
}
