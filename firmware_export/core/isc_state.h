{% include "banner.h" %}
/*
 * The layout of isc_state_t, so that it can be allocated statically and watched in a debugger.
 * Its fields are not part of the API, and may change in any release.
 */
#ifndef ISC_STATE_H
#define ISC_STATE_H

#include <stdint.h>

/** 0 or 1. Testing an integer costs less than testing a float. */
typedef uint32_t isc_flag_t;

/** A space vector (alpha + j beta, or d + j q) or a phasor. */
typedef struct {
    float re;
    float im;
} isc_vec_t;

{% for struct in private %}
{% include "core/struct.h" %}
{% endfor %}
{% for name, entry in {"state": control, "estimator_state": estimator}.items() %}
/** The records that outlast a step, in the order in which their blocks run. */
typedef struct {
{% for struct in entry.state %}
    isc_{{ struct.name }}_t {{ struct.name }};
{% endfor %}
} isc_{{ name }}_t;

{% endfor %}
extern const isc_calibration_t isc_calibration;

#endif
