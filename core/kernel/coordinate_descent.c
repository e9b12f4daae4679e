/* Coordinate descent on a quadratic, whose Hessian is a matrix or the product of one with its transpose. */
#include "vectors.h"

INLINE double best_value(const Net *net, int64_t j, double diagonal, double gradient, double x) {
    const double l1 = field_at(net->l1, j), curvature = diagonal + field_at(net->l2, j);
    const double excess = soft_threshold(diagonal * x - gradient, l1);
    const double target = curvature > 0 ? excess / curvature : excess ? excess * INFINITY : l1 > 0 ? 0 : x;
    return clipped(target, field_at(net->lower, j), field_at(net->upper, j));
}

/* Two sums, so that each addition need not wait for the last. */
INLINE double row_product(Types types, const Matrix *a, int64_t j, const double *v) {
    double sum = 0, other = 0;
    if (!a->indptr) {
        const int64_t half = a->width / 2, at = j * a->width, last = a->width - 1;
#pragma omp simd reduction(+ : sum, other)
        for (int64_t k = 0; k < half; k++)
            sum += value_at(types, a, at + k) * v[k],
                other += value_at(types, a, at + half + k) * v[half + k];
        return sum + other + (a->width % 2 ? value_at(types, a, at + last) * v[last] : 0);
    }
    int64_t p = a->indptr[j];
    for (; p + 2 <= a->indptr[j + 1]; p += 2) {
        sum += value_at(types, a, p) * v[index_at(types, a, p)];
        other += value_at(types, a, p + 1) * v[index_at(types, a, p + 1)];
    }
    return sum + other + (p < a->indptr[j + 1] ? value_at(types, a, p) * v[index_at(types, a, p)] : 0);
}

INLINE void add_row(Types types, const Matrix *a, int64_t j, double amount, double *restrict out) {
    if (!a->indptr)
        for (int64_t k = 0; k < a->width; k++) out[k] += amount * value_at(types, a, j * a->width + k);
    else
#pragma GCC unroll 4
        for (int64_t p = a->indptr[j], end = a->indptr[j + 1]; p < end; p++)
            out[index_at(types, a, p)] += amount * value_at(types, a, p);
}

typedef struct {
    bool factored;
    const double *diagonal, *gradient;
    double *x, *image, *moved;
} Sweep;

INLINE void typed_sweep(Types types, const Matrix *a, const Net *net, Sweep s) {
    for (int64_t turn = 0; turn < 2 * a->rows; turn++) {
        const int64_t j = turn < a->rows ? turn : 2 * a->rows - 1 - turn;
        if (turn >= a->rows && s.x[j] == 0) continue;
        const double gradient = s.gradient[j] + (s.factored ? row_product(types, a, j, s.image) : s.image[j]);
        const double target = best_value(net, j, s.diagonal[j], gradient, s.x[j]), step = target - s.x[j];
        if (step == 0 || !isfinite(target)) continue;
        add_row(types, a, j, step, s.image);
        s.x[j] = target, *s.moved += (s.diagonal[j] + field_at(net->l2, j)) * step * step;
    }
}

INLINE void sweep(Matrix a, const Net *net, Sweep s) { WITH_TYPES(&a, typed_sweep, net, s); }
DISPATCH(sweep, (Matrix a, const Net *net, Sweep s), (a, net, s));

EXPORT double la_coordinate_sweeps(const Matrix *a, bool factored, const double *diagonal, const Net *net,
                                   const double *gradient, double *x, double *image, int64_t sweeps) {
    double moved = INFINITY;
    for (; sweeps > 0 && moved > 0; sweeps--)
        moved = 0, CALL(sweep)(*a, net, (Sweep){factored, diagonal, gradient, x, image, &moved});
    return moved;
}

INLINE void typed_add_rows(Types types, const Matrix *a, const double *amounts, double *out) {
    for (int64_t j = 0; j < a->rows; j++)
        if (amounts[j]) add_row(types, a, j, amounts[j], out);
}

EXPORT void la_add_rows(const Matrix *matrix, const double *amounts, double *out) {
    const Matrix a = *matrix;
    WITH_TYPES(&a, typed_add_rows, amounts, out);
}
