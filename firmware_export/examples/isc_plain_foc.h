{% include "banner.h" %}
/* An example: a textbook FOC in torque mode, without and with the mitigation added to it. */
#ifndef ISC_PLAIN_FOC_H
#define ISC_PLAIN_FOC_H

#include "isc_control.h"

{% include "same_export.h" %}

typedef struct {
    isc_vec_t integral;              /**< Of the current controller, dq [V] */
    isc_vec_t u_newest;              /**< Commands of the last two steps, alpha-beta [V] */
    isc_vec_t u_older;
    isc_estimator_state_t estimator; /**< The only state that the mitigation adds */
} isc_foc_state_t;

void isc_foc_init(isc_foc_state_t *foc);

/** Regulates the measured current to i_d = 0. */
void isc_foc_plain_step(isc_foc_state_t *foc, const isc_input_t *in, isc_output_t *out);

/** The same controller, with its feedback and references from the estimator and the tables. */
void isc_foc_mitigated_step(isc_foc_state_t *foc, const isc_input_t *in, isc_output_t *out);

#endif
