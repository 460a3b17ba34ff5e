/*
 * Drives all three entry points with seeded inputs: rotating signals that raise alarms, mixed
 * with noise, extremes and values that are not finite. No duty may leave [0, 1], and no state or
 * output may stop being finite. Prints the steps run, and how many of them named a fault.
 */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "isc_control.h"

static uint32_t seed = 1u;

static float uniform(void)
{
    seed = (seed * 1664525u) + 1013904223u;
    return ((float)(seed >> 8) / 8388608.0f) - 1.0f;
}

static float spoil(float value, float scale, float chance)
{
    static const float odd[] = { NAN, INFINITY, -INFINITY, FLT_MAX, -FLT_MAX, 0.0f, 1e-42f, 1e-20f };
    if (fabsf(uniform()) >= chance) {
        return value;
    }
    return (uniform() > 0.0f) ? odd[(seed >> 12) % 8u] : scale * uniform() * powf(10.0f, 3.0f * uniform());
}

static void require_finite(const void *record, size_t size, const char *what, long step)
{
    for (size_t at = 0u; at < size; at += sizeof(float)) {
        float value;
        memcpy(&value, (const char *)record + at, sizeof value);
        if (!isfinite(value)) {
            printf("%s is not finite at byte %zu, step %ld\n", what, at, step);
            exit(1);
        }
    }
}

/* The snapshot of the inputs holds them as they came. */
static void require_finite_state(isc_state_t state, const char *what, long step)
{
    memset(&state.snapshot.input, 0, sizeof state.snapshot.input);
    require_finite(&state, sizeof state, what, step);
}

int main(void)
{
    const isc_calibration_t *cal = &isc_calibration;
    isc_state_t state;
    isc_estimator_state_t alone;
    long steps = 0, faulty = 0;
    isc_init(&state);
    for (int episode = 0; episode < 300; episode++) {
        if (episode % 5 == 0) {
            isc_memory_t memory;
            isc_save(&state, &memory);
            isc_init(&state);
            isc_estimator_init(&alone);
            if ((episode % 10 != 0) && !(isc_restore(&state, &memory) && isc_estimator_restore(&alone, &memory))) {
                return 3;
            }
        }
        const float omega_e = (episode % 7) ? 1.3f * cal->omega_max * uniform() : 0.0f;
        const float chance = powf(10.0f, -3.0f * (1.0f + uniform()));
        const float size = (episode % 4) ? cal->i_max * uniform() : 0.0f, skew = uniform();
        const int32_t mode = (int32_t)(1.2f * (1.0f + uniform())), mitigate = uniform() > -0.5f;
        for (int k = 0; k < 2000; k++, steps++) {
            const float angle = fmodf(omega_e * ISC_T_S * (float)k, 6.2831853f);
            const float i_a = size * skew * cosf(angle), i_b = size * sinf(angle);
            const isc_input_t in = {
                spoil(i_a, cal->i_max, chance), spoil(i_b, cal->i_max, chance),
                spoil(-i_a - i_b, cal->i_max, chance), spoil(angle, 1e3f, chance),
                spoil(omega_e, cal->omega_max, chance), spoil(cal->u_dc, cal->u_dc, chance),
                spoil(size * cal->k_t, cal->k_t, chance), spoil(omega_e, cal->omega_max, chance),
                mode, mitigate, k % 100 == 0,
            };
            isc_output_t out;
            isc_step(&state, &in, &out);
            require_finite_state(state, "state", steps);
            require_finite(&out, sizeof out, "output", steps);
            if (fminf(fminf(out.duty_a, out.duty_b), out.duty_c) < 0.0f
                || fmaxf(fmaxf(out.duty_a, out.duty_b), out.duty_c) > 1.0f || out.g_f < 0.0f) {
                return 2;
            }
            faulty += out.fault_kind != 0;

            const isc_estimator_input_t samples = {
                in.i_a, in.i_b, in.i_c, in.theta_e, in.omega_e, in.u_dc,
                spoil(i_b * cal->r_s, cal->u_dc, chance), spoil(0.0f, cal->u_dc, chance), mitigate,
            };
            isc_estimator_output_t estimate;
            isc_estimator_step(&alone, &samples, &estimate);
            require_finite_state(alone, "estimator state", steps);
            require_finite(&estimate, sizeof estimate, "estimator output", steps);

            const isc_reference_input_t point = {
                spoil(0.1f, 1.0f, 0.5f), in.omega_e, in.u_dc, in.torque_ref, spoil(0.0f, 1e-3f, 0.5f),
            };
            isc_reference_output_t target;
            isc_reference(&point, &target);
            require_finite(&target, sizeof target, "reference", steps);
        }
    }
    printf("%ld %ld\n", steps, faulty);
    return 0;
}
