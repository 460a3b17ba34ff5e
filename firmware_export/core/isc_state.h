{% include "banner.h" %}
/*
 * The layout of isc_state_t, so that it can be allocated statically and watched in a debugger.
 * Its fields are not part of the API, and may change in any release.
 */
#ifndef ISC_STATE_H
#define ISC_STATE_H

#include <stdint.h>

/** A hash of the core's code, the motor, the strategy and the version of isc-opt. */
#define ISC_EXPORT_ID 0x{{ export_id }}u

/** 0 or 1. Testing an integer costs less than testing a float. */
typedef uint32_t isc_flag_t;

/** A space vector (alpha + j beta, or d + j q) or a phasor. */
typedef struct {
    float re;
    float im;
} isc_vec_t;

{% for stem, options in enumerations %}
enum {
{% for option in options %}
    {{ stem }}{{ option.name }} = {{ option.value }}{{ "," if not loop.last }}
{% endfor %}
};

{% endfor %}
{% for struct in private %}
{% include "core/struct.h" %}
{% endfor %}
{% macro list(names) %}
{% for name in names %}
    isc_{{ name }}_t {{ name }};
{% endfor %}
{% endmacro %}
/** The slow step's records that the fast step reads. */
typedef struct {
{{ list(records.adopted) -}}
} isc_results_t;

/** The fast step's records that the slow step reads. */
typedef struct {
{{ list(records.snapshot) -}}
} isc_signals_t;

/** The records that outlast a step. The busiest come first, within reach of a short offset. */
typedef struct {
    /* The fast step's. */
    isc_signals_t signals;
    isc_results_t adopted; /**< `results` at the last hand-over */
{{ list(records.fast) }}
    /** The fast step sets it, and then leaves all below to the slow step. */
    volatile isc_flag_t snapshot_waits;

    /* The slow step's. */
    isc_signals_t snapshot; /**< `signals` at the last hand-over */
    isc_input_snapshot_t input_snapshot;
    isc_results_t results;
{{ list(records.slow) -}}
} isc_state_t;

/** The same layout, so that the estimator can share the code of the blocks. */
typedef isc_state_t isc_estimator_state_t;

extern const isc_calibration_t isc_calibration;
extern const uint32_t isc_cal_{{ export_id }};

#endif
