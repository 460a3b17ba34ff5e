/** {{ struct.doc }} */
typedef struct {
{% for name, meta in struct.members %}
    {{ "%-30s" | format(meta.c_type ~ " " ~ name ~ ";") }} /**< {{ meta.doc }}{{ " [" ~ meta.unit ~ "]" if meta.unit }} */
{% endfor %}
} isc_{{ struct.name }}_t;

