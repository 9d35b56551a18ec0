/* Calling Python, through pointers to the interpreter's functions that Python hands over. A ctypes
 * callback would not do: it drops what it raises, and trips over an exception already pending. */
#include "bridge.h"

enum { TRIES = 8 };

static vm_python python;
static volatile int connected;

void vmk_connect(const vm_python *functions) {
    python = *functions;
    connected = true;
}

/* The interpreter is gone. Cold calls do nothing from now on, and those with a result fail. */
void vmk_disconnect(void) {
    connected = false;
}

static void discard(void *object) {
    if (object)
        python.decref(object);
}

/* Python turns every Exception into a result. What gets out, such as KeyboardInterrupt, has cut the
 * call short: so make it again, and have the interpreter raise that when it next runs. */
mps_word_t python_call(const char *name, const mps_word_t *words, size_t count,
                       const os_context *context) {
    vm_call call = {name, words, count, context, MPS_RES_FAIL, false};
    if (!connected)
        return call.result;
    int gil = python.gil_ensure();
    void *pending[3], *interrupt = NULL;
    python.error_fetch(&pending[0], &pending[1], &pending[2]);
    for (int i = 0; i < TRIES && !call.done; i++) {
        void *raised[3];
        discard(python.call_function(python.dispatch, "K", (unsigned long long)(uintptr_t)&call));
        python.error_fetch(&raised[0], &raised[1], &raised[2]);
        if (interrupt)
            discard(raised[0]);
        else
            interrupt = raised[0];
        discard(raised[1]);
        discard(raised[2]);
    }
    if (interrupt)
        python.raise_later(python.thread_ident(), interrupt);
    discard(interrupt);
    python.error_restore(pending[0], pending[1], pending[2]);
    python.gil_release(gil);
    return call.result;
}
