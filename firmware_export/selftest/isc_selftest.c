{% include "banner.h" %}
#include "isc_selftest.h"

#include <math.h> /* for NAN alone */
#include <stddef.h>

{% include "same_export.h" %}

#define STEPS {{ vectors | length }}u
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define DUTY_TOLERANCE 2e-3f
#define G_F_TOLERANCE {{ (0.02 * g_f) | literal }}
#define CURRENT_TOLERANCE {{ (0.005 * build.motor.i_max) | literal }}
#define PROTECTIONS ({% for flag in protections %}ISC_FLAG_{{ flag.name }}{{ " | " if not loop.last }}{% endfor %})

/* What is saved at the end of the first part is restored for the last. */
typedef enum { GO_ON, POWER_UP, RESTORE } start_t;
typedef enum { ONE_RATE, TWO_RATES } rates_t;

/* Each part ends before step `end`, and has the inputs that are not in `vectors`. */
static const struct {
    uint32_t end;
    start_t start;
    isc_input_t in;
} parts[] = {
{% for part, end, held in parts %}
    /* {{ part.purpose }} */
    { {{ end }}u, {{ part.start }}, { {% for leaf, value in held if value != 0 %}.{{ leaf.path }} = {{ value | sample if leaf.c_type == "float" else value | int }}{{ ", " if not loop.last }}{% endfor %} } },
{% endfor %}
};

/* The samples, and what the CasADi law makes of them. The first part ran in closed loop. */
static const struct {
    float i_a, i_b, theta_e, duty_a, duty_b, duty_c, g_f;
    uint16_t protections;
    uint8_t fault_phase, bridge;
} vectors[STEPS] = {
{% for reals, wholes in vectors %}
    { {{ reals | map("sample") | join(", ") }}, {{ wholes | join("u, ") }}u },
{% endfor %}
};

/* The larger of `worst` and an error over its tolerance. A NaN counts as the larger. */
static float larger(float worst, float error, float tolerance)
{
    const float size = ((error < 0.0f) ? -error : error) / tolerance;
    return ((worst != worst) || (size <= worst)) ? worst : size;
}

static void count(isc_selftest_result_t *result, float error, int same)
{
    result->mismatches += ((error <= 1.0f) && (same != 0)) ? 0u : 1u;
    result->worst_error = larger(result->worst_error, error, 1.0f);
}

static isc_input_t input_of(size_t part, uint32_t k)
{
    isc_input_t in = parts[part].in;
    in.i_a = vectors[k].i_a;
    in.i_b = vectors[k].i_b;
    in.i_c = -(in.i_a + in.i_b);
    in.theta_e = vectors[k].theta_e;
    return in;
}

/* The voltage over u_dc that the recorded duties of a step stand for. */
static isc_vec_t demand_of(uint32_t k)
{
    isc_vec_t u;
    u.re = ((2.0f * vectors[k].duty_a) - vectors[k].duty_b - vectors[k].duty_c) / 3.0f;
    u.im = (vectors[k].duty_b - vectors[k].duty_c) * 0.57735027f;
    return u;
}

static uint32_t now(uint32_t (*cycles)(void))
{
    return (cycles != NULL) ? cycles() : 0u;
}

static void keep_longest(uint32_t *longest, uint32_t before, uint32_t after)
{
    const uint32_t spent = (after - before) & 0x7FFFFFFFu;
    *longest = (spent > *longest) ? spent : *longest;
}

static void test_step(
    isc_state_t *state, rates_t rates, uint32_t (*cycles)(void), isc_selftest_result_t *result)
{
    isc_memory_t memory;
    uint32_t k = 0u;
    for (size_t part = 0u; part < COUNT(parts); part++) {
        if (parts[part].start != GO_ON) {
            isc_init(state);
        }
        if (parts[part].start == RESTORE) {
            memory.fault_count++;
            count(result, 0.0f, isc_restore(state, &memory) == 0);
            memory.fault_count--;
            count(result, 0.0f, isc_restore(state, &memory) == 1);
        }
        for (; k < parts[part].end; k++) {
            const isc_input_t in = input_of(part, k);
            isc_output_t out;
            uint32_t before = now(cycles);
            if (rates == ONE_RATE) {
                isc_step(state, &in, &out);
                keep_longest(&result->worst_cycles, before, now(cycles));
            } else {
                isc_fast_step(state, &in, &out);
                keep_longest(&result->worst_fast_cycles, before, now(cycles));
            }
            /* As late as it may be. */
            if ((rates == TWO_RATES) && (((k + 1u) % ISC_ROUND) == 0u)) {
                before = now(cycles);
                isc_slow_step(state);
                keep_longest(&result->worst_slow_cycles, before, now(cycles));
            }

            float error = larger(0.0f, out.g_f - vectors[k].g_f, G_F_TOLERANCE);
            error = larger(error, out.duty_a - vectors[k].duty_a, DUTY_TOLERANCE);
            error = larger(error, out.duty_b - vectors[k].duty_b, DUTY_TOLERANCE);
            error = larger(error, out.duty_c - vectors[k].duty_c, DUTY_TOLERANCE);
            count(result, error, ((out.flags & PROTECTIONS) == vectors[k].protections)
                && (out.fault_phase == vectors[k].fault_phase) && (out.bridge == vectors[k].bridge));
            result->steps++;

            /* No motor answers here, so rounding would pile up. Go on from the recorded duties. */
            state->{{ demand }}.newest = demand_of(k);
        }
        if (part == 0u) {
            isc_save(state, &memory);
        }
    }
}

