/* Stopping threads that have signals and system calls of their own. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "canaries.h"

static void hold_with_errno_set(void) {
    OK(vmarena_attach(home.arena));
    node *volatile mine = canaries[HELD];
    errno = EDOM;
    for (turn = 1; turn < 2;)
        CHECK(*(volatile int *)&errno == EDOM);
    CHECK(mine == canaries[HELD]);
}

/* bdwgc#552, mps#10 */
CASE(a_stopped_thread_keeps_its_errno) {
    home_open();
    collect_while_held_by(hold_with_errno_set);
}

static int ends[2];

static void poll_and_read(void) {
    char byte;
    OK(vmarena_attach(home.arena));
#ifdef __linux__
    CHECK(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, -1) == -1 && errno == EINTR);
#endif
    turn = 1;
    CHECK(read(ends[0], &byte, 1) == 1 && byte == 'x');
}

CASE(a_raw_read_is_restarted_and_a_raw_poll_is_not) {
    home_open();
    CHECK(pipe(ends) == 0);
    pthread_t thread = start(poll_and_read);
    for (int after = 0; after < 20; after += turn)
        world_collect(&home);
    CHECK(write(ends[1], "x", 1) == 1);
    join(thread);
}

static char signal_stack[1 << 17];
static bool hold_in_handler;

static void stay_in_handler(int number) {
    node *volatile mine = hold_in_handler ? canaries[HELD] : NULL;
    CHECK((size_t)((char *)&mine - signal_stack) < sizeof signal_stack && number == SIGUSR1);
    hold_still();
}

static void enter_handler(void) {
    OK(vmarena_attach(home.arena));
    CHECK(sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, 0) == 0);
    node *volatile mine = hold_in_handler ? NULL : canaries[HELD];
    raise(SIGUSR1);
    (void)mine;
}

/* Unity's bdwgc PR 26. Go's runtime does this to every handler that it finds. */
CASE(a_thread_in_a_handler_on_a_signal_stack_keeps_both_stacks) {
    home_open();
    collect_while_held_by(hold_with_errno_set);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = stay_in_handler}, NULL);
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) == 0 && action.sa_handler != SIG_DFL) {
            action.sa_flags |= SA_ONSTACK;
            sigaction(number, &action, NULL);
        }
    }
    collect_while_held_by(enter_handler);
    hold_in_handler = true;
    collect_while_held_by(enter_handler);
}

static void block_all_and_hold(void) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    hold_with_errno_set();
}

CASE(a_thread_that_began_by_blocking_every_signal_can_be_stopped) {
    home_open();
    collect_while_held_by(block_all_and_hold);
}

static atomic_int urgent;

static void count_urgent(int number) {
    urgent += number == SIGURG;
}

CASE(the_programs_own_handler_for_sigurg_is_still_called) {
    home_open();
    for (int i = 0; i < 2; i++) { /* the second time, it replaces the collector's */
        sigaction(SIGURG, &(struct sigaction){.sa_handler = count_urgent}, NULL);
        collect_while_held_by(hold_with_errno_set);
        urgent = 0;
        raise(SIGURG);
        CHECK(urgent == 1);
    }
}

/* bdwgc#25. The system stores the only reference, and nothing calls vmarena_written. */
STEP(read_a_reference_into_an_old_object) {
    home_open();
    CHECK(pipe(ends) == 0);
    home.roots[0] = make_node(home.ap, 1, 0);
    world_collect(&home);
    for (int marking = 0; marking < 2; marking++) {
        if (marking)
            OK(mps_arena_start_collect(home.arena));
        hatch_pair();
        CHECK(write(ends[1], &canaries[HELD], 8) == 8);
        CHECK(read(ends[0], home.roots[0]->refs, 8) == 8);
        for (mps_word_t before = mps_collections(home.arena);
             mps_collections(home.arena) == before;)
            churn(home.ap, 4096);
        check_pair();
        CHECK(home.roots[0]->refs[0] == canaries[HELD]);
    }
}
