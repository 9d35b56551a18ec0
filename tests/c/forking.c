/* A fork, whose child has only one of the threads. */
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include "probes.h"

static world w;
static pthread_mutex_t until_forked = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int has_stored;

static void *store_slowly(void *closure) {
    mps_thr_t thread;
    OK(mps_thread_reg(&thread, w.arena));
    node **volatile slot = &w.roots[0]->refs[0];
    *slot = make_node(w.ap, 0, 7);
    has_stored = 1;
    pthread_mutex_lock(&until_forked);
    vmarena_written(w.arena, slot);
    mps_thread_dereg(thread);
    return closure;
}

CASE(a_child_knows_of_a_store_that_another_thread_had_yet_to_announce) {
    pthread_t thread;
    int status;
    world_open(&w);
    w.roots[0] = make_node(w.ap, 1, 0);
    world_collect(&w);
    pthread_mutex_lock(&until_forked);
    CHECK(pthread_create(&thread, NULL, store_slowly, NULL) == 0);
    while (!has_stored)
        usleep(100);
    if (fork() == 0) {
        force_minor(&w);
        OK(vmarena_verify(w.arena));
        CHECK(w.roots[0]->refs[0]->value == 7);
        _exit(0);
    }
    CHECK(wait(&status) > 0 && status == 0);
    pthread_mutex_unlock(&until_forked);
    CHECK(pthread_join(thread, NULL) == 0);
}
