/* Calling Python, through pointers to the interpreter's functions that Python hands over. A ctypes
 * callback would not do: it drops what it raises, and trips over an exception already pending. */
#include "python/calls.h"
#include "atomics.h"
#include "control/lifetime.h"
#include "list.h"
#include "os/detached.h"
#include "python/interpreter.h"

enum { GIL_UNTOUCHED = -1 };
enum { TRIES = 8, GRACE_MILLISECONDS = 3000, PATIENCE_SECONDS = 5, IDLE_NAPS = 10 };

vm_python python;

/* How far the interpreter's end has got. Once it is ENDING, only `last_thread` may enter. */
static volatile enum { GONE, RUNNING, ENDING } stage;
static volatile unsigned long last_thread;
static volatile uint64_t grace_ends;

/* Threads that have been let in and do not have the GIL yet. Newcomers are those of them that have
 * no thread state. A newcomer is also a visitor, until its call has ended. */
static os_lock door;
static size_t entering, newcomers, visitors, holds;

static volatile size_t running; /* calls; it is changed with the door locked */

/* Those of them that the watchdog is timing, oldest first. */
typedef struct waiter {
    vm_link link;
    const char *name;
    uint64_t since;
} waiter;
static vm_link waiters;
static bool has_watchdog, has_warned;

static THREAD_LOCAL char error_text[1024];

void vmk_set_error(const char *text) {
    snprintf(error_text, sizeof error_text, "%s", text);
}

const char *python_last_error(void) {
    return error_text;
}

/* No other thread is at the door. */
void python_connect(const vm_python *connection) {
    os_lock_init(&door);
    entering = newcomers = visitors = holds = running = 0;
    list_init(&waiters);
    has_watchdog = false;
    python = *connection;
    stage = RUNNING;
}

bool python_is_stranger(void) {
    return stage == RUNNING && !py.thread_state();
}

bool python_is_busy(void) {
    return running > 0;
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
    last_thread = py.thread_ident();
    grace_ends = os_now() + (uint64_t)GRACE_MILLISECONDS * 1000000;
    stage = next;
    size_t count = entering + visitors;
    os_lock_release(&door);
    return count;
}

/* Python would end a thread that asked for the GIL from now on, or crash. Returns how many have
 * already asked, or are visitors: from 3.14 it hangs those, and so any program that joins them. */
size_t vmk_bar_other_threads(void) {
    return advance(ENDING);
}

/* Cold calls do nothing from now on, and those with a result fail. A root that is "destroyed" is
 * therefore still linked, so nothing may be collected any more. */
void vmk_disconnect(void) {
    advance(GONE);
    arenas_abandon_all();
}

static bool may_enter(void) {
    if (stage != ENDING)
        return stage == RUNNING;
    return py.thread_ident() == last_thread || (py.is_running() && py.has_gil());
}

/* A thread cannot time its own wait for the GIL. */
static void watch_waiters(void) {
    const char *name = NULL;
    for (int idle = 0; !name;) {
        os_nap();
        os_lock_acquire(&door);
        waiter *oldest = list_is_empty(&waiters) ? NULL : (waiter *)waiters.next;
        idle = oldest ? 0 : idle + 1;
        if (oldest && os_now() - oldest->since >= PATIENCE_SECONDS * (uint64_t)1000000000)
            name = oldest->name;
        has_warned = name != NULL;
        has_watchdog = idle < IDLE_NAPS;
        os_lock_release(&door);
        if (idle == IDLE_NAPS)
            return;
    }
    fprintf(stderr,
            "vmarena: %s has waited %d seconds for the GIL. If the thread that holds the GIL is "
            "waiting for this one, put Py_BEGIN_ALLOW_THREADS around that wait, or make the call "
            "before it.\n",
            strcmp(name, "supply") ? name : "an allocation", PATIENCE_SECONDS);
}

