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

/*
 * Inlined, the records that last only one step stay in registers. The blocks of a task are called
 * instead, so that both entry points share them, and the code fits the program scratchpad.
 */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define ISC_INLINE static inline __attribute__((always_inline))
#define ISC_CALLED ISC_CODE static __attribute__((noinline))
#else
#define ISC_INLINE ISC_CODE static inline
#define ISC_CALLED ISC_CODE static
#endif

/* Constants of the diagnosis and the estimators. "tau" is the sequence filters' time constant. */
{% for name, meta in constants %}
#define {{ "%-32s" | format("ISC_" ~ name | upper ~ " " ~ meta.start | literal) }} /* {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}

ISC_SECTIONS_BEGIN

{% include "core/maths.h" %}
{% for function in functions %}

/*
{% for line in function.doc %}
 *{{ " " ~ line if line }}
{% endfor %}
 */
ISC_{{ "INLINE" if function.inline else "CALLED" }} void isc_{{ function.name }}(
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
    state->{{ path }} = {{ value }};
{% endfor %}
{% endmacro %}
{% macro run(entry) %}
{% for struct in entry.scratch %}
    isc_{{ struct.name }}_t {{ struct.name }};
{% endfor %}

{% for period, tasks in entry.tasks %}
{% if period > 1 and tasks | length > 1 %}
    switch ((uint32_t)state->schedule.slot % {{ period }}u) {
{% for slot, blocks in tasks %}
    case {{ slot }}u:
{{ calls(blocks, 8) }}        break;
{% endfor %}
    default:
        /* Nothing is due. */
        break;
    }
{% elif period > 1 %}
    if (((uint32_t)state->schedule.slot % {{ period }}u) == {{ tasks[0][0] }}u) {
{{ calls(tasks[0][1], 8) }}    }
{% else %}
{{ calls(tasks[0][1], 4) -}}
{% endif %}
{% endfor %}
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

{% include "core/memory.c" %}
