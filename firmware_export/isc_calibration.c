{% include "banner.h" %}
#include "isc_state.h"

const isc_calibration_t isc_calibration = {
{% for name, meta, value in calibration %}
    {{ "%-36s" | format("." ~ name ~ " = " ~ value | literal ~ ",") }} /* {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}
};