/* With no slow step, the second round is late. */
static void test_overrun(isc_state_t *state, isc_selftest_result_t *result)
{
    isc_init(state);
    for (uint32_t k = 0u; k <= ISC_ROUND; k++) {
        const isc_input_t in = input_of(0u, k);
        isc_output_t out;
        isc_fast_step(state, &in, &out);
        count(result, 0.0f, ((out.flags & ISC_FLAG_OVERRUN) != 0u) == (k == ISC_ROUND));
    }
}

#if !defined(ISC_SELFTEST_STEP_ONLY)
/* The estimator's output at some of the same steps. */
static const struct {
    uint32_t step;
    float g_f, i_d_feedback, i_q_feedback;
    int32_t fault_phase;
} estimates[] = {
{% for k, reals, phase in estimates %}
    { {{ k }}u, {{ reals | map("literal") | join(", ") }}, {{ phase }} },
{% endfor %}
};

static const struct {
    isc_reference_input_t in;
    float i_d_ref, i_q_ref;
} references[] = {
{% for request, currents in references %}
    { { {% for name, value in request.items() %}.{{ name }} = {{ value | sample }}{{ ", " if not loop.last }}{% endfor %} }, {{ currents | map("literal") | join(", ") }} },
{% endfor %}
};

static void test_estimator(isc_estimator_state_t *state, isc_selftest_result_t *result)
{
    isc_memory_t memory;
    isc_vec_t newest = { 0.0f, 0.0f };
    isc_vec_t older = newest;
    uint32_t k = 0u;
    size_t next = 0u;
    for (size_t part = 0u; part < COUNT(parts); part++) {
        if (parts[part].start != GO_ON) {
            isc_estimator_init(state);
        }
        if (parts[part].start == RESTORE) {
            count(result, 0.0f, isc_estimator_restore(state, &memory) == 1);
        }
        for (; k < parts[part].end; k++) {
            const isc_input_t in = input_of(part, k);
            const isc_estimator_input_t samples = {
{% for name in shared_inputs %}
                .{{ name }} = in.{{ name }},
{% endfor %}
                .u_alpha = in.u_dc * ((ISC_DELAY * older.re) + ((1.0f - ISC_DELAY) * newest.re)),
                .u_beta = in.u_dc * ((ISC_DELAY * older.im) + ((1.0f - ISC_DELAY) * newest.im)),
            };
            isc_estimator_output_t out;
            isc_estimator_step(state, &samples, &out);
            older = newest;
            newest = demand_of(k);
            if ((next < COUNT(estimates)) && (k == estimates[next].step)) {
                float error = larger(0.0f, out.g_f - estimates[next].g_f, G_F_TOLERANCE);
                error = larger(error, out.i_d_feedback - estimates[next].i_d_feedback, CURRENT_TOLERANCE);
                error = larger(error, out.i_q_feedback - estimates[next].i_q_feedback, CURRENT_TOLERANCE);
                count(result, error, out.fault_phase == estimates[next].fault_phase);
                next++;
            }
        }
        if (part == 0u) {
            isc_estimator_save(state, &memory);
        }
    }
}

static void test_reference(isc_selftest_result_t *result)
{
    for (size_t k = 0u; k < COUNT(references); k++) {
        isc_reference_output_t out;
        isc_reference(&references[k].in, &out);
        const float error = larger(0.0f, out.i_d_ref - references[k].i_d_ref, CURRENT_TOLERANCE);
        count(result, larger(error, out.i_q_ref - references[k].i_q_ref, CURRENT_TOLERANCE), 1);
    }
}
#endif

void isc_selftest(isc_state_t *state, uint32_t (*cycles)(void), isc_selftest_result_t *result)
{
    const isc_selftest_result_t none = { 0u, 0u, 0.0f, 0u, 0u, 0u };
    *result = none;
#if !defined(ISC_SELFTEST_STEP_ONLY)
    test_estimator(state, result);
    test_reference(result);
#endif
    test_overrun(state, result);
    test_step(state, TWO_RATES, cycles, result);
    test_step(state, ONE_RATE, cycles, result);
}
