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

void isc_init(isc_state_t *state)
{
    (void)memset(state, 0, sizeof(*state));
{% for path, value in starts %}
    state->{{ path }} = {{ value | literal }};
{% endfor %}
}

void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
{% for name, arguments in step_calls %}
    isc_{{ name }}(
        {{ arguments | wrapped(8) }});
{% endfor %}
}

void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out)
{
{% for struct in scratch %}
    isc_{{ struct.name }}_t {{ struct.name }};
{% endfor %}

{% for name, arguments in reference_calls %}
    isc_{{ name }}({{ arguments | join(", ") }});
{% endfor %}
}
