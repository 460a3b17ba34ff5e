ISC_INLINE float isc_min(float a, float b)
{
    return (a < b) ? a : b;
}

ISC_INLINE float isc_max(float a, float b)
{
    return (a > b) ? a : b;
}

ISC_INLINE isc_flag_t isc_flag(bool condition)
{
    return condition ? 1u : 0u;
}

ISC_INLINE float isc_square(float a)
{
    return a * a;
}

/* For values from 0 to 2^31, which is all that the law needs. */
ISC_INLINE float isc_floor(float a)
{
    const int32_t whole = (int32_t)a;
    return (float)whole;
}

/*
 * Sine and cosine in a fixed time: a library's may loop, or use doubles, on a large angle.
 * The callers keep |x| below 1e6, and the error is below 3e-7 for |x| up to 100.
 */
ISC_INLINE int32_t isc_half_turns(float x)
{
    const float turns = (x * 0.31830987f) + ((x < 0.0f) ? -0.5f : 0.5f);
    return (int32_t)turns;
}

ISC_INLINE float isc_remainder(float x, int32_t half_turns)
{
    /* pi in two parts, of which the first multiplies without rounding. */
    return (x - ((float)half_turns * 3.140625f)) - ((float)half_turns * 9.676536e-4f);
}

ISC_INLINE float isc_sin(float x)
{
    const int32_t half_turns = isc_half_turns(x);
    const float r = isc_remainder(x, half_turns);
    const float r2 = r * r;
    const float tail = 8.333017e-3f + (r2 * (-1.980661e-4f + (r2 * 2.600054e-6f)));
    const float y = r + ((r * r2) * (-1.6666657e-1f + (r2 * tail)));
    return (((uint32_t)half_turns & 1u) != 0u) ? -y : y;
}

ISC_INLINE float isc_cos(float x)
{
    const int32_t half_turns = isc_half_turns(x);
    const float r = isc_remainder(x, half_turns);
    const float r2 = r * r;
    const float tail = -1.3888403e-3f + (r2 * (2.4761824e-5f + (r2 * -2.607671e-7f)));
    const float y = 1.0f + (r2 * (-0.5f + (r2 * (4.166664e-2f + (r2 * tail)))));
    return (((uint32_t)half_turns & 1u) != 0u) ? -y : y;
}
