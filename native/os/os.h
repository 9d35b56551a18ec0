/* What the kernel asks of an operating system. Each folder beside this file fills it in.
 *
 * Anything marked "in a pause" runs while other threads are stopped at arbitrary points, so it
 * must not call malloc or stdio, or take a lock that a stopped thread could hold.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* ---- Locks and time ---- */

/* Not recursive. A thread that waits for one can still be suspended. */
typedef struct os_lock {
    uint64_t storage[8];
} os_lock;

void os_lock_init(os_lock *lock);
void os_lock_acquire(os_lock *lock);
void os_lock_release(os_lock *lock);

/* Nanoseconds on a monotonic clock. May be called in a pause. */
uint64_t os_now(void);

/* Sleep for about a hundredth of a second. */
void os_nap(void);

/* Call once, before anything else here. `before_fork` takes the kernel's locks and `after_fork`
 * releases them, in the parent and in the child; this layer's own locks nest inside those. In the
 * child, every thread but the forking one has exited. Installs no signal handler. */
void os_start(void (*before_fork)(void), void (*after_fork)(void));

/* A number that is different in the child of a fork. */
unsigned os_fork_count(void);

/* ---- Threads ---- */

typedef struct os_thread os_thread;

/* A counted reference to the calling thread's record, or NULL if there is no memory. The record
 * outlives the thread, and any thread may release it. Both wait for any pause to end. */
os_thread *os_thread_retain_current(void);
void os_thread_release(os_thread *thread);

/* These may be called in a pause. A thread has no record, so NULL, until it is first retained. */
os_thread *os_thread_current(void);
bool os_thread_is_current(const os_thread *thread);
bool os_thread_has_exited(const os_thread *thread);

/* Stopping the world is begin, suspend for each thread, wait; and at last end, which resumes them.
 * One world is stopped at a time in the process, and no thread finishes exiting meanwhile.
 * Suspend passes over the caller, a thread that has exited and one that is already suspended.
 * A suspended thread keeps its errno and runs none of its own signal handlers. */
void os_world_begin(void);
void os_world_suspend(os_thread *thread);
void os_world_wait(void);
void os_world_end(void);

/* The hot end of the calling thread's stack, with its callee-saved registers spilled above it. */
typedef struct os_context os_context;

/* Call `body` with a context that stays valid until it returns, and pass on its result. This is
 * on the allocation slow path, so it makes no system call. */
typedef intptr_t os_context_user(void *closure, const os_context *context);
intptr_t os_with_context(os_context_user *body, void *closure);

/* The same, unless the caller has a context already. */
static inline intptr_t os_in_context(const os_context *context, os_context_user *body,
                                     void *closure) {
    return context ? body(closure, context) : os_with_context(body, closure);
}

typedef void os_area_visitor(void *closure, void *base, void *limit);

/* In a pause: visit the word-aligned areas that hold the thread's general and vector registers,
 * red zone, stack below `cold_end`, signal stack if in use, and live AddressSanitizer fake frames.
 * The thread is suspended, or has exited (no areas), or is the caller, for which `context` gives
 * the hot end, so that the collector's own frames are left out. A `cold_end` that is NULL, outside
 * the thread's stack or below its hot end means the whole stack. If the thread is running on some
 * other stack, all that is mapped of its own is visited, and that other stack only if it can be
 * read all the way up to `cold_end`. Areas may overlap, and may be copies that last only as long as
 * the visit. What a visitor stores reaches the thread when it resumes, but for registers on Windows
 * and a suspended thread's signal stack on macOS.
 *
 * Returns the hot end if `cold_end` is above that and not on the thread's own stack, or else NULL.
 */
void *os_thread_visit(os_thread *thread, const os_context *context, void *cold_end,
                      os_area_visitor *visit, void *closure);

/* In a pause: a suspended thread's program counter, and its link register if it has one. Zeros for
 * any other thread. */
typedef struct os_code {
    uintptr_t counter, link;
} os_code;
os_code os_thread_code(os_thread *thread);

/* In a pause: visit those of the thread's registers to which a store would be lost. What they point
 * at must neither move nor die, even if the thread is a weak root. */
void os_thread_visit_unchangeable(os_thread *thread, const os_context *context,
                                  os_area_visitor *visit, void *closure);

/* ---- A second processor ---- */

typedef struct os_helper {
    void (*body)(void *closure);
    void *closure;
    uintptr_t thread;
} os_helper;

enum { OS_HELPER_STACK = 512 * 1024 };

/* Run `body` on a new thread that takes no signals, or return false. Neither of these may be called
 * in a pause, and the thread may be unable to begin until the pause is over. After the join, `body`
 * has either returned or will never be called. */
bool os_helper_start(os_helper *helper);
void os_helper_join(os_helper *helper);

/* Let another thread have this processor. May be called in a pause. */
void os_yield(void);

/* ---- Which pages were written ---- */

/* The name of this system's tracker, "userfaultfd" or "write-watch", if it passes a self-test.
 * Otherwise NULL. Either way `why` gets a clause for people, such as "userfaultfd was refused:
 * Operation not permitted". */
const char *os_tracker_probe(char *why, size_t capacity);

/* Nanoseconds that the first write to an armed page takes, as the self-test found. */
extern uint64_t os_trap_time;

/* The rest may be called in a pause, by several arenas at once. Ranges are whole pages within one
 * reservation, and may include pages that are not committed.
 *
 * Tracking can be lost: to a fork, or to a program that closes descriptors it does not own. Then
 * a call below fails, or the session changes; in either case the caller watches its ranges again
 * and counts every page as written. */

/* A number that changes whenever earlier watches have been lost, or 0 if nothing can be tracked.
 * With `doubt`, checks its resources and opens them again if need be. */
uint64_t os_tracker_session(bool doubt);

/* Start tracking a reservation. Watching it twice is harmless. */
bool os_tracker_watch(void *base, size_t size);

/* Report at least the pages written, by the program or the system, since they were last armed.
 * Changes nothing. A page that was decommitted meanwhile may or may not be reported. */
bool os_tracker_written(void *base, size_t size, os_area_visitor *visit, void *closure);

/* Forget earlier writes to these pages and notice the next. On Linux this builds page tables for
 * the whole range, committed or not. */
bool os_tracker_arm(void *base, size_t size);

/* A hint that these pages are about to be written and that nobody cares: make it cheap. They may
 * count as written until they are armed again. */
void os_tracker_lift(void *base, size_t size);
