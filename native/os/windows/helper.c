/* A short-lived thread of the collector's own. */
#include "../os.h"

#include <windows.h>

static DWORD WINAPI run(void *closure) {
    os_helper *helper = closure;
    helper->body(helper->closure);
    return 0;
}

bool os_helper_start(os_helper *helper) {
    helper->thread = (uintptr_t)CreateThread(NULL, OS_HELPER_STACK, run, helper, 0, NULL);
    return helper->thread != 0;
}

void os_helper_join(os_helper *helper) {
    WaitForSingleObject((HANDLE)helper->thread, INFINITE);
    CloseHandle((HANDLE)helper->thread);
}

void os_yield(void) {
    SwitchToThread();
}
