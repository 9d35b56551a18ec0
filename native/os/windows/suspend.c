/* Stopping a thread, and reading its registers or the caller's. */
#include "windows_thread.h"

#include <string.h>

/* The state components that hold the upper halves of YMM, masks, the upper halves of ZMM, ZMM16
 * to 31, and R16 to 31. */
#define WANTED_COMPONENTS (1ull << 2 | 1ull << 5 | 1ull << 6 | 1ull << 7 | 1ull << 19)

struct os_context {
    CONTEXT registers;
};

void platform_allow_suspension(void) {}

void platform_request_suspension(os_thread *thread) {
    if (SuspendThread(((windows_thread *)thread)->handle) == (DWORD)-1)
        thread->exited = true;
}

/* SuspendThread only asks; GetThreadContext is what waits. */
bool platform_await_suspension(os_thread *common) {
    windows_thread *thread = (windows_thread *)common;
    for (;;) {
        thread->registers->ContextFlags = thread->register_flags;
        SetXStateFeaturesMask(thread->registers, WANTED_COMPONENTS & GetEnabledXStateFeatures());
        if (GetThreadContext(thread->handle, thread->registers))
            return true;
        /* To pass over a thread that still lives would lose its objects. */
        ResumeThread(thread->handle);
        if (WaitForSingleObject(thread->handle, 1) != WAIT_TIMEOUT ||
            SuspendThread(thread->handle) == (DWORD)-1)
            return false;
    }
}

void platform_resume(os_thread *threads) {
    for (; threads != NULL; threads = threads->next_suspended)
        if (!threads->exited)
            ResumeThread(((windows_thread *)threads)->handle);
}

/* The stack of a fiber other than the thread's first is treated as a signal stack is elsewhere. */
static os_position position_of(const windows_thread *thread, const CONTEXT *registers) {
    os_position at = {.pointer = registers->Rsp};
    if ((uintptr_t)thread->block->StackBase != thread->common.stack.limit) {
        at.signal_stack.base = (uintptr_t)thread->block->StackLimit;
        at.signal_stack.limit = (uintptr_t)thread->block->StackBase;
        /* A frame may reach into the guard page before anything is stored there. */
        if (at.pointer < at.signal_stack.base)
            at.pointer = at.signal_stack.base;
    }
    return at;
}

static bool visit_basic_registers(CONTEXT *registers, os_area_visitor *visit, void *closure) {
    XMM_SAVE_AREA32 *vectors = &registers->FltSave;
    size_t general = offsetof(CONTEXT, Rip) - offsetof(CONTEXT, Rax);
    size_t vector = sizeof vectors->FloatRegisters + sizeof vectors->XmmRegisters;
    bool changed =
        os_visit_copy((char *)registers + offsetof(CONTEXT, Rax), general, visit, closure);
    changed |= os_visit_copy((char *)vectors + offsetof(XMM_SAVE_AREA32, FloatRegisters), vector,
                             visit, closure);
    return changed;
}

os_position platform_visit_suspended(os_thread *common, os_area_visitor *visit, void *closure) {
    windows_thread *thread = (windows_thread *)common;
    bool changed = visit_basic_registers(thread->registers, visit, closure);
    DWORD64 in_use = 0;
    GetXStateFeaturesMask(thread->registers, &in_use);
    in_use &= WANTED_COMPONENTS;
    for (DWORD number = 0; in_use >> number != 0; number++) {
        DWORD size = 0;
        void *area =
            in_use >> number & 1 ? LocateXStateFeature(thread->registers, number, &size) : NULL;
        if (area != NULL)
            changed |= os_visit_copy(area, size, visit, closure);
    }
    if (changed)
        SetThreadContext(thread->handle, thread->registers);
    return position_of(thread, thread->registers);
}

/* Any register that the prologue has already reused is saved in this frame, above Rsp. */
intptr_t os_with_context(intptr_t (*body)(void *closure, const os_context *context),
                         void *closure) {
    os_context context;
    CONTEXT *registers = &context.registers;
    memset(registers, 0, sizeof *registers);
    RtlCaptureContext(registers);
    /* The caller keeps nothing in these, and a stale word would keep a dead object alive. */
    registers->Rax = registers->Rcx = registers->Rdx = 0;
    registers->R8 = registers->R9 = registers->R10 = registers->R11 = 0;
    memset(registers->FltSave.XmmRegisters, 0, 6 * sizeof(M128A));
    return body(closure, &context);
}

os_position platform_visit_context(const os_context *context, os_area_visitor *visit,
                                   void *closure) {
    visit_basic_registers((CONTEXT *)&context->registers, visit, closure);
    return position_of((windows_thread *)platform_current(), &context->registers);
}
