/* C threads for Python to start: one holds an object on its stack alone, and one collects. */
#include <pthread.h>

#include "support.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

static mps_arena_t arena;
static mps_addr_t given;
static pthread_t holder;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static enum { STARTING, HOLDING, LETTING_GO } stage;

static void reach_and_await(unsigned reached, unsigned awaited) {
    pthread_mutex_lock(&lock);
    if (reached > stage)
        stage = reached;
    pthread_cond_broadcast(&changed);
    while (stage < awaited)
        pthread_cond_wait(&changed, &lock);
    pthread_mutex_unlock(&lock);
}

static void *hold(void *unused) {
    mps_addr_t volatile object = given;
    OK(vmarena_attach(arena));
    reach_and_await(HOLDING, LETTING_GO);
    CHECK(object == given);
    return unused;
}

EXPORTED void hold_on_stack(const vmarena_table_s *table, mps_arena_t in, mps_addr_t object) {
    vmarena_table_ = table;
    arena = in;
    given = object;
    CHECK(pthread_create(&holder, NULL, hold, NULL) == 0);
    reach_and_await(STARTING, HOLDING);
}

EXPORTED void let_go(void) {
    reach_and_await(LETTING_GO, LETTING_GO);
    CHECK(pthread_join(holder, NULL) == 0);
}

static void *collect(void *in) {
    OK(mps_arena_collect(in));
    return NULL;
}

EXPORTED void collect_in_thread(const vmarena_table_s *table, mps_arena_t in) {
    pthread_t thread;
    vmarena_table_ = table;
    CHECK(pthread_create(&thread, NULL, collect, in) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}
