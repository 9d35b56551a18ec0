/* Calling Python, through pointers to the interpreter's functions that Python hands over. A ctypes
 * callback would not do: it drops what it raises, and trips over an exception already pending. */
#include "../kernel/kernel.h"
#include "bridge.h"

enum { TRIES = 8, GRACE_MILLISECONDS = 3000 };

static vm_python python;

/* How far the interpreter's end has got. Once it is ENDING, only `last_thread` may enter. */
static volatile enum { GONE, RUNNING, ENDING } stage;
static volatile unsigned long last_thread;
static volatile uint64_t grace_ends;

/* Threads that have been let in and do not have the GIL yet. Newcomers are those of them that have
 * no thread state. */
static os_lock door;
static size_t entering, newcomers, holds;

/* Called again in the child of a fork, where no other thread is at the door. */
void vmk_connect(const vm_python *functions) {
    os_lock_init(&door);
    entering = newcomers = holds = 0;
    python = *functions;
    stage = RUNNING;
}

/* Begin or end a hold, around a fork. Python 3.11 makes a thread state under a lock and without the
 * GIL, and a child that inherits that lock taken hangs. */
void vmk_hold_newcomers(size_t hold) {
    os_lock_acquire(&door);
    holds = hold ? holds + 1 : holds - (holds > 0);
    os_lock_release(&door);
}

size_t vmk_newcomers(void) {
    os_lock_acquire(&door);
    size_t count = newcomers;
    os_lock_release(&door);
    return count;
}

static size_t advance(int next) {
    os_lock_acquire(&door);
    last_thread = python.thread_ident();
    grace_ends = os_now() + (uint64_t)GRACE_MILLISECONDS * 1000000;
    stage = next;
    size_t count = entering;
    os_lock_release(&door);
    return count;
}

/* Python would end a thread that asked for the GIL from now on, or crash. Returns how many have
 * already asked. */
size_t vmk_bar_other_threads(void) {
    return advance(ENDING);
}

/* Cold calls do nothing from now on, and those with a result fail. A root that is "destroyed" is
 * therefore still linked, so nothing may be collected any more. */
void vmk_disconnect(void) {
    advance(GONE);
    arenas_clamp_all();
}

static bool may_enter(void) {
    if (stage != ENDING)
        return stage == RUNNING;
    return python.thread_ident() == last_thread || (python.is_running() && python.has_gil());
}

/* A thread that is turned away waits for the process to end, since many programs abort when an
 * allocation fails. It does not wait for ever, since some join their threads as they end. */
static bool enter(int *gil) {
    os_lock_acquire(&door);
    while (holds && stage == RUNNING && !python.thread_state()) {
        os_lock_release(&door);
        os_nap();
        os_lock_acquire(&door);
    }
    bool admitted = may_enter(), is_newcomer = admitted && !python.thread_state();
    entering += admitted;
    newcomers += is_newcomer;
    os_lock_release(&door);
    if (!admitted) {
        while (python.thread_ident() != last_thread && os_now() < grace_ends)
            os_nap();
        return false;
    }
    *gil = python.gil_ensure();
    os_lock_acquire(&door);
    entering--;
    newcomers -= is_newcomer;
    os_lock_release(&door);
    return true;
}

static void discard(void *object) {
    if (object)
        python.decref(object);
}

/* Clear the current exception, and keep it if it is the first. */
static void keep_first(void **first) {
    void *type, *error, *traceback;
    python.error_fetch(&type, &error, &traceback);
    if (type && !*first) {
        python.error_normalize(&type, &error, &traceback);
        *first = error;
        error = NULL;
    }
    discard(type);
    discard(error);
    discard(traceback);
}

/* Any bytecode that ran once this is armed, in a __del__ too, would take the exception. */
static void raise_later(void *error) {
    void *arm = NULL;
    for (int i = 0; i < TRIES && !arm; i++) {
        arm = python.call_function(python.postpone, "(O)", error);
        keep_first(&error);
    }
    discard(error);
    if (arm)
        discard(python.call_function(arm, NULL));
    discard(arm);
}

/* An exception that gets out of Python, such as KeyboardInterrupt, may have cut the call short: so
 * make it again, and have the interpreter raise that when it next runs. */
mps_word_t python_call(const char *name, const mps_word_t *words, size_t count,
                       const os_context *context) {
    vm_call call = {name, words, count, context, MPS_RES_FAIL, false};
    int gil;
    if (!enter(&gil))
        return call.result;
    void *pending[3], *interrupt = NULL;
    python.error_fetch(&pending[0], &pending[1], &pending[2]);
    for (int i = 0; i < TRIES && !call.done; i++) {
        discard(python.call_function(python.dispatch, "K", (unsigned long long)(uintptr_t)&call));
        keep_first(&interrupt);
    }
    if (interrupt)
        raise_later(interrupt);
    python.error_restore(pending[0], pending[1], pending[2]);
    python.gil_release(gil);
    return call.result;
}
