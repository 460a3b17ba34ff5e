{% include "banner.h" %}
/*
 * Field-oriented control of a PMSM, with diagnosis and mitigation of an interturn short circuit.
 * Currents and voltages are peak phase values. Angles and speeds are electrical.
{% if build.motor.connection == "delta" %}
 * The motor is a delta: fault_phase 1, 2 and 3 are the windings a-b, b-c and c-a, and so is the
 * fault_location of a short. Any other fault_location is a line. Currents are those of the lines,
 * and the motor's parameters are those of the equivalent star.
{% else %}
 * The motor is a star: fault_phase 1, 2 and 3 are the windings a, b and c.
{% endif %}
 */
#ifndef ISC_CONTROL_H
#define ISC_CONTROL_H

#include <stdint.h>

#include "isc_state.h"

{% include "same_export.h" %}

#ifdef __cplusplus
extern "C" {
#endif

#define ISC_FORMAT_VERSION {{ format_version }}
#define ISC_MOTOR_HASH "{{ tables.motor_hash }}"
#define ISC_T_S {{ build.motor.t_s | literal }} /**< Period at which isc_step must run [s] */
#define ISC_DELAY {{ build.motor.delay | literal }} /**< Periods from a sample until its duties act */
#define ISC_ROUND {{ round }}u /**< Periods in which isc_slow_step must finish once */

{% for stem, options in macros %}
{% for option in options %}
#define {{ stem }}{{ option.name }} {{ option.value }}
{% endfor %}

{% endfor %}
{% for flag, meaning in flags.items() %}
#define {{ "%-26s 0x%04Xu" | format("ISC_FLAG_" ~ flag.name, flag.value) }} /**< {{ meaning }} */
{% endfor %}

{% for struct in public %}
{% include "core/struct.h" %}
{% endfor %}
#define ISC_MEMORY_VERSION {{ memory_version }}u

/** What should outlast a power cycle. Store it as it is. */
typedef struct {
    uint32_t version;              /**< ISC_MEMORY_VERSION */
    uint32_t motor[2];             /**< ISC_MOTOR_HASH */
    int32_t fault_kind;            /**< As in the output */
    int32_t fault_location;        /**< As in the output */
    int32_t fault_count;           /**< As in the output */
    float values[{{ memory_values }}];              /**< The baseline and the fault's parameters; private */
    uint32_t checksum;             /**< CRC-32 of all before it */
} isc_memory_t;

/** Reset the state. The rotor may already be turning at the first step. */
void isc_init(isc_state_t *state);

/** Run one control period. */
void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out);

/**
 * Two rates, in place of isc_step. Call the fast step in every period. Call the slow step from one
 * task of lower priority, or from another core, as often as you like: it returns at once unless the
 * fast step has left it work. While it finishes within ISC_ROUND periods of the fast step that did
 * so, the outputs are those of isc_step, bit for bit. If it is late, ISC_FLAG_OVERRUN is set.
 */
void isc_fast_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out);
void isc_slow_step(isc_state_t *state);

/** Fill in the record. isc_fast_step may run meanwhile, but neither isc_slow_step nor isc_step. */
void isc_save(const isc_state_t *state, isc_memory_t *memory);

/** Call it after isc_init. Gives 1; or 0, and changes nothing, for a damaged record or another motor's. */
int32_t isc_restore(isc_state_t *state, const isc_memory_t *memory);

/** Reset the estimator, for use beside a controller of your own. */
void isc_estimator_init(isc_estimator_state_t *state);

/** Run the diagnostics and the Kalman filter alone, once in each control period. */
void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out);

/** The same as isc_save and isc_restore, with the same record. */
void isc_estimator_save(const isc_estimator_state_t *state, isc_memory_t *memory);
int32_t isc_estimator_restore(isc_estimator_state_t *state, const isc_memory_t *memory);

/** The reference generator alone, {{ "from the tables" if build.tables else "in closed form" }}. It keeps no state. */
void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out);

#ifdef __cplusplus
}
#endif

#endif
