/* The only pointer to an object may be in any register. Every register is loaded at once, each with
 * a canary of its own or with zero, and exactly those canaries must live. */
#include "canaries.h"

#ifdef __linux__
#include <sys/auxv.h>
#elif defined(_WIN32)
#include <windows.h>
#endif

/* The assembly knows this layout. Slots are the general registers, the red zone, and the rest. */
enum { RED_ZONE = 32, OTHERS = 48, VECTORS = 64, SLOTS = VECTORS + 32 * 32 };

static struct {
    volatile mps_word_t ready, done, function, arguments[3], unused[2];
    mps_word_t image[SLOTS], saved[SLOTS];
} shared __asm__("shared") __attribute__((used));

/* On arm64 a local label that is reached through the GOT links as the start of its section. */
#ifdef _WIN32
#define ROUTINE(name) void name(void) __asm__(#name)
#else
#define ROUTINE(name) __attribute__((visibility("hidden"))) void name(void) __asm__(#name)
#endif

ROUTINE(call_holding_callee_saved);

static bool in_use[SLOTS];

static void use(size_t first, size_t count) {
    while (count--)
        in_use[first++] = true;
}

// clang-format off
#define LAYOUT ".text\n .set IMAGE, 64\n .set SAVED, 64 + 8 * 1088\n"
_Static_assert(SLOTS == 1088, "LAYOUT");

#if defined(__x86_64__)

#define TO_15 "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15"
#define TO_31 TO_15 ",16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31"
#ifdef _WIN32
#define CALLEE_SAVED "rbx,rbp,r12,r13,r14,r15,rsi,rdi"
#define CALLEE_SAVED_VECTORS "6,7,8,9,10,11,12,13,14,15"
#define ARGUMENTS "rcx,rdx,r8"
enum { CALLEE_SAVED_COUNT = 8, CALLEE_SAVED_LANES = 20, RED_ZONE_WORDS = 0 };
#else
#define CALLEE_SAVED "rbx,rbp,r12,r13,r14,r15"
#define CALLEE_SAVED_VECTORS "0"
#define ARGUMENTS "rdi,rsi,rdx"
enum { CALLEE_SAVED_COUNT = 6, CALLEE_SAVED_LANES = 0, RED_ZONE_WORDS = 16 };
#endif
#define GENERAL "rax,rbx,rcx,rdx,rsi,rdi,rbp,r8,r9,r10,r11,r12,r13,r14,r15"

#define EACH(list, slot, width, instruction) \
    ".set AT, 8 * " #slot "\n .irp r," list "\n" instruction "\n .set AT, AT + " #width "\n .endr\n"
#define LOAD(list, slot, width, move, kind) EACH(list, slot, width, \
    move " %" kind "\\r, shared + SAVED + AT(%rip)\n" move " shared + IMAGE + AT(%rip), %" kind "\\r")
#define RESTORE(list, slot, width, move, kind) \
    EACH(list, slot, width, move " shared + SAVED + AT(%rip), %" kind "\\r")

#define SSE(DO) DO(TO_15, 64, 16, "movdqu", "xmm")
#define AVX(DO) DO(TO_15, 64, 32, "vmovdqu", "ymm")
#define AVX512(DO) DO(TO_31, 64, 64, "vmovdqu64", "zmm") DO("0,1,2,3,4,5,6,7", 48, 8, "kmovq", "k")

#define HOLD(name, MORE) #name ":\n" \
    EACH(TO_15, 32, 8, "mov shared + IMAGE + AT(%rip), %rax\n mov %rax, -8 - 8 * \\r(%rsp)") \
    LOAD(GENERAL, 0, 8, "mov", "") MORE(LOAD) \
    "movq $1, shared(%rip)\n 1: pause\n cmpq $0, shared + 8(%rip)\n je 1b\n" \
    RESTORE(GENERAL, 0, 8, "mov", "") MORE(RESTORE) "ret\n"

#define PRESERVED(DO) DO(CALLEE_SAVED, 0, 8, "mov", "") DO(CALLEE_SAVED_VECTORS, 64, 16, "movdqu", "xmm")

