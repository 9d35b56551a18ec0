/* Written pages, by write watch. Reservations are made with MEM_WRITE_WATCH and cannot lose it. */
#include "../platform.h"

#include <stdio.h>
#include <windows.h>

enum { PAGES_PER_QUERY = 512 };

uint64_t os_tracker_session(bool doubt) {
    (void)doubt;
    return 1;
}

/* Only finds out whether the reservation was made with the flag. */
bool os_tracker_watch(void *base, size_t size) {
    void *page;
    ULONG_PTR count = 1;
    DWORD page_size;
    return GetWriteWatch(0, base, size, &page, &count, &page_size) == 0;
}

bool os_tracker_written(void *base, size_t size, os_area_visitor *visit, void *closure) {
    char *const limit = (char *)base + size;
    char *run_base = base, *run_limit = base;
    for (ULONG_PTR count = PAGES_PER_QUERY; count == PAGES_PER_QUERY && run_limit < limit;) {
        void *pages[PAGES_PER_QUERY];
        DWORD page_size;
        if (GetWriteWatch(0, run_limit, (size_t)(limit - run_limit), pages, &count, &page_size) !=
            0)
            return false;
        for (ULONG_PTR i = 0; i < count; i++) {
            if (pages[i] != run_limit) {
                if (run_base < run_limit)
                    visit(closure, run_base, run_limit);
                run_base = pages[i];
            }
            run_limit = (char *)pages[i] + page_size;
        }
    }
    if (run_base < run_limit)
        visit(closure, run_base, run_limit);
    return true;
}

bool os_tracker_arm(void *base, size_t size) {
    return size == 0 || ResetWriteWatch(base, size) == 0;
}

/* Windows has no call for this. */
void os_tracker_lift(void *base, size_t size) {
    (void)base;
    (void)size;
}

const char *os_tracker_probe(char *why, size_t capacity) {
    SYSTEM_INFO system;
    GetSystemInfo(&system);
    void *pages = VirtualAlloc(NULL, (size_t)OS_SELF_TEST_PAGES * system.dwPageSize,
                               MEM_RESERVE | MEM_COMMIT | MEM_WRITE_WATCH, PAGE_READWRITE);
    if (pages == NULL) {
        snprintf(why, capacity, "write watch was refused: error %lu", GetLastError());
        return NULL;
    }
    bool passed = os_tracker_self_test(pages, system.dwPageSize);
    VirtualFree(pages, 0, MEM_RELEASE);
    snprintf(why, capacity, "write watch %s its self-test", passed ? "passed" : "failed");
    return passed ? "write-watch" : NULL;
}
