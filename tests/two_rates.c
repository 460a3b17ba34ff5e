/*
 * Runs isc_fast_step and isc_slow_step over some inputs, in the ways that a target may.
 * No motor answers, so the inputs are the same whatever the outputs are.
 */
#include <pthread.h>
#include <sched.h>
#include <stddef.h>

#include "isc_control.h"

static isc_state_t state;
static const isc_input_t *given;
static isc_output_t *found;
static size_t done, steps;
static uint32_t seed;
static int interrupting, stop;

static void start(const isc_input_t *in, isc_output_t *out, size_t count)
{
    isc_init(&state);
    given = in, found = out, done = 0, steps = count, interrupting = 0;
}

static void fast(void)
{
    isc_fast_step(&state, &given[done], &found[done]);
    done++;
}

void One_rate(const isc_input_t *in, isc_output_t *out, size_t count)
{
    for (start(in, out, count); done < steps; done++) {
        isc_step(&state, &in[done], &out[done]);
    }
}

/* After each fast step, the slow step is called as often as `calls` says. */
void Polled(const isc_input_t *in, isc_output_t *out, size_t count, const int32_t *calls)
{
    for (start(in, out, count); done < steps;) {
        fast();
        for (int32_t k = 0; k < calls[done - 1]; k++) {
            isc_slow_step(&state);
        }
    }
}

/* The test puts a call of this before most statements of the slow side's blocks. */
void Interrupt(void)
{
    seed = (seed * 1664525u) + 1013904223u;
    if (interrupting && done % ISC_ROUND != 0 && (seed >> 16) % 200u == 0u) {
        interrupting = 0;
        fast();
        interrupting = 1;
    }
}

/* Gives the number of fast steps that ran in the midst of the slow one. */
int Preempted(const isc_input_t *in, isc_output_t *out, size_t count)
{
    size_t nested = 0;
    for (start(in, out, count); done < steps;) {
        fast();
        const size_t before = done;
        interrupting = 1;
        isc_slow_step(&state);
        interrupting = 0;
        nested += done - before;
    }
    return (int)nested;
}

static void *background(void *unused)
{
    while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
        isc_slow_step(&state);
        sched_yield();
    }
    return unused;
}

/* The periods last as long as the other thread needs, so it is never late. */
void Threaded(const isc_input_t *in, isc_output_t *out, size_t count)
{
    pthread_t thread;
    start(in, out, count);
    stop = 0;
    pthread_create(&thread, NULL, background, NULL);
    while (done < steps) {
        while (done % ISC_ROUND == 0 && state.snapshot_waits) {
            sched_yield();
        }
        fast();
    }
    __atomic_store_n(&stop, 1, __ATOMIC_RELAXED);
    pthread_join(thread, NULL);
}
