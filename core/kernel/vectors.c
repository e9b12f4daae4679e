/* Loops over a parameter vector for which NumPy would need temporaries, and Cholesky's substitutions. */
#include "vectors.h"

INLINE void mix(int64_t n, double a, const double *u, double b, const double *v, double *restrict out) {
    for (int64_t j = 0; j < n; j++) out[j] = a * u[j] + b * v[j];
}
DISPATCH(mix, (int64_t n, double a, const double *u, double b, const double *v, double *out),
         (n, a, u, b, v, out));

EXPORT void la_mix(int64_t n, double a, const double *u, double b, const double *v, double *out) {
    CALL(mix)(n, a, u, b, v, out);
}

INLINE void dual_square(int64_t n, const double *v, const double *metric, double *total) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t j = 0; j < n; j++) sum += v[j] * (v[j] / metric[j]);
    *total = sum;
}
DISPATCH(dual_square, (int64_t n, const double *v, const double *metric, double *total),
         (n, v, metric, total));

EXPORT double la_dual_square(int64_t n, const double *v, const double *metric) {
    double total;
    CALL(dual_square)(n, v, metric, &total);
    return total;
}

INLINE void subtract(int64_t n, const double *u, const double *v, bool wide, void *restrict out) {
    if (wide)
        for (int64_t j = 0; j < n; j++) ((double *)out)[j] = u[j] - v[j];
    else
        for (int64_t j = 0; j < n; j++) ((float *)out)[j] = (float)(u[j] - v[j]);
}
DISPATCH(subtract, (int64_t n, const double *u, const double *v, bool wide, void *out), (n, u, v, wide, out));

EXPORT void la_subtract(int64_t n, const double *u, const double *v, bool wide, void *out) {
    CALL(subtract)(n, u, v, wide, out);
}

EXPORT void la_scatter_add(int64_t n, const int64_t *positions, const double *part, double *total) {
#pragma GCC unroll 4
    for (int64_t j = 0; j < n; j++) total[positions[j]] += part[j];
}

/* Both substitutions run along the rows of the factor, and reading those is the cost. So it is in single
 * precision, and serves two vectors at once. */
INLINE void cholesky_solve(int64_t n, const float *factor, double *restrict u, double *restrict v) {
    for (int64_t i = 0; i < n; i++) {
        const float *row = factor + i * n;
        double u_sum = 0, v_sum = 0;
#pragma omp simd reduction(+ : u_sum, v_sum)
        for (int64_t j = 0; j < i; j++) u_sum += row[j] * u[j], v_sum += row[j] * v[j];
        u[i] = (u[i] - u_sum) / row[i], v[i] = (v[i] - v_sum) / row[i];
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        const float *row = factor + i * n;
        const double u_i = u[i] /= row[i], v_i = v[i] /= row[i];
        for (int64_t j = 0; j < i; j++) u[j] -= u_i * row[j], v[j] -= v_i * row[j];
    }
}
DISPATCH(cholesky_solve, (int64_t n, const float *factor, double *u, double *v), (n, factor, u, v));

EXPORT void la_cholesky_solve(int64_t n, const float *factor, double *pair) {
    CALL(cholesky_solve)(n, factor, pair, pair + n);
}
