/* `trees` in two threads at once, on one heap. */
#define WORKLOAD_USES_THREADS
#include "support/short_lived_trees.h"

#ifdef _WIN32

static DWORD WINAPI second_thread(void *run) {
    run_attached(run, run_short_lived_trees);
    return 0;
}

static void run_both(struct run *first, struct run *second) {
    HANDLE thread = CreateThread(NULL, 0, second_thread, second, 0, NULL);
    require(thread != NULL, "cannot start a thread");
    run_short_lived_trees(first);
    require(WaitForSingleObject(thread, INFINITE) == WAIT_OBJECT_0, "cannot join the thread");
    CloseHandle(thread);
}

#else
#include <pthread.h>

static void *second_thread(void *run) {
    run_attached(run, run_short_lived_trees);
    return NULL;
}

static void run_both(struct run *first, struct run *second) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, second_thread, second) == 0, "cannot start a thread");
    run_short_lived_trees(first);
    require(pthread_join(thread, NULL) == 0, "cannot join the thread");
}

#endif

static void workload(struct run *run) {
    /* Static, so that the two threads' figures do not share a cache line. */
    static struct run second;
    second.scale = run->scale;
    run_both(run, &second);

    add_to_checksum(run, second.checksum);
    run->objects += second.objects;
    if (second.started < run->started)
        run->started = second.started;
    if (second.last_lap > run->last_lap)
        run->last_lap = second.last_lap;
    if (second.longest_lap > run->longest_lap)
        run->longest_lap = second.longest_lap;
}
