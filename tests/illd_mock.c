/* A mock board: the self-test, one step with a torque request, then a converter that stops. */
#include <stdio.h>
#include <string.h>

#include "isc_tc397.h"

static Ifx_TimerValue written[3];
static int32_t gates = -1;

uint32_t IfxCpu_getClockCounter(void)
{
    static uint32_t count = 0x7FFFFF00u;
    return (count += 7u) & 0x7FFFFFFFu;
}

void IfxGtm_Tom_PwmHl_setOnTime(IfxGtm_Tom_PwmHl *pwm, Ifx_TimerValue *on_times)
{
    if (pwm->mode == Ifx_Pwm_Mode_centerAligned) {
        memcpy(pwm->on_times, on_times, sizeof written);
    }
}

static void read_rotor(float *theta_e, float *omega_e) { *theta_e = *omega_e = 0.0f; }
static void set_bridge(int32_t bridge) { gates = bridge; }

int main(void)
{
    IfxEvadc_Adc_Channel current = { { 1u, 2048u } }, link = { { 1u, 3000u } };
    IfxGtm_Tom_Timer timer = { 10000u };
    IfxGtm_Tom_PwmHl pwm = { written, Ifx_Pwm_Mode_off };
    const isc_board_t board = {
        { &current, &current, &current }, &link, &timer, &pwm,
        { 2048.0f, 2048.0f, 2048.0f }, 0.01f, 0.02f, read_rotor, set_bridge,
    };
    isc_selftest_result_t result;
    isc_tc397_selftest(&result);
    isc_tc397_start(&board);
    int good = result.mismatches == 0u && result.worst_cycles == 7u && gates == ISC_BRIDGE_OFF;

    isc_tc397_input.torque_ref = 1.0f;
    isc_adc_interrupt();
    good = good && gates == ISC_BRIDGE_PWM && written[2] < 5000u && written[1] > 5000u;
    good = good && isc_tc397_input.u_dc > 59.0f && isc_tc397_input.torque_ref == 1.0f;

#if defined(ISC_TWO_RATES)
    for (uint32_t k = 0u; k < ISC_ROUND; k++) {
        isc_adc_interrupt();
    }
    good = good && (isc_tc397_output.flags & ISC_FLAG_OVERRUN);
    for (uint32_t k = 0u; k < ISC_ROUND; k++) {
        isc_tc397_background();
        isc_adc_interrupt();
    }
    good = good && !(isc_tc397_output.flags & ISC_FLAG_OVERRUN);
#endif
    good = good && result.worst_fast_cycles == 7u && result.worst_slow_cycles == 7u;

    current.B.VF = 0u;
    for (int k = 0; k < 10; k++) {
        isc_adc_interrupt();
    }
    good = good && gates == ISC_BRIDGE_OFF && (isc_tc397_output.flags & ISC_FLAG_BAD_INPUT);
    printf(good ? "ok" : "wrong");
    return 0;
}
