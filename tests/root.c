/*
 * The core's own square root against the library's, on every STRIDE-th float32 bit pattern.
 * Prints the largest relative errors of isc_sqrt and isc_over_root, and the wrong special values.
 * "maths.h" is the core's.
 */
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

typedef uint32_t isc_flag_t;
#define ISC_INLINE static inline
#include "maths.h"

static float from_bits(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

int main(void)
{
    double root = 0.0, inverse = 0.0;
    long wrong = isc_sqrt(INFINITY) != INFINITY || isc_sqrt(-0.0f) != 0.0f;
    wrong += isc_over_root(1.0f, INFINITY) != 0.0f || !(isc_sqrt(FLT_MAX) < 2e19f);
    for (uint64_t bits = 0u; bits <= UINT32_MAX; bits += STRIDE) {
        const float a = from_bits((uint32_t)bits);
        const double got = isc_sqrt(a);
        if (a >= FLT_MIN && a <= FLT_MAX) {
            const double exact = sqrt(a);
            const double first = fabs(got / exact - 1.0);
            const double second = fabs(isc_over_root(1.0f, a) * exact - 1.0);
            root = (first > root) ? first : root;
            inverse = (second > inverse) ? second : inverse;
            wrong += isnan(first + second);
        } else {
            wrong += isnan(a) ? !isnan(got) : (got != ((a > 1.0f) ? a : 0.0));
        }
    }
    printf("%g %g %ld\n", root, inverse, wrong);
    return 0;
}
