/* Words that two markers share. Every operation is sequentially consistent. */
#ifndef VMARENA_ATOMICS_H
#define VMARENA_ATOMICS_H

#include <stdint.h>

typedef struct shared_word {
    _Alignas(64) volatile int64_t value; /* in a cache line of its own */
} shared_word;

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>

/* Returns the sum. */
static inline int64_t shared_add(shared_word *word, int64_t amount) {
    return _InterlockedExchangeAdd64(&word->value, amount) + amount;
}

static inline int64_t shared_read(shared_word *word) {
    return shared_add(word, 0);
}
#else
static inline int64_t shared_add(shared_word *word, int64_t amount) {
    return __atomic_add_fetch(&word->value, amount, __ATOMIC_SEQ_CST);
}

static inline int64_t shared_read(shared_word *word) {
    return __atomic_load_n(&word->value, __ATOMIC_SEQ_CST);
}
#endif

#endif
