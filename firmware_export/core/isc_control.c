{% include "banner.h" %}
#include "isc_control.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "isc_sections.h"
{% if build.tables %}
#include "isc_tables.h"
{% endif %}

#if defined(__FINITE_MATH_ONLY__) && (__FINITE_MATH_ONLY__ != 0)
#error "Build without -ffast-math or -ffinite-math-only: they remove the checks for NaN inputs."
#endif

/* Inlined, the records that last only one step stay in registers. */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define ISC_INLINE static inline __attribute__((always_inline))
#else
#define ISC_INLINE ISC_CODE static inline
#endif

ISC_SECTIONS_BEGIN

{% include "core/maths.h" %}
{% for function in functions %}

/*
{% for line in function.doc %}
 *{{ " " ~ line if line }}
{% endfor %}
 */
ISC_INLINE void isc_{{ function.name }}(
    {{ function.parameters | join(",\n    ") }})
{
{% for line in function.body %}
    {{ line }}
{% endfor %}
}
{% endfor %}
{% macro calls(blocks, indent) %}
{% for name, arguments, times in blocks %}
{% if times > 1 %}
{{ " " * indent }}for (uint32_t k = 0u; k < {{ times }}u; k++) {
{{ calls([(name, arguments, 1)], indent + 4) -}}
{{ " " * indent }}}
{% else %}
{{ " " * indent }}isc_{{ name }}(
{{ " " * indent }}    {{ arguments | wrapped(indent + 4) }});
{% endif %}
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

ISC_CODE void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
{{ run(control) -}}
}

void isc_estimator_init(isc_estimator_state_t *state)
{
{{ reset(estimator) -}}
}

ISC_CODE void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out)
{
{{ run(estimator) -}}
}

ISC_CODE void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out)
{
{{ run(reference) -}}
}

ISC_SECTIONS_END
