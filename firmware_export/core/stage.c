ISC_FLASH_SECTIONS_BEGIN
{% for function in functions %}

/*
{% for line in function.doc %}
 *{{ " " ~ line if line }}
{% endfor %}
 */
{{ "ISC_INLINE" if function.inline else "ISC_CALLED" }} void isc_{{ function.name }}(
    {{ function.parameters | join(",\n    ") }})
{
{% for line in function.body %}
    {{ line }}
{% endfor %}
}
{% endfor %}

ISC_SECTIONS_END
