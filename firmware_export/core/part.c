{% include "banner.h" %}
/*
 * {{ title }}
 * isc_control.c includes this file, so that it can be inlined. On its own it compiles to nothing.
 */
#include "isc_control.h"

{% include "same_export.h" %}

#if defined(ISC_CORE)

{% include "core/" ~ body %}

#endif
