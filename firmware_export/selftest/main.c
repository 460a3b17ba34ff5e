{% include "banner.h" %}
/* The self-test on a computer with a console. */
#include <stdio.h>

#include "isc_selftest.h"

{% include "same_export.h" %}

int main(void)
{
    static isc_state_t state;
    isc_selftest_result_t result;
    isc_selftest(&state, NULL, &result);
    (void)printf("%lu of %lu steps differ; the worst error is %.3f of its tolerance\n",
        (unsigned long)result.mismatches, (unsigned long)result.steps, (double)result.worst_error);
    return (result.mismatches == 0u) ? 0 : 1;
}
