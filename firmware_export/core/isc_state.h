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
{% macro list(kinds) %}
{% for kind, name in kinds %}
    isc_{{ kind }}_t {{ name }};
{% endfor %}
{% endmacro %}
/** What the fast step reads of the slow step's records, as they were at the last hand-over. */
typedef struct {
{{ list(records.adopted) -}}
} isc_adopted_t;

/** The same the other way round. */
typedef struct {
{{ list(records.snapshot) -}}
} isc_snapshot_t;

/** The records that outlast a step. The busiest come first, within reach of a short offset. */
typedef struct {
    /* The fast step's. */
    isc_adopted_t adopted;
{{ list(records.fast) }}
    /** The fast step sets it, and then leaves all below to the slow step. */
    volatile isc_flag_t snapshot_waits;

    /* The slow step's. */
    isc_snapshot_t snapshot;
{{ list(records.slow) -}}
} isc_state_t;

/** The same layout, so that the estimator can share the code of the blocks. */
typedef isc_state_t isc_estimator_state_t;

extern const isc_calibration_t isc_calibration;
extern const uint32_t isc_cal_{{ export_id }};

#endif
