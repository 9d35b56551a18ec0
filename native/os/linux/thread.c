/* A thread's identity and the bounds of its stack; the clock. */
#define _GNU_SOURCE 1
#include "linux.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

uint64_t os_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
}

static uintptr_t page_below(uintptr_t address) {
    return (address - 1) & ~((uintptr_t)getpagesize() - 1);
}

/* Through syscall, because msync is a cancellation point. */
static bool page_is_mapped(uintptr_t page) {
    return syscall(SYS_msync, page, (size_t)1, MS_ASYNC) == 0;
}

/* Linux keeps a gap below the process's first stack, so no other reaches its top without one. */
static bool is_on_first_stack(void) {
    uintptr_t hot = page_below((uintptr_t)__builtin_frame_address(0)), top = getauxval(AT_RANDOM);
    return hot < top && syscall(SYS_msync, hot, top - hot, MS_ASYNC) == 0;
}

static bool find_stack(linux_thread *thread) {
    os_range *stack = &thread->common.stack;
    bool is_main = syscall(SYS_gettid) == getpid();
    pthread_attr_t attributes;
    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        void *base;
        size_t size;
        pthread_attr_getstack(&attributes, &base, &size);
        pthread_attr_destroy(&attributes);
        *stack = (os_range){(uintptr_t)base, (uintptr_t)base + size};
        /* Under an emulator, or after a fork by another thread, the main stack is of fixed size
         * and has a guard page. */
        thread->stack_grows = is_main && !page_is_mapped(page_below(stack->base));
    } else if (is_main && (os_forks == 0 || is_on_first_stack())) {
        /* Without /proc: these bytes lie above the first frame. */
        stack->limit = getauxval(AT_RANDOM);
        thread->stack_grows = true;
    }
    if (thread->stack_grows)
        stack->base = stack->limit;
    return stack->limit != 0;
}

os_thread *posix_create_thread(void) {
    linux_thread *thread = calloc(1, sizeof *thread);
    if (thread != NULL && find_stack(thread))
        return &thread->common;
    free(thread);
    return NULL;
}

void posix_identify_thread(os_thread *thread) {
    ((linux_thread *)thread)->id = (pid_t)syscall(SYS_gettid);
}

void platform_destroy(os_thread *thread) {
    free(thread);
}

/* Linux keeps a gap below a stack that grows, and never shrinks one. */
os_range platform_mapped_stack(os_thread *thread, uintptr_t hot) {
    os_range *stack = &thread->stack;
    if (((linux_thread *)thread)->stack_grows)
        while ((hot < stack->base || hot >= stack->limit) &&
               page_is_mapped(page_below(stack->base)))
            stack->base = page_below(stack->base);
    return *stack;
}
