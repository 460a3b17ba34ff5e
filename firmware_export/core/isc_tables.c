{% include "banner.h" %}
#include "isc_tables.h"

#if !defined(ISC_TABLE_ID) || (ISC_TABLE_ID != 0x{{ table_id }}u)
#error "isc_tables.h is from another export than this file. Copy the two together."
#endif

const uint32_t isc_tab_{{ table_id }} = ISC_TABLE_ID;

const float isc_table_g_f[ISC_TABLE_G_F_COUNT] = {
    {{ tables.g_f | list | map("literal") | wrapped(4) }}
};

const float isc_table_omega_e[ISC_TABLE_OMEGA_E_COUNT] = {
    {{ tables.omega_e | list | map("literal") | wrapped(4) }}
};
{% for name, rows in tables.columns.items() %}

const {{ "uint8_t" if name == "feasible" else "float" }} isc_table_{{ name }}[ISC_TABLE_G_F_COUNT][ISC_TABLE_OMEGA_E_COUNT] = {
{% for row in rows %}
    {% if name == "feasible" %}
    { {{ row | list | map("string") | map("replace", "0", "0u") | map("replace", "1", "1u") | wrapped(6) }} },
    {% else %}
    { {{ row | list | map("literal") | wrapped(6) }} },
    {% endif %}
{% endfor %}
};
{% endfor %}
