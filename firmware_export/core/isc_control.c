{% include "banner.h" %}
#include "isc_control.h"

#include <stdbool.h>
#include <string.h>

#include "isc_sections.h"
{% if build.tables %}
#include "isc_tables.h"
{% endif %}

{% include "same_export.h" %}
{% if build.tables %}
#if !defined(ISC_TABLE_ID) || (ISC_TABLE_ID != 0x{{ table_id }}u)
#error "isc_tables.h is from another export than this file. Copy the whole firmware folder."
#endif
{% endif %}

#if defined(__FINITE_MATH_ONLY__) && (__FINITE_MATH_ONLY__ != 0)
#error "Build without -ffast-math or -ffinite-math-only: they remove the checks for NaN inputs."
#endif

/*
 * Inlined, the records that last only one step stay in registers. The blocks of a task are called
 * instead, so that the entry points share them, and the code fits the program scratchpad.
 */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define ISC_INLINE static inline __attribute__((always_inline))
#define ISC_CALLED static __attribute__((noinline))
#else
#define ISC_INLINE static inline
#define ISC_CALLED static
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
{{ "ISC_INLINE" if function.inline else 'ISC_CODE_IN(".cpu0_psram.isc_%s")\nISC_CALLED' % function.name }} void isc_{{ function.name }}(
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
{% macro run(entry) %}
    const isc_calibration_t *cal = isc_calibration_page();
{% for struct in entry.scratch %}
    isc_{{ struct.name }}_t {{ struct.name }};
{% endfor %}

{% for period, tasks in entry.tasks %}
{% if period > 1 and entry.tasks[:loop.index0] | map("first") | max == 1 %}
    const uint32_t slot = (uint32_t)state->schedule.slot;
{% endif %}
{% if period > 1 and tasks | length > 1 %}
    switch (slot % {{ period }}u) {
{% for slot, blocks in tasks %}
    case {{ slot }}u:
{{ calls(blocks, 8) }}        break;
{% endfor %}
    default:
        /* Nothing is due. */
        break;
    }
{% elif period > 1 %}
    if ((slot % {{ period }}u) == {{ tasks[0][0] }}u) {
{{ calls(tasks[0][1], 8) }}    }
{% else %}
{{ calls(tasks[0][1], 4) -}}
{% endif %}
{% endfor %}
{% endmacro %}

/* The volatile hides where it points, so that link-time optimisation cannot fold the values in. */
ISC_INLINE const isc_calibration_t *isc_calibration_page(void)
{
    const isc_calibration_t *volatile page = &isc_calibration;
    return page;
}

/* Only this export's other files define these names, so no other's can be linked in their place. */
ISC_INLINE void isc_link_same_export(void)
{
    volatile uint32_t id = isc_cal_{{ export_id }};
{% if build.tables %}
    id = isc_tab_{{ table_id }};
{% endif %}
    (void)id;
}

void isc_init(isc_state_t *state)
{
    isc_link_same_export();
    (void)memset(state, 0, sizeof(*state));
{% for path, value in starts %}
    state->{{ path }} = {{ value }};
{% endfor %}
}

ISC_CODE_IN(".cpu0_psram.isc_step")
void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
{{ run(control) -}}
}

void isc_estimator_init(isc_estimator_state_t *state)
{
    isc_init(state);
}

ISC_CODE_IN(".cpu0_psram.isc_estimator_step")
void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out)
{
{{ run(estimator) -}}
}

ISC_CODE_IN(".cpu0_psram.isc_reference")
void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out)
{
{{ run(reference) -}}
    isc_link_same_export();
}

ISC_SECTIONS_END

{% include "core/memory.c" %}
