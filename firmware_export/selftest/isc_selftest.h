{% include "banner.h" %}
/*
 * Replays recorded samples through every entry point, to confirm a build and to time the steps.
 * Define ISC_SELFTEST_STEP_ONLY to leave out the estimator and the reference generator on their
 * own, which would otherwise take room in the program scratchpad.
 */
#ifndef ISC_SELFTEST_H
#define ISC_SELFTEST_H

#include <stdint.h>

#include "isc_control.h"

{% include "same_export.h" %}

typedef struct {
    uint32_t steps;        /**< Steps that were run */
    uint32_t mismatches;   /**< Steps whose output was off; 0 means that the build is right */
    float worst_error;     /**< Largest error, over its tolerance */
    uint32_t worst_cycles; /**< Longest step, including one read of the counter */
    uint32_t worst_fast_cycles; /**< The same of isc_fast_step */
    uint32_t worst_slow_cycles; /**< The same of isc_slow_step */
} isc_selftest_result_t;

/**
 * Overwrites `state`, and never touches hardware. `cycles` reads a counter of at least 31 bits,
 * or is NULL. Interrupts add to the times, so disable them.
 */
void isc_selftest(isc_state_t *state, uint32_t (*cycles)(void), isc_selftest_result_t *result);

#endif
