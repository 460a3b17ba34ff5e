{% include "banner.h" %}
#include "isc_sections.h"
#include "isc_state.h"

ISC_SECTIONS_BEGIN

ISC_CONST const isc_calibration_t isc_calibration = {
{% for name, meta, value in calibration %}
    {{ "%-36s" | format("." ~ name ~ " = " ~ value | literal ~ ",") }} /* {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}
};

ISC_SECTIONS_END