/* A program with one thread is not given a second. */
static bool may_have_to_wait(void) {
    void *own = py.thread_state();
    return !own || (!py.has_gil() &&
                    (py.next_thread(own) || py.first_thread(py.interpreter_of(own)) != own));
}

/* In a second interpreter of Python 3.11, PyGILState_Ensure would wait for this very thread. There
 * PyGILState_Check says yes to any thread, once a second interpreter has been made. */
static bool has_gil_under_another_state(void) {
    char *running = python.running_state ? python.running_state() : NULL;
    return running && running != py.thread_state() &&
           *(volatile unsigned long *)(running + python.thread_offset) == py.thread_ident();
}

/* A thread that is turned away waits for the process to end, since many programs abort when an
 * allocation fails. It does not wait for ever, since some join their threads as they end. */
static bool enter(vm_call *call, int *gil, bool *is_visitor) {
    waiter self = {.name = call->name};
    if (stage == RUNNING && py.has_gil() && has_gil_under_another_state()) {
        *gil = GIL_UNTOUCHED;
        return true;
    }
    os_lock_acquire(&door);
    while (holds && stage == RUNNING && !py.thread_state()) {
        os_lock_release(&door);
        os_nap();
        os_lock_acquire(&door);
    }
    bool admitted = may_enter(), is_newcomer = admitted && !py.thread_state();
    bool is_timed = admitted && !has_warned && !call->is_patient && may_have_to_wait();
    bool starts_watchdog = is_timed && !has_watchdog;
    if (is_timed) {
        self.since = os_now();
        list_append(&waiters, &self.link);
        has_watchdog = true;
    }
    entering += admitted;
    newcomers += is_newcomer;
    visitors += *is_visitor = is_newcomer;
    os_lock_release(&door);
    if (!admitted) {
        vmk_set_error("Python has ended.");
        while (py.thread_ident() != last_thread && os_now() < grace_ends)
            os_nap();
        return false;
    }
    bool lacks_watchdog = starts_watchdog && !os_start_detached(watch_waiters);
    *gil = py.gil_ensure();
    os_lock_acquire(&door);
    if (is_timed)
        list_remove(&self.link);
    has_watchdog &= !lacks_watchdog;
    entering--;
    running++;
    newcomers -= is_newcomer;
    os_lock_release(&door);
    return true;
}

/* In the child of a fork that a visitor made, the count has begun again. */
static void leave(int gil, bool is_visitor) {
    py.gil_release(gil);
    os_lock_acquire(&door);
    visitors -= is_visitor && visitors > 0;
    running -= running > 0;
    os_lock_release(&door);
}

/* Clear the current exception, and keep it if it is the first. */
static void keep_first(void **first) {
    void *type, *error, *traceback;
    py.error_fetch(&type, &error, &traceback);
    if (type && !*first) {
        py.error_normalize(&type, &error, &traceback);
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
        arm = py.call_function(python.postpone, "(O)", error);
        keep_first(&error);
    }
    discard(error);
    if (arm)
        discard(py.call_function(arm, NULL));
    discard(arm);
}

/* An exception that gets out of Python, such as KeyboardInterrupt, may have cut the call short: so
 * make it again, and have the interpreter raise that when it next runs. */
mps_word_t python_run(vm_call *call) {
    int gil;
    bool is_visitor;
    call->result = MPS_RES_FAIL;
    if (!enter(call, &gil, &is_visitor))
        return call->result;
    *(volatile size_t *)&call->has_begun = true;
    void *pending[3], *interrupt = NULL;
    py.error_fetch(&pending[0], &pending[1], &pending[2]);
    for (int i = 0; i < TRIES && !call->done; i++) {
        discard(py.call_function(python.dispatch, "n", call));
        keep_first(&interrupt);
    }
    if (interrupt)
        raise_later(interrupt);
    py.error_restore(pending[0], pending[1], pending[2]);
    if (gil != GIL_UNTOUCHED)
        leave(gil, is_visitor);
    return call->result;
}
