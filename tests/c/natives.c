/* Native functions for the tests that drive formats, pools and roots from Python. */
#include "support.h"

static mps_res_t scan_words(mps_ss_t ss, void *words, size_t count) {
    MPS_SCAN_BEGIN(ss) {
        for (size_t i = 0; i < count; i++)
            OK(MPS_FIX12(ss, (mps_addr_t *)words + i));
    }
    MPS_SCAN_END(ss);
    return MPS_RES_OK;
}

static mps_res_t scan_badly(mps_ss_t ss, void *p, size_t s) {
    (void)ss, (void)p, (void)s;
    return MPS_RES_IO;
}

static void *argument(size_t i) {
    return (void *)(mps_word_t)strtoull(case_arguments[i], NULL, 10);
}

CASE(list_functions) {
    mps_fun_t functions[] = {(mps_fun_t)node_scan,    (mps_fun_t)node_skip,
                             (mps_fun_t)node_forward, (mps_fun_t)node_is_forwarded,
                             (mps_fun_t)scan_words,   (mps_fun_t)scan_badly};
    memcpy(argument(0), functions, sizeof functions);
}

/* The arguments are an arena and an allocation point. */
CASE(allocate_until_a_flip) {
    for (mps_word_t flips = mps_collections(argument(0)); mps_collections(argument(0)) == flips;)
        churn(argument(1), 4096);
}
