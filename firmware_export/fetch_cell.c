const uint32_t row = isc_locate(isc_table_g_f, ISC_TABLE_G_F_COUNT, query->g_f);
const uint32_t col = isc_locate(isc_table_omega_e, ISC_TABLE_OMEGA_E_COUNT, fabsf(query->omega_e));
self->g_f_0 = isc_table_g_f[row];
self->g_f_1 = isc_table_g_f[row + 1u];
self->omega_e_0 = isc_table_omega_e[col];
self->omega_e_1 = isc_table_omega_e[col + 1u];
{% for name in columns %}
self->{{ name }}_00 = isc_table_{{ name }}[row][col];
self->{{ name }}_01 = isc_table_{{ name }}[row][col + 1u];
self->{{ name }}_10 = isc_table_{{ name }}[row + 1u][col];
self->{{ name }}_11 = isc_table_{{ name }}[row + 1u][col + 1u];
{% endfor %}
