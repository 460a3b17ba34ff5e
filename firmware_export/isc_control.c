{% include "banner.h" %}
#include "isc_control.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>
{% if build.tables %}

#include "isc_tables.h"
{% endif %}

#if defined(__FINITE_MATH_ONLY__) && (__FINITE_MATH_ONLY__ != 0)
#error "Build without -ffast-math or -ffinite-math-only: they remove the checks for NaN inputs."
#endif

static inline float isc_min(float a, float b)
{
    return (a < b) ? a : b;
}

static inline float isc_max(float a, float b)
{
    return (a > b) ? a : b;
}

static inline float isc_square(float a)
{
    return a * a;
}
{% if build.tables %}

/* The interval of a rising axis that holds x, or the nearest one. Takes at most 16 halvings. */
static uint32_t isc_locate(const float axis[], uint32_t count, float x)
{
    uint32_t low = 0u;
    uint32_t high = count - 1u;
    while ((high - low) > 1u) {
        const uint32_t middle = (low + high) / 2u;
        if (x < axis[middle]) {
            high = middle;
        } else {
            low = middle;
        }
    }
    return low;
}
{% endif %}
{% for function in functions %}

/*
{% for line in function.doc %}
 *{{ " " ~ line if line }}
{% endfor %}
 */
static void isc_{{ function.name }}(
    {{ function.parameters | join(",\n    ") }})
{
{% for line in function.body %}
    {{ line }}
{% endfor %}
}
{% endfor %}
{% macro calls(blocks, indent) %}
{% for name, arguments in blocks %}
{{ " " * indent }}isc_{{ name }}(
{{ " " * indent }}    {{ arguments | wrapped(indent + 4) }});
{% endfor %}
{% endmacro %}
{% macro reset(entry) %}
    (void)memset(state, 0, sizeof(*state));
{% for path, value in entry.starts %}
    state->{{ path }} = {{ value | literal }};
{% endfor %}
{% endmacro %}
{% macro run(entry) %}
{% for struct in entry.scratch %}
    isc_{{ struct.name }}_t {{ struct.name }};
{% endfor %}

{{ calls(entry.first, 4) -}}
{% for slot in entry.slots %}
    {% if loop.last %}
    } else {
    {% else %}
    {{ "} else " if not loop.first }}if (state->schedule.slot < {{ loop.index0 }}.5f) {
    {% endif %}
{{ calls(slot, 8) -}}
    {% if loop.last %}
    }
    {% endif %}
{% endfor %}
{{ calls(entry.last, 4) -}}
{% endmacro %}

void isc_init(isc_state_t *state)
{
{{ reset(control) -}}
}

void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
{{ run(control) -}}
}

void isc_estimator_init(isc_estimator_state_t *state)
{
{{ reset(estimator) -}}
}

void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out)
{
{{ run(estimator) -}}
}

void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out)
{
{{ run(reference) -}}
}
