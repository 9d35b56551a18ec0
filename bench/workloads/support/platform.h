/* The clock and the process's peak resident size. Included before any system header. */
#ifndef BENCH_PLATFORM_H
#define BENCH_PLATFORM_H

#if defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#define PSAPI_VERSION 2 /* Takes the call from kernel32, so there is nothing more to link. */
#include <windows.h>

#include <psapi.h>
#elif defined(__APPLE__)
#include <mach/mach.h>
#elif !defined(_DEFAULT_SOURCE)
#define _DEFAULT_SOURCE
#endif

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static inline void require(int condition, const char *failure) {
    if (!condition) {
        fprintf(stderr, "workload failed: %s\n", failure);
        exit(EXIT_FAILURE);
    }
}

#if defined(_WIN32)

static inline uint64_t clock_nanoseconds(void) {
    LARGE_INTEGER count, frequency;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&frequency);
    return (uint64_t)((double)count.QuadPart * 1e9 / (double)frequency.QuadPart);
}

static inline uint64_t peak_resident_bytes(void) {
    PROCESS_MEMORY_COUNTERS counters;
    require(GetProcessMemoryInfo(GetCurrentProcess(), &counters, sizeof counters),
            "GetProcessMemoryInfo");
    return counters.PeakWorkingSetSize;
}

#elif defined(__APPLE__)

static inline uint64_t clock_nanoseconds(void) {
    return clock_gettime_nsec_np(CLOCK_UPTIME_RAW);
}

static inline uint64_t peak_resident_bytes(void) {
    mach_task_basic_info_data_t info;
    mach_msg_type_number_t count = MACH_TASK_BASIC_INFO_COUNT;
    require(task_info(mach_task_self(), MACH_TASK_BASIC_INFO, (task_info_t)&info, &count) ==
                KERN_SUCCESS,
            "task_info");
    return info.resident_size_max;
}

#else

static inline uint64_t clock_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

/* ru_maxrss survives exec, so it could be the peak of the process that started this one. */
static inline uint64_t peak_resident_bytes(void) {
    char line[256];
    unsigned long long kibibytes = 0;
    FILE *status = fopen("/proc/self/status", "r");
    require(status != NULL, "cannot open /proc/self/status");
    while (kibibytes == 0 && fgets(line, sizeof line, status))
        sscanf(line, "VmHWM: %llu", &kibibytes);
    fclose(status);
    require(kibibytes != 0, "/proc/self/status has no VmHWM");
    return kibibytes * 1024;
}

#endif
#endif
