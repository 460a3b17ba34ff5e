{% for name, meta in constants %}
#define {{ "%-32s" | format("ISC_" ~ name | upper ~ " " ~ meta.start | literal) }} /* {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}
