{% include "banner.h" %}
/*
 * An example of the glue between Infineon's iLLD and the control step, on CPU0 of a TC397.
 * It has NOT been run on a board.
 *
 * Set up the PWM, the ADC and the rotor sensor first; Infineon's application note AP32540 shows how.
 */
#ifndef ISC_TC397_H
#define ISC_TC397_H

#include "IfxEvadc_Adc.h"
#include "IfxGtm_Tom_PwmHl.h"
#include "IfxGtm_Tom_Timer.h"
#include "isc_selftest.h"

{% include "same_export.h" %}

#ifndef ISC_ISR_PRIORITY
#define ISC_ISR_PRIORITY 100 /* Give it to the result event of the last channel that converts. */
#endif

/** Your initialised drivers, and what only your board knows. */
typedef struct {
    IfxEvadc_Adc_Channel *current[3];  /**< Phases a, b and c */
    IfxEvadc_Adc_Channel *link;
    IfxGtm_Tom_Timer *timer;           /**< Centre-aligned, with the period ISC_T_S */
    IfxGtm_Tom_PwmHl *pwm;
    float zero_counts[3];              /**< Measured with the gates off */
    float amperes_per_count;           /**< Positive into the motor */
    float volts_per_count;
    void (*read_rotor)(float *theta_e, float *omega_e);
    void (*set_bridge)(int32_t bridge); /**< Sets the gate drivers to an ISC_BRIDGE_* state */
} isc_board_t;

/** Write the requests here. The interrupt fills in the samples. */
extern volatile isc_input_t isc_tc397_input;

/** The last step's result. The A2L file describes both. */
extern volatile isc_output_t isc_tc397_output;

/** Runs the self-test with the CPU's cycle counter. Call it before isc_tc397_start. */
void isc_tc397_selftest(isc_selftest_result_t *result);

/** Call it with the PWM initialised, before the ADC interrupt is enabled. `board` must outlive the drive. */
void isc_tc397_start(const isc_board_t *board);

#if defined(ISC_TWO_RATES)
/** The interrupt then runs only isc_fast_step. Call this in a loop, from one task or core. */
void isc_tc397_background(void);
#endif

#endif
