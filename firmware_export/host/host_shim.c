/*
 * Lets CasADi and NumPy call the firmware on the host. It is not exported. Its names have a capital
 * letter, which no prefix has.
 */
#include <stddef.h>
#include <string.h>

#include "isc_{{ "plain_foc" if example else "control" }}.h"

const uint32_t Shim_words[] = { sizeof(isc_state_t) / 4, sizeof(isc_memory_t) / 4 };
{% for point in points.all %}
{% set types = "isc_" ~ point.stem %}

void Shim_each_{{ point.function }}(isc_state_t *states, const {{ types }}input_t *in, {{ types }}output_t *out, size_t steps)
{
    for (size_t k = 0; k < steps; k++) {
        isc_{{ point.function }}({{ "&states[k], " if point.state }}&in[k], &out[k]);
    }
}
{% if point.state %}

/* The word of the state struct that holds each field of the law's state, if one does. */
const uint32_t Shim_places_{{ point.function }}[] = {
{% for kind, path in point.state if points.code.layout.holds((kind, path)) %}
    offsetof(isc_state_t, {{ points.code.state[kind] }}.{{ path }}) / 4,
{% endfor %}
};

void Shim_visit_{{ point.function }}(isc_state_t *states, const {{ types }}input_t *in, size_t steps, size_t stride)
{
    isc_state_t state;
    {{ types }}output_t out;
    {{ types }}init(&state);
    for (size_t k = 0; k < steps; k++) {
        if (k % stride == 0) {
            states[k / stride] = state;
        }
        isc_{{ point.function }}(&state, &in[k], &out);
    }
}
{% endif %}
{% endfor %}

/*
 * External functions of CasADi: (state, input, calibration) -> (state, output). The state travels
 * as raw bytes, and the calibration is empty, since the firmware has its own.
 */
{% macro external(name, point, state_type=none) %}
{% set inputs, outputs = leaves(point.entry.takes) | list, leaves(point.entry.gives) | list %}

long long Shim_{{ name }}_n_in(void) { return 3; }
long long Shim_{{ name }}_n_out(void) { return 2; }

/* Rows, columns, and 1 for a dense pattern. */
static const long long Shapes_{{ name }}[][3] = {
    { {{ "(sizeof(%s) + 7) / 8" % state_type if state_type else 0 }}, 1, 1 }, { {{ inputs | length }}, 1, 1 }, { 0, 1, 1 }, { {{ outputs | length }}, 1, 1 }
};
const long long *Shim_{{ name }}_sparsity_in(long long i) { return Shapes_{{ name }}[i]; }
const long long *Shim_{{ name }}_sparsity_out(long long i) { return Shapes_{{ name }}[3 * i]; }

int Shim_{{ name }}(const double **arg, double **res, long long *iw, double *w, int mem)
{
    isc_{{ point.stem }}input_t in;
    isc_{{ point.stem }}output_t out = { 0 };
{% for leaf in inputs %}
    in.{{ leaf.path }} = ({{ leaf.c_type }})arg[1][{{ loop.index0 }}];
{% endfor %}
{% if state_type %}
    {{ state_type }} state;
    memcpy(&state, arg[0], sizeof state);
{% endif %}
{{ caller() -}}
{% if state_type %}
    if (res[0]) {
        memcpy(res[0], &state, sizeof state);
    }
{% endif %}
{% for leaf in outputs %}
    res[1][{{ loop.index0 }}] = (double)out.{{ leaf.path }};
{% endfor %}
    return 0;
}
{% endmacro %}
{% call external("step", points.step, "isc_state_t") %}
    isc_step(&state, &in, &out);
{% endcall %}

void Shim_start_step(isc_state_t *state) { isc_init(state); }
{% call external("reference", points.reference) %}
    isc_reference(&in, &out);
{% endcall %}

void Shim_start_reference(void *none) {}
{% if example %}
{% call external("example", points.step, "isc_foc_state_t") %}
    isc_foc_mitigated_step(&state, &in, &out);
{% endcall %}

void Shim_start_example(isc_foc_state_t *state) { isc_foc_init(state); }
{% endif %}

/* In place of a calibration, this one reads a count and then (input, value, first step, steps). */
typedef struct {
    isc_state_t firmware;
    uint32_t step;
} Counted;
{% call external("upset", points.step, "Counted") %}
    for (const double *row = arg[2] + 1; row < arg[2] + 1 + 4 * (int)arg[2][0]; row += 4) {
        isc_memory_t memory;
        if (state.step < row[2] || state.step >= row[2] + row[3]) {
            continue;
        }
        switch ((int)row[0]) {
{% for leaf in leaves(points.step.entry.takes) %}
        case {{ loop.index0 }}: in.{{ leaf.path }} = ({{ leaf.c_type }})row[1]; break;
{% endfor %}
        default:
            isc_save(&state.firmware, &memory);
            isc_init(&state.firmware);
            isc_restore(&state.firmware, &memory);
        }
    }
    state.step++;
    isc_step(&state.firmware, &in, &out);
{% endcall %}

void Shim_start_upset(Counted *state) { isc_init(&state->firmware); }