__asm__(LAYOUT HOLD(hold_sse, SSE) HOLD(hold_avx, AVX) HOLD(hold_avx512, AVX512)
        "call_holding_callee_saved:\n" PRESERVED(LOAD)
        EACH(ARGUMENTS, 3, 8, "mov shared + AT(%rip), %\\r")
        "sub $40, %rsp\n call *shared + 16(%rip)\n add $40, %rsp\n" PRESERVED(RESTORE) "ret\n");
// clang-format on

ROUTINE(hold_sse);
ROUTINE(hold_avx);
ROUTINE(hold_avx512);

enum { VARIANTS = 3 };

static bool has_avx512(void) {
#ifdef _WIN32 /* Wine lets a program use registers that it neither declares nor reports. */
    if ((GetEnabledXStateFeatures() >> 5 & 7) != 7)
        return false;
#endif
    return __builtin_cpu_supports("avx512bw");
}

static void (*use_all(int variant))(void) {
    use(0, 15);
    use(RED_ZONE, RED_ZONE_WORDS);
    if (variant == 2 && has_avx512()) {
        use(OTHERS, 8);
        use(VECTORS, 32 * 8);
        return hold_avx512;
    }
    bool avx = variant > 0 && __builtin_cpu_supports("avx");
    use(VECTORS, 16 * (avx ? 4 : 2));
    return avx ? hold_avx : hold_sse;
}

static void use_callee_saved(void) {
    use(0, CALLEE_SAVED_COUNT);
    use(VECTORS, CALLEE_SAVED_LANES);
}

// clang-format off
#elif defined(__aarch64__)

#define TO_31 "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31"
#ifdef __APPLE__
#define ADDRESS(r) "adrp " r ", shared@PAGE\n add " r ", " r ", shared@PAGEOFF\n"
#define X18
enum { HAS_X18 = 0, RED_ZONE_WORDS = 16 };
#else
#define ADDRESS(r) "adrp " r ", shared\n add " r ", " r ", :lo12:shared\n"
#define X18 "18,"
enum { HAS_X18 = 1, RED_ZONE_WORDS = 0 };
#endif
#define FROM_19 "19,20,21,22,23,24,25,26,27,28,29,30"
#define MOST "2,3,4,5,6,7,8,9,10,11,12,13,14,15," X18 FROM_19

#define EACH(list, instruction) ".irp r," list "\n" instruction "\n .endr\n"
#define LOAD(base, list, kind, at) EACH(list, \
    "str " kind "\\r, [" base ", SAVED + " at "]\n ldr " kind "\\r, [" base ", IMAGE + " at "]")
#define RESTORE(base, list, kind, at) EACH(list, "ldr " kind "\\r, [" base ", SAVED + " at "]")

#define NEON(base, scratch) LOAD(base, TO_31, "q", "512 + 16 * \\r")
#define SVE(base, scratch) NEON(base, scratch) "add " scratch ", " base ", IMAGE + 512\n" \
    EACH(TO_31, "ldr z\\r, [" scratch ", \\r, mul vl]")

/* Waiting takes two registers, so there are variants that spare different ones. */
#define HOLD(name, base, scratch, others, LOAD_VECTORS) ".p2align 2\n" #name ":\n" ADDRESS(base) \
    EACH("0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15", \
         "ldr " scratch ", [" base ", IMAGE + 256 + 8 * \\r]\n stur " scratch ", [sp, -8 - 8 * \\r]") \
    LOAD(base, others, "x", "8 * \\r") LOAD_VECTORS(base, scratch) \
    "mov " scratch ", 1\n str " scratch ", [" base "]\n" \
    "1: yield\n ldr " scratch ", [" base ", 8]\n cbz " scratch ", 1b\n" \
    RESTORE(base, others, "x", "8 * \\r") RESTORE(base, TO_31, "q", "512 + 16 * \\r") "ret\n"

#define PRESERVED(DO) ADDRESS("x16") \
    DO("x16", FROM_19, "x", "8 * \\r") DO("x16", "8,9,10,11,12,13,14,15", "d", "512 + 8 * \\r")

