/* A thread on macOS: its Mach port, its stack, stopping it and reading its registers. */
#define _DARWIN_C_SOURCE 1
#include "../posix/posix.h"

#include <mach/mach.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

/* Mach's name for a set of registers, and the two runs of bytes in it that hold them. */
typedef struct register_set {
    thread_state_flavor_t flavor;
    mach_msg_type_number_t count;
    os_range runs[2];
} register_set;

#define FIELDS(type, first, last) \
    {offsetof(type, first), offsetof(type, last) + sizeof((type *)0)->last}

#if defined(__x86_64__)

typedef x86_thread_state64_t general_state;
#define STACK_POINTER(state) (state).__rsp

static const register_set general_set = {
    x86_THREAD_STATE64, x86_THREAD_STATE64_COUNT, {FIELDS(general_state, __rax, __r15)}};

/* Widest first. The second runs are not aligned to a word. */
static const register_set vector_sets[] = {
    {x86_AVX512_STATE64,
     x86_AVX512_STATE64_COUNT,
     {FIELDS(x86_avx512_state64_t, __fpu_stmm0, __fpu_xmm15),
      FIELDS(x86_avx512_state64_t, __fpu_ymmh0, __fpu_zmm31)}},
    {x86_AVX_STATE64,
     x86_AVX_STATE64_COUNT,
     {FIELDS(x86_avx_state64_t, __fpu_stmm0, __fpu_xmm15),
      FIELDS(x86_avx_state64_t, __fpu_ymmh0, __fpu_ymmh15)}},
    {x86_FLOAT_STATE64,
     x86_FLOAT_STATE64_COUNT,
     {FIELDS(x86_float_state64_t, __fpu_stmm0, __fpu_xmm15)}},
};

#elif defined(__aarch64__)

typedef arm_thread_state64_t general_state;
#define STACK_POINTER(state) arm_thread_state64_get_sp(state)

static const register_set general_set = {
    ARM_THREAD_STATE64, ARM_THREAD_STATE64_COUNT, {FIELDS(general_state, __x, __lr)}};

static const register_set vector_sets[] = {
    {ARM_NEON_STATE64, ARM_NEON_STATE64_COUNT, {FIELDS(arm_neon_state64_t, __v, __v)}},
};

#endif

enum { RED_ZONE = 128, DEEPEST_SIGNAL_STACK = 256 * 1024, SMALLEST_PAGE = 4096 };

typedef struct macos_thread {
    os_thread common;
    thread_act_t port;
    general_state registers; /* while it is suspended */
} macos_thread;

uint64_t os_now(void) {
    return clock_gettime_nsec_np(CLOCK_UPTIME_RAW);
}

os_thread *posix_create_thread(void) {
    macos_thread *thread = calloc(1, sizeof *thread);
    if (thread == NULL)
        return NULL;
    uintptr_t limit = (uintptr_t)pthread_get_stackaddr_np(pthread_self());
    thread->common.stack = (os_range){limit - pthread_get_stacksize_np(pthread_self()), limit};
    return &thread->common;
}

/* A counted right, so that the name cannot pass to another port while the record lives. */
void posix_identify_thread(os_thread *thread) {
    ((macos_thread *)thread)->port = mach_thread_self();
}

/* Ports are not inherited through a fork: in the child the same name may mean something else. */
void platform_destroy(os_thread *thread) {
    if (thread->forks == os_forks)
        mach_port_deallocate(mach_task_self(), ((macos_thread *)thread)->port);
    free(thread);
}

/* Every stack is mapped in full from the start. */
os_range platform_mapped_stack(os_thread *thread, uintptr_t hot) {
    (void)hot;
    return thread->stack;
}

static bool read_registers(const macos_thread *thread, const register_set *set, void *state) {
    kern_return_t result;
    do {
        mach_msg_type_number_t count = set->count;
        result = thread_get_state(thread->port, set->flavor, state, &count);
    } while (result == KERN_ABORTED);
    return result == KERN_SUCCESS;
}

void platform_allow_suspension(void) {}

void platform_request_suspension(os_thread *thread) {
    kern_return_t result;
    do
        result = thread_suspend(((macos_thread *)thread)->port);
    while (result == KERN_ABORTED);
    if (result != KERN_SUCCESS)
        thread->exited = true;
}

bool platform_await_suspension(os_thread *common) {
    macos_thread *thread = (macos_thread *)common;
    return read_registers(thread, &general_set, &thread->registers);
}

/* For a thread that has died, this fails and does no harm. */
void platform_resume(os_thread *threads) {
    for (; threads != NULL; threads = threads->next_suspended)
        thread_resume(((macos_thread *)threads)->port);
}

static void visit_registers(const macos_thread *thread, const register_set *set, void *state,
                            os_area_visitor *visit, void *closure) {
    bool changed = false;
    for (const os_range *run = set->runs; run < set->runs + 2; run++)
        changed |= os_visit_copy((char *)state + run->base, run->limit - run->base, visit, closure);
    if (changed)
        thread_set_state(thread->port, set->flavor, state, set->count);
}

/* Another thread's signal stack cannot be asked for, so what lies above its stack pointer is
 * visited instead. That may run into memory that is being unmapped, so Mach makes the copy. */
static void visit_unknown_stack(uintptr_t hot, os_area_visitor *visit, void *closure) {
    static void *copy[SMALLEST_PAGE / sizeof(void *)]; /* the world lock guards it */
    vm_size_t size;
    for (uintptr_t at = hot & ~(sizeof(void *) - 1); at < hot + DEEPEST_SIGNAL_STACK; at += size) {
        size = SMALLEST_PAGE - at % SMALLEST_PAGE;
        vm_size_t copied;
        if (vm_read_overwrite(mach_task_self(), at, size, (vm_address_t)copy, &copied) ==
            KERN_SUCCESS)
            visit(closure, copy, (char *)copy + copied);
        else if (at >= hot + RED_ZONE)
            return;
    }
}

os_position platform_visit_suspended(os_thread *common, os_area_visitor *visit, void *closure) {
    macos_thread *thread = (macos_thread *)common;
    visit_registers(thread, &general_set, &thread->registers, visit, closure);
    for (size_t i = 0; i < sizeof vector_sets / sizeof *vector_sets; i++) {
        thread_state_data_t vectors;
        if (read_registers(thread, &vector_sets[i], vectors)) {
            visit_registers(thread, &vector_sets[i], vectors, visit, closure);
            break;
        }
    }
    os_position at = {.pointer = STACK_POINTER(thread->registers), .red_zone = RED_ZONE};
    if (at.pointer < common->stack.base || at.pointer >= common->stack.limit)
        visit_unknown_stack(at.pointer - RED_ZONE, visit, closure);
    return at;
}
