/* The CRC-32 of IEEE 802.3, over all of the record before its checksum. */
static uint32_t isc_checksum(const isc_memory_t *memory)
{
    const unsigned char *bytes = (const unsigned char *)memory;
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t k = 0u; k < (sizeof(*memory) - sizeof(memory->checksum)); k++) {
        crc ^= (uint32_t)bytes[k];
        for (uint32_t bit = 0u; bit < 8u; bit++) {
            crc = (crc >> 1u) ^ (((crc & 1u) != 0u) ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

static bool isc_is_valid(const isc_memory_t *memory)
{
    const bool whole = isc_checksum(memory) == memory->checksum;
    const bool ours = (memory->motor[0] == 0x{{ tables.motor_hash[:8] }}u) && (memory->motor[1] == 0x{{ tables.motor_hash[8:] }}u);
    return whole && ours && (memory->version == ISC_MEMORY_VERSION);
}

void isc_save(const isc_state_t *state, isc_memory_t *memory)
{
    (void)memset(memory, 0, sizeof(*memory));
    memory->version = ISC_MEMORY_VERSION;
    memory->motor[0] = 0x{{ tables.motor_hash[:8] }}u;
    memory->motor[1] = 0x{{ tables.motor_hash[8:] }}u;
    memory->fault_kind = state->{{ head[0] }};
    memory->fault_location = (int32_t)state->{{ head[1] }};
    memory->fault_count = (int32_t)state->{{ head[2] }};
{% for index, path, c_type in remembered %}
    memory->values[{{ index }}] = {{ "(float)" if c_type != "float" }}state->{{ path }};
{% endfor %}
    memory->checksum = isc_checksum(memory);
}

int32_t isc_restore(isc_state_t *state, const isc_memory_t *memory)
{
    const bool valid = isc_is_valid(memory);
    if (valid) {
        state->{{ head[0] }} = memory->fault_kind;
        state->{{ head[1] }} = (float)memory->fault_location;
        state->{{ head[2] }} = (float)memory->fault_count;
{% for index, path, c_type in remembered %}
        state->{{ path }} = {{ "(%s)" % c_type if c_type != "float" }}memory->values[{{ index }}];
{% endfor %}
{% for copy, path in copies %}
        state->{{ copy }} = state->{{ path }};
{% endfor %}
    }
    return valid ? 1 : 0;
}

void isc_estimator_save(const isc_estimator_state_t *state, isc_memory_t *memory)
{
    isc_save(state, memory);
}

int32_t isc_estimator_restore(isc_estimator_state_t *state, const isc_memory_t *memory)
{
    return isc_restore(state, memory);
}
