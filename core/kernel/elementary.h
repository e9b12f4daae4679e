/* Exponentials and logarithms without branches, calls or tables, so that loops over them vectorise. They are
 * right to a few units in the last place. */
#ifndef LAMBDA_ADMM_ELEMENTARY_H
#define LAMBDA_ADMM_ELEMENTARY_H

#include <math.h>

#include "kernel.h"

/* ln 2 in two parts; the first has few enough bits that its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(r) − 1 − r for |r| ≤ 0.35: Taylor's series to r¹³, in two chains that the processor can overlap. */
INLINE double series_above_tangent(double r) {
    double r2 = r * r;
    double even = 1.0 / 479001600, odd = 1.0 / 6227020800;
    even = even * r2 + 1.0 / 3628800, odd = odd * r2 + 1.0 / 39916800;
    even = even * r2 + 1.0 / 40320, odd = odd * r2 + 1.0 / 362880;
    even = even * r2 + 1.0 / 720, odd = odd * r2 + 1.0 / 5040;
    even = even * r2 + 1.0 / 24, odd = odd * r2 + 1.0 / 120;
    even = even * r2 + 1.0 / 2, odd = odd * r2 + 1.0 / 6;
    return r2 * (even + r * odd);
}

/* Results below 3.4e-308 become 0: subnormal numbers would slow every later step down. */
INLINE double vector_exp(double x) {
    /* x = k·ln 2 + r. Adding ROUNDER leaves the nearest integer k in the low bits. */
    const double ROUNDER = 0x1.8p52;
    double clamped = x < -708 ? -708 : x > 710 ? 710 : x;
    double shifted = clamped * 0x1.71547652b82fep0 + ROUNDER, k = shifted - ROUNDER;
    double r = clamped - k * LN2_HIGH - k * LN2_LOW;
    double series = 1 + (r + series_above_tangent(r));

    /* 2^(k−1), as 2^k itself may overflow where the result does not. */
    uint64_t bits;
    double half_scale;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1022) << 52;
    memcpy(&half_scale, &bits, sizeof bits);
    return x < -708 ? 0 : 2 * series * half_scale;
}

/* log(1 + x) for x in [0, 1], as 2·atanh(s). Past √2, 1 + x is halved first, so that |s| ≤ 0.172. */
INLINE double vector_log1p(double x) {
    double halved = x > 0.41421356237309503 ? 1 : 0;
    double s = (x - halved) / (x + (2 + halved)), s2 = s * s, s4 = s2 * s2;
    double even = 1.0 / 19, odd = 1.0 / 21;
    even = even * s4 + 1.0 / 15, odd = odd * s4 + 1.0 / 17;
    even = even * s4 + 1.0 / 11, odd = odd * s4 + 1.0 / 13;
    even = even * s4 + 1.0 / 7, odd = odd * s4 + 1.0 / 9;
    even = even * s4 + 1.0 / 3, odd = odd * s4 + 1.0 / 5;
    return 2 * (s + s * s2 * (even + s2 * odd)) + halved * (LN2_HIGH + LN2_LOW);
}

/* exp(x) − 1 − x, given exp(x). It keeps its digits near 0. */
INLINE double above_tangent(double x, double exp_x) {
    return fabs(x) < 0.35 ? series_above_tangent(x) : exp_x - 1 - x;
}

/* For x > 0, as log(2^k·f) with f in [1, 2). */
INLINE double vector_log(double x) {
    double normal = x < 0x1p-1022 ? x * 0x1p54 : x, k, f;
    uint64_t bits;
    memcpy(&bits, &normal, sizeof bits);
    uint64_t exponent = bits >> 52 | 0x4330000000000000, fraction = bits << 12 >> 12 | 0x3ff0000000000000;
    memcpy(&k, &exponent, sizeof k); /* 2^52 plus the stored exponent */
    memcpy(&f, &fraction, sizeof f);
    k -= 0x1p52 + (x < 0x1p-1022 ? 1023 + 54 : 1023);
    return k * LN2_HIGH + (vector_log1p(f - 1) + k * LN2_LOW);
}

#endif
