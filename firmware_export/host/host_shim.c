/*
 * Lets CasADi call the firmware on the host, as an external function
 * (state, input, calibration) -> (state, output). It is not exported.
 * The state travels as raw bytes, and the calibration is empty: the firmware has its own.
 */
#include <string.h>

#include "isc_control.h"

#define STATE_SIZE ((sizeof(isc_state_t) + sizeof(double) - 1) / sizeof(double))

void host_init(double *memory)
{
    isc_state_t state;
    isc_init(&state);
    memcpy(memory, &state, sizeof state);
}
{% for name, (inputs, outputs) in ports.items() %}
{% set stateful = name == "step" %}
{% set kind = "isc" if stateful else "isc_" ~ name %}

long long host_{{ name }}_n_in(void) { return 3; }
long long host_{{ name }}_n_out(void) { return 2; }

/* Rows, columns, and 1 for a dense pattern. */
static const long long {{ name }}_shapes[][3] = {
    { {{ "STATE_SIZE" if stateful else 0 }}, 1, 1 }, { {{ inputs | length }}, 1, 1 }, { 0, 1, 1 }, { {{ outputs | length }}, 1, 1 }
};
const long long *host_{{ name }}_sparsity_in(long long i) { return {{ name }}_shapes[i]; }
const long long *host_{{ name }}_sparsity_out(long long i) { return {{ name }}_shapes[3 * i]; }

int host_{{ name }}(const double **arg, double **res, long long *iw, double *w, int mem)
{
    {{ kind }}_input_t in;
    {{ kind }}_output_t out;
{% for leaf in inputs %}
    in.{{ leaf.path }} = ({{ leaf.c_type }})arg[1][{{ loop.index0 }}];
{% endfor %}
{% if stateful %}
    isc_state_t state;
    memcpy(&state, arg[0], sizeof state);
    isc_step(&state, &in, &out);
    if (res[0]) {
        memcpy(res[0], &state, sizeof state);
    }
{% else %}
    isc_{{ name }}(&in, &out);
{% endif %}
{% for leaf in outputs %}
    res[1][{{ loop.index0 }}] = (double)out.{{ leaf.path }};
{% endfor %}
    return 0;
}
{% endfor %}
