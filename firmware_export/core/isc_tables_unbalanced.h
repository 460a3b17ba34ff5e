{% include "banner.h" %}
/*
 * The least and the most torque that torque_ripple_max allows at ISC_TABLE_U_DC, with their ripple
 * and currents, on the axes of isc_tables.h. The firmware does not need this file.
 *
 * The fault-free dq current is i_d + j i_q + (i_n_d + j i_n_q) exp(-2 j (theta_e + phi)), with phi
 * that of the shorted winding. At a negative speed, read the tables at its magnitude, swap min and
 * max, and negate the torque, i_q and i_n_q.
 *
 * Two shorts share each G_f. These values are for the one with the smaller current.
 */
#ifndef ISC_TABLES_UNBALANCED_H
#define ISC_TABLES_UNBALANCED_H

#include "isc_tables.h"

#if ISC_TABLE_ID != 0x{{ table_id }}u
#error "isc_tables.h is from another export than this file. Copy the two together."
#endif
{% for name, rows in tables.unbalanced.items() %}
{% set whole = name.endswith("feasible") %}

/* [{{ units[name] }}] */
static const {{ "uint8_t" if whole else "float" }} isc_table_{{ name }}[ISC_TABLE_G_F_COUNT][ISC_TABLE_OMEGA_E_COUNT] = {
{% for row in rows %}
    {% if whole %}
    { {{ row | list | map("string") | map("replace", "0", "0u") | map("replace", "1", "1u") | wrapped(6) }} },
    {% else %}
    { {{ row | list | map("literal") | wrapped(6) }} },
    {% endif %}
{% endfor %}
};
{% endfor %}

#endif
