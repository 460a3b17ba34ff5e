/*
 * Drives isc_step around a rough model of a motor that gets a short, and prints a hash of every
 * output. Two programs that print the same behave the same here.
 */
#include <math.h>
#include <stdio.h>

#include "isc_control.h"

int main(void)
{
    static isc_state_t state;
    uint64_t hash = 0u;
    for (int run = 0; run < 4; run++) {
        const float omega_e = (run < 2) ? 1400.0f : 400.0f, step = omega_e * 1e-4f;
        float i_alpha = 0.0f, i_beta = 0.0f, u_alpha = 0.0f, u_beta = 0.0f, i_f = 0.0f;
        isc_init(&state);
        for (int k = 0; k < 4000; k++) {
            const float angle = fmodf(step * (float)k, 6.2831853f);
            const float i_a = i_alpha + i_f, i_b = (0.8660254f * i_beta) - (0.5f * i_a);
            const isc_input_t in = {
                .i_a = i_a, .i_b = i_b, .i_c = -i_a - i_b, .theta_e = angle, .omega_e = omega_e,
                .u_dc = 60.0f, .torque_ref = (run == 0) ? 3.0f : 0.5f, .omega_e_ref = omega_e + 1.0f,
                .mode = run % 2, .mitigation_enabled = 1,
            };
            isc_output_t out;
            isc_step(&state, &in, &out);
            for (size_t at = 0u; at < sizeof out; at++) {
                hash = (hash * 1099511628211u) ^ ((const unsigned char *)&out)[at];
            }
            const float emf = 9.05e-3f * omega_e, middle = angle + (0.5f * step);
            i_alpha += 0.058f * (u_alpha - (0.63f * i_alpha) + (emf * sinf(middle)));
            i_beta += 0.058f * (u_beta - (0.63f * i_beta) - (emf * cosf(middle)));
            i_f = (k > 1500) ? ((0.5f * i_f) + (0.02f * u_alpha)) : 0.0f;
            u_alpha = 20.0f * ((2.0f * out.duty_a) - out.duty_b - out.duty_c);
            u_beta = 34.641f * (out.duty_b - out.duty_c);
        }
    }
    printf("%llx\n", (unsigned long long)hash);
    return 0;
}
