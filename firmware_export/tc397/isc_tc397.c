{% include "banner.h" %}
#include "isc_tc397.h"

#include <math.h>
#include <stddef.h>

#include "IfxCpu.h"
#include "isc_sections.h"

{% include "same_export.h" %}

ISC_SECTIONS_BEGIN
ISC_BSS volatile isc_input_t isc_tc397_input;
ISC_BSS volatile isc_output_t isc_tc397_output;
ISC_BSS static isc_state_t state;
ISC_BSS static const isc_board_t *volatile hardware;
ISC_SECTIONS_END

static uint32_t read_cycles(void)
{
    return IfxCpu_getClockCounter();
}

void isc_tc397_selftest(isc_selftest_result_t *result)
{
    const boolean interrupts = IfxCpu_disableInterrupts();
    IfxCpu_resetAndStartCounters(IfxCpu_CounterMode_normal);
    isc_selftest(&state, read_cycles, result);
    IfxCpu_restoreInterrupts(interrupts);
}

void isc_tc397_start(const isc_board_t *board)
{
    board->set_bridge(ISC_BRIDGE_OFF);
    /* IfxGtm_Tom_PwmHl_init leaves the PWM off until it has a mode. */
    (void)IfxGtm_Tom_PwmHl_setMode(board->pwm, Ifx_Pwm_Mode_centerAligned);
    isc_init(&state);
    hardware = board;
}

#if defined(ISC_TWO_RATES)
void isc_tc397_background(void)
{
    /* Until the start, the state is the self-test's. */
    if (hardware != NULL) {
        isc_slow_step(&state);
    }
}
#endif

/* A conversion that has not finished becomes a NaN, which the step flags and rides through. */
static float read_counts(IfxEvadc_Adc_Channel *channel)
{
    const Ifx_EVADC_G_RES result = IfxEvadc_Adc_getResult(channel);
    return (result.B.VF != 0u) ? (float)result.B.RESULT : NAN;
}

/*
 * The interrupt stack, of 1 KB by default, must hold this function's frame and the step's. What the
 * step needs depends on the motor and the compiler: `make stack` prints it for this build.
 */
IFX_INTERRUPT(isc_adc_interrupt, 0, ISC_ISR_PRIORITY)
{
    isc_input_t in = isc_tc397_input;
    isc_output_t out;
    const float scale = hardware->amperes_per_count;
    in.i_a = scale * (read_counts(hardware->current[0]) - hardware->zero_counts[0]);
    in.i_b = scale * (read_counts(hardware->current[1]) - hardware->zero_counts[1]);
    in.i_c = scale * (read_counts(hardware->current[2]) - hardware->zero_counts[2]);
    in.u_dc = hardware->volts_per_count * read_counts(hardware->link);
    hardware->read_rotor(&in.theta_e, &in.omega_e);

#if defined(ISC_TWO_RATES)
    isc_fast_step(&state, &in, &out);
#else
    isc_step(&state, &in, &out);
#endif

    const float period = (float)IfxGtm_Tom_Timer_getPeriod(hardware->timer);
    Ifx_TimerValue on_times[3];
    on_times[0] = (Ifx_TimerValue)(out.duty_a * period);
    on_times[1] = (Ifx_TimerValue)(out.duty_b * period);
    on_times[2] = (Ifx_TimerValue)(out.duty_c * period);
    /* All three duties must latch in the same period. */
    IfxGtm_Tom_Timer_disableUpdate(hardware->timer);
    IfxGtm_Tom_PwmHl_setOnTime(hardware->pwm, on_times);
    IfxGtm_Tom_Timer_applyUpdate(hardware->timer);
    hardware->set_bridge(out.bridge);
    isc_tc397_output = out;
    /* Field by field, so that a request that was written meanwhile stays. */
{% for name in ("i_a", "i_b", "i_c", "theta_e", "omega_e", "u_dc") %}
    isc_tc397_input.{{ name }} = in.{{ name }};
{% endfor %}
}
