{% include "banner.h" %}
#include "isc_selftest.h"

#include <math.h>
#include <stddef.h>

#define STEPS {{ vectors | length }}u
#define DUTY_TOLERANCE 2e-3f
#define G_F_TOLERANCE {{ (0.02 * g_f) | literal }}

/* From the CasADi law in closed loop, with a short in phase b that it locates and mitigates. */
static const struct {
    float i_a, i_b, theta_e, duty_a, duty_b, duty_c, g_f;
    int32_t fault_phase;
} vectors[STEPS] = {
{% for row in vectors %}
    { {{ row[:-1] | map("literal") | join(", ") }}, {{ row[-1] | int }} },
{% endfor %}
};

/* A NaN compares false, and so counts as the larger. */
static float larger(float error, float other)
{
    return (isnan(error) || (other <= error)) ? error : other;
}

void isc_selftest(isc_state_t *state, uint32_t (*cycles)(void), isc_selftest_result_t *result)
{
    const isc_selftest_result_t none = { 0u, 0u, 0.0f, 0u };
    isc_input_t in = { 0 };
    isc_output_t out;
    in.omega_e = {{ omega_e | literal }};
    in.u_dc = {{ tables.u_dc | literal }};
    in.torque_ref = {{ torque | literal }};
    in.mode = ISC_MODE_TORQUE;
    in.mitigation_enabled = 1;
    *result = none;
    isc_init(state);
    for (uint32_t k = 0u; k < STEPS; k++) {
        in.i_a = vectors[k].i_a;
        in.i_b = vectors[k].i_b;
        in.i_c = -(in.i_a + in.i_b);
        in.theta_e = vectors[k].theta_e;

        const uint32_t before = (cycles != NULL) ? cycles() : 0u;
        isc_step(state, &in, &out);
        const uint32_t spent = (cycles != NULL) ? ((cycles() - before) & 0x7FFFFFFFu) : 0u;

        float error = fabsf(out.g_f - vectors[k].g_f) / G_F_TOLERANCE;
        error = larger(error, fabsf(out.duty_a - vectors[k].duty_a) / DUTY_TOLERANCE);
        error = larger(error, fabsf(out.duty_b - vectors[k].duty_b) / DUTY_TOLERANCE);
        error = larger(error, fabsf(out.duty_c - vectors[k].duty_c) / DUTY_TOLERANCE);
        if (!(error <= 1.0f) || (out.fault_phase != vectors[k].fault_phase)) {
            result->mismatches++;
        }
        result->worst_error = larger(result->worst_error, error);
        result->worst_cycles = (spent > result->worst_cycles) ? spent : result->worst_cycles;
        result->steps++;

        /* No motor answers here, so rounding would pile up. Go on from the recorded duties. */
        state->demand.newest.re = ((2.0f * vectors[k].duty_a) - vectors[k].duty_b - vectors[k].duty_c) / 3.0f;
        state->demand.newest.im = (vectors[k].duty_b - vectors[k].duty_c) * 0.57735027f;
    }
}
