{% include "banner.h" %}
#include "isc_sections.h"
#include "isc_state.h"

{% include "same_export.h" %}

const uint32_t isc_cal_{{ export_id }} = ISC_EXPORT_ID;

ISC_SECTIONS_BEGIN

ISC_CONST const isc_calibration_t isc_calibration = {
{% for name, meta, value in calibration %}
    {{ "%-36s" | format("." ~ name ~ " = " ~ value | literal ~ ",") }} /* {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}
};

ISC_SECTIONS_END
