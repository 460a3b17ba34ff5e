{% include "banner.h" %}
/* The order in which the blocks run. The blocks themselves are in a file for each stage. */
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

#define ISC_CORE
{% for name in parts %}
#include "{{ name }}"
{% endfor %}

ISC_FLASH_SECTIONS_BEGIN
{% macro calls(blocks, indent) %}
{% for name, arguments, times, fenced in blocks %}
{% if fenced %}
{{ " " * indent }}ISC_FENCE();
{% endif %}
{% if times > 1 %}
{{ " " * indent }}for (uint32_t k = 0u; k < {{ times }}u; k++) {
{{ calls([(name, arguments, 1, false)], indent + 4) -}}
{{ " " * indent }}}
{% else %}
{% set whole = "isc_%s(%s);" % (name, arguments | join(", ")) %}
{% if indent + whole | length <= 100 %}
{{ " " * indent }}{{ whole }}
{% else %}
{{ " " * indent }}isc_{{ name }}(
{{ " " * indent }}    {{ arguments | wrapped(indent + 4) }});
{% endif %}
{% endif %}
{% endfor %}
{% endmacro %}
{% macro declare(side) %}
    const isc_calibration_t *cal = isc_calibration_page();
{% for name in side.scratch %}
    isc_{{ name }}_t {{ name }};
{% endfor %}
{% endmacro %}
{% macro copy(section) %}
{% for place, source in section.copies %}
        isc_copy((unsigned char *)&state->{{ place }},
            (const unsigned char *){{ source }}, sizeof(state->{{ place }}));
{% endfor %}
{% for place, source in section.inputs %}
        state->{{ place }} = {{ source }};
{% endfor %}
{% endmacro %}
{% macro fast(side) %}
{% for section in side.sections %}
{% if section.group == "adopted" %}
    /* Adopt the slow step's results. Each record begins with the fields that its copy has. */
    if (state->schedule.hands_over != 0u) {
        ISC_BARRIER();
{{ copy(section) }}    }
{% elif section.group %}
    /* Take the snapshot. */
    if (state->schedule.hands_over != 0u) {
{{ copy(section) }}        ISC_BARRIER();
        state->snapshot_waits = 1u;
    }
{% elif section.period > 1 %}
    if (((uint32_t)state->schedule.phase % {{ section.period }}u) == {{ section.slot }}u) {
{{ calls(section.calls, 8) }}    }
{% else %}
{{ calls(section.calls, 4) -}}
{% endif %}
{% endfor %}
{% endmacro %}
{% macro slices(side) %}
{{ declare(side) }}
{% for period, periods in ((round, (round, 2 * round)), (slots, (slots,))) %}
    switch (slot % {{ period }}u) {
{% for slot in range(period) %}
{% for section in side.sections if section.period in periods and section.slot % period == slot %}
{% if loop.first %}
    case {{ slot }}u:
{% endif %}
{% if section.period == period %}
{{ calls(section.calls, 8) -}}
{% else %}
        if ((slot % {{ section.period }}u) == {{ section.slot }}u) {
{{ calls(section.calls, 12) }}        }
{% endif %}
{% if loop.last %}
        break;
{% endif %}
{% endfor %}
{% endfor %}
    default:
        /* Nothing is due. */
        break;
    }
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

ISC_INLINE uint32_t isc_slot(int32_t quarter, int32_t phase)
{
    return (ISC_ROUND * (uint32_t)quarter) + (uint32_t)phase;
}

/* One period's share of the slow list, and then of the background list. */
ISC_CALLED void isc_run_slices(isc_state_t *state, uint32_t slot)
{
{{ slices(control.slow) -}}
}

ISC_CALLED void isc_run_estimator_slices(isc_state_t *state, uint32_t slot)
{
{{ slices(estimator.slow) -}}
}

void isc_slow_step(isc_state_t *state)
{
    if (state->snapshot_waits != 0u) {
        ISC_BARRIER();
        for (uint32_t k = 0u; k < ISC_ROUND; k++) {
            isc_run_slices(state, isc_slot(state->snapshot.schedule.quarter, 0) + k);
        }
        ISC_BARRIER();
        state->snapshot_waits = 0u;
    }
}

ISC_SECTIONS_END

ISC_SECTIONS_BEGIN

ISC_CODE_IN(".cpu0_psram.isc_fast_step")
ISC_NOT_INLINED void isc_fast_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
    const isc_slow_step_t slow = { state->snapshot_waits };
{{ declare(control.fast) }}
{{ fast(control.fast) -}}
}

ISC_CODE_IN(".cpu0_psram.isc_step")
void isc_step(isc_state_t *state, const isc_input_t *in, isc_output_t *out)
{
    isc_fast_step(state, in, out);
    isc_run_slices(state, isc_slot(state->schedule.quarter, state->schedule.phase));
    state->snapshot_waits = 0u;
}

void isc_estimator_init(isc_estimator_state_t *state)
{
    isc_init(state);
}

ISC_CODE_IN(".cpu0_psram.isc_estimator_step")
void isc_estimator_step(
    isc_estimator_state_t *state, const isc_estimator_input_t *in, isc_estimator_output_t *out)
{
    const isc_slow_step_t slow = { 0u };
{{ declare(estimator.fast) }}
{{ fast(estimator.fast) }}    isc_run_estimator_slices(state, isc_slot(state->schedule.quarter, state->schedule.phase));
}

ISC_CODE_IN(".cpu0_psram.isc_reference")
void isc_reference(const isc_reference_input_t *in, isc_reference_output_t *out)
{
{{ declare(reference.fast) }}
{{ fast(reference.fast) }}    isc_link_same_export();
}

ISC_SECTIONS_END