__asm__(LAYOUT HOLD(hold_low, "x16", "x17", "0,1," MOST, NEON)
        HOLD(hold_high, "x0", "x1", "16,17," MOST, NEON)
#ifdef __linux__
        ".arch_extension sve\n" HOLD(hold_sve, "x16", "x17", "0,1," MOST, SVE)
        "sve_words: cntd x0\n ret\n"
#endif
        "call_holding_callee_saved:\n" PRESERVED(LOAD)
        "ldp x17, x0, [x16, 16]\n ldp x1, x2, [x16, 32]\n blr x17\n" PRESERVED(RESTORE) "ret\n");
// clang-format on

ROUTINE(hold_low);
ROUTINE(hold_high);
ROUTINE(hold_sve);
size_t sve_words(void) __asm__("sve_words");

enum { VARIANTS = 3 };

static void (*use_all(int variant))(void) {
    use(variant == 1 ? 2 : 0, 16);
    use(19 - HAS_X18, 12 + HAS_X18);
    use(RED_ZONE, RED_ZONE_WORDS);
    use(VECTORS, 32 * 2);
#ifdef __linux__
    if (variant == 2 && getauxval(AT_HWCAP) & HWCAP_SVE) {
        use(VECTORS, 32 * sve_words());
        return hold_sve;
    }
#endif
    return variant == 1 ? hold_high : hold_low;
}

static void use_callee_saved(void) {
    use(19, 11);
    use(VECTORS + 8, 8);
}

#endif

/* Even slots or odd ones, pointing at a canary's first byte or into its middle. */
enum { ROUNDS = 4, INTERIOR = 19 };
static size_t this_round;

static void prepare_image(void) {
    memset(shared.image, 0, sizeof shared.image);
    for (size_t i = 0; i < SLOTS; i++) {
        if (in_use[i])
            hatch(i);
        if (in_use[i] && i % 2 == this_round % 2)
            shared.image[i] = (mps_word_t)canaries[i] + this_round / 2 * INTERIOR;
    }
}

static void check_image(void) {
    size_t wrong = 0;
    for (size_t i = 0; i < SLOTS; i++) {
        mps_word_t expected = shared.image[i] ? shared.image[i] - this_round / 2 * INTERIOR : 0;
        if (in_use[i] && ((mps_word_t)canaries[i] != expected || (expected && !lives(i)))) {
            fprintf(stderr, "round %d: slot %d %s\n", (int)this_round, (int)i,
                    expected ? "was missed" : "held nothing, but its canary lives");
            wrong++;
        }
    }
    CHECK(wrong == 0);
}

static void (*hold)(void);

static void attach_and_hold(void) {
    OK(vmarena_attach(home.arena));
    hold();
}

CASE(each_register_of_another_thread_is_a_root) {
    home_open();
    for (int variant = 0; variant < VARIANTS; variant++) {
        memset(in_use, 0, sizeof in_use);
        hold = use_all(variant);
        for (this_round = 0; this_round < ROUNDS; this_round++) {
            elsewhere(prepare_image);
            shared.ready = shared.done = 0;
            pthread_t thread = start(attach_and_hold);
            while (!shared.ready)
                sched_yield();
            world_collect(&home);
            check_image();
            shared.done = 1;
            join(thread);
        }
    }
}

/* The assembly calls the table's function itself, as C in between might save the registers. */
static void check_callee_saved(void (*function)(void), const void *a, const void *b, size_t c) {
    use_callee_saved();
    shared.function = (mps_word_t)function;
    shared.arguments[0] = (mps_word_t)a;
    shared.arguments[1] = (mps_word_t)b;
    shared.arguments[2] = c;
    hold = call_holding_callee_saved;
    for (this_round = 0; this_round < ROUNDS; this_round++) {
        world_collect(&home);
        elsewhere(prepare_image);
        elsewhere(attach_and_hold);
        check_image();
    }
}

CASE(each_callee_saved_register_is_a_root_in_a_collection_that_was_asked_for) {
    home_open();
    check_callee_saved((void (*)(void))vmarena_table_->cold, "mps_arena_collect", &home.arena, 1);
}

CASE(each_callee_saved_register_is_a_root_in_a_collection_that_allocation_starts) {
    static mps_addr_t unused;
    mps_ap_t ap;
    home_open();
    OK(mps_ap_create_k(&ap, home.pool, mps_args_none));
    check_callee_saved((void (*)(void))vmarena_table_->ap_fill, &unused, ap, 64 << 20);
}
