{% include "banner.h" %}
#include "isc_plain_foc.h"

#include <math.h>
#include <string.h>

{% include "same_export.h" %}

#define SQRT3 1.7320508f

static float limit(float x, float low, float high)
{
    return (x < low) ? low : ((x > high) ? high : x);
}

static isc_vec_t rotate(isc_vec_t v, float angle)
{
    const float c = cosf(angle);
    const float s = sinf(angle);
    const isc_vec_t turned = { (v.re * c) - (v.im * s), (v.re * s) + (v.im * c) };
    return turned;
}

/* Stands for the controller that you already have: PI, decoupling and space-vector duties. */
static void regulate(
    isc_foc_state_t *foc, const isc_input_t *in, isc_vec_t i, isc_vec_t i_ref, isc_output_t *out)
{
    const isc_calibration_t *motor = &isc_calibration;
    const float bandwidth = motor->current_rate / ISC_T_S;
    const float k_i = motor->current_rate * motor->r_s;
    const isc_vec_t error = { i_ref.re - i.re, i_ref.im - i.im };
    isc_vec_t u = {
        (bandwidth * motor->l_d * error.re) + foc->integral.re - (in->omega_e * motor->l_q * i.im),
        (bandwidth * motor->l_q * error.im) + foc->integral.im + (in->omega_e * ((motor->l_d * i.re) + motor->lambda_pm)),
    };
    const float excess = sqrtf((u.re * u.re) + (u.im * u.im)) * SQRT3 / in->u_dc;
    if (excess > 1.0f) {
        u.re /= excess;
        u.im /= excess;
    } else {
        foc->integral.re += k_i * error.re;
        foc->integral.im += k_i * error.im;
    }
    u = rotate(u, in->theta_e + ((ISC_DELAY + 0.5f) * ISC_T_S * in->omega_e));
    foc->u_older = foc->u_newest;
    foc->u_newest = u;

    const float a = u.re;
    const float b = 0.5f * ((SQRT3 * u.im) - u.re);
    const float c = -(a + b);
    const float median = (b < c) ? limit(a, b, c) : limit(a, c, b);
    out->duty_a = limit(0.5f + ((a + (0.5f * median)) / in->u_dc), 0.0f, 1.0f);
    out->duty_b = limit(0.5f + ((b + (0.5f * median)) / in->u_dc), 0.0f, 1.0f);
    out->duty_c = limit(0.5f + ((c + (0.5f * median)) / in->u_dc), 0.0f, 1.0f);
}

void isc_foc_init(isc_foc_state_t *foc)
{
    (void)memset(foc, 0, sizeof(*foc));
    isc_estimator_init(&foc->estimator);
}

void isc_foc_plain_step(isc_foc_state_t *foc, const isc_input_t *in, isc_output_t *out)
{
    const float i_max = isc_calibration.i_max;
    const isc_vec_t i = { ((2.0f * in->i_a) - in->i_b - in->i_c) / 3.0f, (in->i_b - in->i_c) / SQRT3 };
    const isc_vec_t i_ref = { 0.0f, limit(in->torque_ref / isc_calibration.k_t, -i_max, i_max) };
    regulate(foc, in, rotate(i, -in->theta_e), i_ref, out);
}

void isc_foc_mitigated_step(isc_foc_state_t *foc, const isc_input_t *in, isc_output_t *out)
{
    /* 1. Give the estimator the samples, and the voltage that acted since the last ones. */
    const isc_estimator_input_t samples = {
        .i_a = in->i_a,
        .i_b = in->i_b,
        .i_c = in->i_c,
        .theta_e = in->theta_e,
        .omega_e = in->omega_e,
        .u_dc = in->u_dc,
        .u_alpha = (ISC_DELAY * foc->u_older.re) + ((1.0f - ISC_DELAY) * foc->u_newest.re),
        .u_beta = (ISC_DELAY * foc->u_older.im) + ((1.0f - ISC_DELAY) * foc->u_newest.im),
        .mitigation_enabled = in->mitigation_enabled,
    };
    isc_estimator_output_t estimate;
    isc_estimator_step(&foc->estimator, &samples, &estimate);

    /* 2. Take the references for its G_f, and leave your controller some voltage to act with. */
    const isc_reference_input_t point = {
        .g_f = estimate.g_f_reference,
        .omega_e = in->omega_e,
        .u_max = 0.95f * in->u_dc / SQRT3,
        .torque_ref = in->torque_ref,
        .tau_f = estimate.tau_f,
    };
    isc_reference_output_t target;
    isc_reference(&point, &target);

    /* 3. Regulate its feedback in place of the measured current, and add its probing step. */
    const isc_vec_t i = { estimate.i_d_feedback, estimate.i_q_feedback };
    const isc_vec_t i_ref = { target.i_d_ref + estimate.i_d_probe, target.i_q_ref };
    regulate(foc, in, i, i_ref, out);
    out->g_f = estimate.g_f;
    out->fault_phase = estimate.fault_phase;
    out->fault_kind = estimate.fault_kind;
    out->fault_location = estimate.fault_location;
    out->fault_count = estimate.fault_count;
    out->flags = estimate.flags | target.flags;
}
