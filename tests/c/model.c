/* The native parts of the state machine's roots. */
#include "support.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

enum { STACK_WORDS = 8 };

EXPORTED mps_res_t scan_nodes(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) {
    return node_scan(ss, base, limit);
}

EXPORTED mps_res_t scan_words(mps_ss_t ss, void *words, size_t count) {
    MPS_SCAN_BEGIN(ss) {
        for (size_t i = 0; i < count; i++) {
            mps_res_t res = MPS_FIX12(ss, (mps_addr_t *)words + i);
            if (res != MPS_RES_OK)
                return res;
        }
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

EXPORTED void lend_stack_words(void (*use)(mps_word_t *words)) {
    mps_word_t words[STACK_WORDS] = {0};
    use(words);
}
