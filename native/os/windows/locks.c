/* Locks and the clock. */
#include "../platform.h"

#include <windows.h>

void os_lock_init(os_lock *lock) {
    InitializeSRWLock((SRWLOCK *)lock);
}

void os_lock_acquire(os_lock *lock) {
    AcquireSRWLockExclusive((SRWLOCK *)lock);
}

void os_lock_release(os_lock *lock) {
    ReleaseSRWLockExclusive((SRWLOCK *)lock);
}

uint64_t os_now(void) {
    LARGE_INTEGER counter, frequency;
    QueryPerformanceCounter(&counter);
    QueryPerformanceFrequency(&frequency);
    uint64_t ticks = (uint64_t)counter.QuadPart, per_second = (uint64_t)frequency.QuadPart;
    return ticks / per_second * 1000000000u + ticks % per_second * 1000000000u / per_second;
}

void os_nap(void) {
    Sleep(10);
}
