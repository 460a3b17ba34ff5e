{% include "banner.h" %}
/*
 * Tables over G_f and speed, as [G_f node][speed node]. At a negative speed, read them at its
 * magnitude, then negate and swap the two limits of i_q and of the torque.
 *
{% if tables.by_torque %}
 * All values hold at ISC_TABLE_U_DC, under all limits. i_d_ref is the d-axis current at the torque
 * nearest to zero. The i_d_at tables give it at torque_min, at torque_max, and half way to each.
{% else %}
 * i_d_ref, i_q_min and i_q_max come from the current and loss limits and hold at any DC link;
 * the voltage limit comes on top. Where i_q_min > i_q_max, no current meets the loss limit.
 * torque_min, torque_max and feasible include the voltage limit at ISC_TABLE_U_DC.
{% endif %}
{% if tables.strategy == "harmonic" %}
 *
 * Read them at the equivalent G_f: G_f (1 - k)^2 + (2 + G_f(3 omega_e)) k^2, for the gain k.
{% endif %}
 */
#ifndef ISC_TABLES_H
#define ISC_TABLES_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ISC_TABLE_FORMAT_VERSION {{ table_version }}
#define ISC_TABLE_ID 0x{{ table_id }}u /* A hash of the values, the strategy and the version of isc-opt */
#define ISC_TABLE_MOTOR_HASH "{{ tables.motor_hash }}"
#define ISC_TABLE_U_DC {{ tables.u_dc | literal }} /* [V] */
#define ISC_TABLE_G_F_COUNT {{ tables.g_f | length }}u
#define ISC_TABLE_OMEGA_E_COUNT {{ tables.omega_e | length }}u

extern const uint32_t isc_tab_{{ table_id }};
extern const float isc_table_g_f[ISC_TABLE_G_F_COUNT]; /* [{{ units.g_f }}] */
extern const float isc_table_omega_e[ISC_TABLE_OMEGA_E_COUNT]; /* [{{ units.omega_e }}] */
{% for name in tables.columns %}
extern const {{ "uint8_t" if name == "feasible" else "float" }} isc_table_{{ name }}[ISC_TABLE_G_F_COUNT][ISC_TABLE_OMEGA_E_COUNT]; /* [{{ units[name] }}] */
{% endfor %}

#ifdef __cplusplus
}
#endif

#endif
