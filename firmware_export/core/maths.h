ISC_INLINE float isc_min(float a, float b)
{
    return (a < b) ? a : b;
}

ISC_INLINE float isc_max(float a, float b)
{
    return (a > b) ? a : b;
}

ISC_INLINE int32_t isc_min_whole(int32_t a, int32_t b)
{
    return (a < b) ? a : b;
}

ISC_INLINE int32_t isc_max_whole(int32_t a, int32_t b)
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

ISC_INLINE float isc_abs(float a)
{
#if defined(__GNUC__)
    return __builtin_fabsf(a);
#else
    return (a < 0.0f) ? -a : a;
#endif
}

/* With errno off, GCC and clang make one instruction of the root on an Arm FPU. */
#if defined(__ARM_FP) && defined(__NO_MATH_ERRNO__) && defined(__OPTIMIZE__) && !defined(ISC_OWN_ROOT)
ISC_INLINE float isc_sqrt(float a)
{
    return __builtin_sqrtf(a);
}

ISC_INLINE float isc_over_root(float top, float a)
{
    return top / isc_sqrt(a);
}

ISC_INLINE float isc_shrink(float size2, float radius)
{
    return radius / isc_max(isc_sqrt(size2), radius + 1e-30f);
}
#else
/* The TC397 has no such instruction, and its library finds a root one bit at a time. */
typedef union {
    float real;
    uint32_t bits;
} isc_word_t;

/* From FLT_MIN to FLT_MAX. */
ISC_INLINE bool isc_is_positive(float a)
{
    const isc_word_t word = { a };
    return (word.bits - 0x00800000u) < 0x7F000000u;
}

/*
 * 1 / sqrt(a) to 5e-6. Halving and negating the exponent is right to 3.5 %, and each Newton step
 * squares the error. No product on the way leaves the range of a float.
 */
ISC_INLINE float isc_inverse_root(float a)
{
    isc_word_t word = { a };
    word.bits = 0x5F375A86u - (word.bits >> 1u);
    const float rough = word.real * (1.5f - ((0.5f * word.real) * (a * word.real)));
    return rough * (1.5f - ((0.5f * rough) * (a * rough)));
}

/* To 2e-7. Below FLT_MIN it is 0; infinity and NaN stay as they are. */
ISC_INLINE float isc_sqrt(float a)
{
    float root;
    if (isc_is_positive(a)) {
        const float inverse = isc_inverse_root(a);
        const float close = a * inverse;
        root = close + (close * (0.5f - ((0.5f * inverse) * close)));
    } else {
        root = (a < 1.0f) ? 0.0f : a;
    }
    return root;
}

/* top / sqrt(a) to 3e-7, with no division for a positive a. */
ISC_INLINE float isc_over_root(float top, float a)
{
    float factor;
    if (isc_is_positive(a)) {
        const float inverse = isc_inverse_root(a);
        factor = inverse + (inverse * (0.5f - ((0.5f * inverse) * (a * inverse))));
    } else {
        factor = (a < 1.0f) ? 9.2e18f : (1.0f / a); /* the first is that of FLT_MIN */
    }
    return top * factor;
}

/* The factor that brings a vector, of squared length size2, within a radius. */
ISC_INLINE float isc_shrink(float size2, float radius)
{
    return (size2 > (radius * radius)) ? isc_over_root(radius, size2) : 1.0f;
}
#endif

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
