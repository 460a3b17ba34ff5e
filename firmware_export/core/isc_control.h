{% include "banner.h" %}
/*
 * Field-oriented control of a PMSM, with diagnosis and mitigation of an interturn short circuit.
 * Currents and voltages are peak phase values. Angles and speeds are electrical.
 */
#ifndef ISC_CONTROL_H
#define ISC_CONTROL_H

#include <stdint.h>

#include "isc_state.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ISC_FORMAT_VERSION {{ format_version }}
#define ISC_MOTOR_HASH "{{ tables.motor_hash }}"
#define ISC_T_S {{ build.motor.t_s | literal }} /**< Period at which isc_step must run [s] */
#define ISC_DELAY {{ build.motor.delay | literal }} /**< Periods from a sample until its duties act */

{% for mode in modes %}
#define ISC_MODE_{{ mode.name }} {{ mode.value }}
{% endfor %}

{% for bridge in bridges %}
#define ISC_BRIDGE_{{ bridge.name }} {{ bridge.value }}
{% endfor %}

{% for flag, meaning in flags.items() %}
#define {{ "%-26s 0x%04Xu" | format("ISC_FLAG_" ~ flag.name, flag.value) }} /**< {{ meaning }} */
{% endfor %}

{% for struct in public %}
{% include "core/struct.h" %}
{% endfor %}
/** Reset the state. The rotor may already be turning at the first step. */
void isc_init(isc_state_t *state);

/** Run one control period. */
void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out);

/** Reset the estimator, for use beside a controller of your own. */
void isc_estimator_init(isc_estimator_state_t *state);

/** Run the diagnostics and the Kalman filter alone, once in each control period. */
void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out);

/** The reference generator alone, {{ "from the tables" if build.tables else "in closed form" }}. It keeps no state. */
void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out);

#ifdef __cplusplus
}
#endif

#endif
