/* A thread on Windows. */
#ifndef VMARENA_OS_WINDOWS_THREAD_H
#define VMARENA_OS_WINDOWS_THREAD_H

#include "../platform.h"

#include <windows.h>

#if !defined(_M_X64) || defined(_M_ARM64EC)
#error "on Windows, vmarena supports only x86-64"
#endif

typedef struct windows_thread {
    os_thread common;
    HANDLE handle;
    const NT_TIB *block; /* holds the bounds of the running fiber's stack; dies with the thread */
    CONTEXT *registers;  /* while it is suspended; lies in the same allocation */
    DWORD register_flags;
} windows_thread;

#endif
