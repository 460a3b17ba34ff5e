{% macro search(index, axis, value, count) %}
uint32_t {{ index }} = 0u;
{% set rest = namespace(cells=count - 1) %}
{% for _ in range(16) if rest.cells > 1 %}
{{ index }} += (isc_table_{{ axis }}[{{ index }} + {{ rest.cells // 2 }}u] <= {{ value }}) ? {{ rest.cells // 2 }}u : 0u;
{% set rest.cells = rest.cells - rest.cells // 2 %}
{% endfor %}
{% endmacro %}
/* A binary search, written out so that its time is fixed. */
const float speed = isc_abs(query->omega_e);
{{ search("row", "g_f", "query->g_f", tables.g_f | length) -}}
{{ search("col", "omega_e", "speed", tables.omega_e | length) -}}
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
