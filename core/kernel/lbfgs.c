/* The three passes of an L-BFGS direction. Each reads the history once, whatever the number of pairs. */
#include "vectors.h"

/* The C form of storage.py's `Pairs`. Both matrices are dense, with a row for each pair. */
typedef struct {
    Matrix steps, changes;
    Field ridge;
    const double *scales;
    const uint8_t *movable;
} Pairs;

INLINE void add_rows(Types types, const Matrix *a, int64_t first, int64_t n, const double *amounts,
                     double *restrict out) {
    for (int64_t i = 0; i < a->rows; i++)
        for (int64_t j = 0; j < n; j++) out[j] += amounts[i] * value_at(types, a, i * a->width + first + j);
}

INLINE void add_products(Types types, const Matrix *a, int64_t first, int64_t n, const double *v,
                         double *restrict totals) {
    /* A sum of two rows at once keeps the processor from waiting for each addition. */
    for (int64_t i = 0; i < a->rows; i += 2) {
        const int64_t at = i * a->width + first, next = smaller(i + 1, a->rows - 1) * a->width + first;
        double sum = 0, next_sum = 0;
#pragma omp simd reduction(+ : sum, next_sum)
        for (int64_t j = 0; j < n; j++)
            sum += value_at(types, a, at + j) * v[j], next_sum += value_at(types, a, next + j) * v[j];
        totals[i] += sum;
        if (i + 1 < a->rows) totals[i + 1] += next_sum;
    }
}

INLINE void typed_products(Types types, const Matrix *steps, const Pairs *p, int64_t pair,
                           const double *slope, double *out) {
    double room[CHUNK], g[CHUNK], y[CHUNK];
    FOR_EACH_CHUNK (first, n, steps->width) {
        const double *ridge = field_chunk(p->ridge, first, n, room);
        const int64_t at = pair * steps->width + first;
        double square = 0;
        for (int64_t j = 0; j < n; j++) {
            const double on = p->movable[first + j];
            g[j] = on * slope[first + j];
            y[j] = on * (value_at(types, &p->changes, at + j) + ridge[j] * value_at(types, steps, at + j));
        }
#pragma omp simd reduction(+ : square)
        for (int64_t j = 0; j < n; j++) square += y[j] * (y[j] * p->scales[first + j]);
        add_products(types, steps, first, n, g, out);
        add_products(types, steps, first, n, y, out + steps->rows);
        out[2 * steps->rows] += square;
    }
}

INLINE void products(Pairs p, int64_t pair, const double *slope, double *out) {
    WITH_VALUE_TYPE(&p.steps, false, typed_products, &p, pair, slope, out);
}
DISPATCH(products, (Pairs p, int64_t pair, const double *slope, double *out), (p, pair, slope, out));

/* `out` holds 2·pairs + 1 zeros. */
EXPORT void la_lbfgs_products(const Pairs *p, int64_t pair, const double *slope, double *out) {
    CALL(products)(*p, pair, slope, out);
}

INLINE void typed_backward(Types types, const Matrix *steps, const Pairs *p, const double *alpha,
                           const double *slope, double *restrict r, double *totals) {
    double room[CHUNK], s[CHUNK], y[CHUNK];
    const bool bends = p->ridge.values || p->ridge.constant;
    FOR_EACH_CHUNK (first, n, steps->width) {
        const double *ridge = field_chunk(p->ridge, first, n, room);
        for (int64_t j = 0; j < n; j++) s[j] = y[j] = 0;
        add_rows(types, &p->changes, first, n, alpha, y);
        if (bends) add_rows(types, steps, first, n, alpha, s);
        for (int64_t j = 0, at = first; j < n; j++, at++) {
            r[at] = p->movable[at] * p->scales[at] * (slope[at] - y[j] - ridge[j] * s[j]);
            s[j] = ridge[j] * r[at];
        }
        add_products(types, &p->changes, first, n, r + first, totals);
        if (bends) add_products(types, steps, first, n, s, totals);
    }
}

INLINE void backward(Pairs p, const double *alpha, const double *slope, double *r, double *totals) {
    WITH_VALUE_TYPE(&p.steps, false, typed_backward, &p, alpha, slope, r, totals);
}
DISPATCH(backward, (Pairs p, const double *alpha, const double *slope, double *r, double *totals),
         (p, alpha, slope, r, totals));

/* `totals` holds a zero for each pair. */
EXPORT void la_lbfgs_backward(const Pairs *p, const double *alpha, const double *slope, double *r,
                              double *totals) {
    CALL(backward)(*p, alpha, slope, r, totals);
}

INLINE void typed_forward(Types types, const Matrix *steps, const uint8_t *movable, const double *amounts,
                          double scale, double *restrict r) {
    FOR_EACH_CHUNK (first, n, steps->width) {
        for (int64_t j = first; j < first + n; j++) r[j] *= scale;
        add_rows(types, steps, first, n, amounts, r + first);
        for (int64_t j = first; j < first + n; j++) r[j] *= movable[j];
    }
}

INLINE void forward(Pairs p, const double *amounts, double scale, double *r) {
    WITH_VALUE_TYPE(&p.steps, false, typed_forward, p.movable, amounts, scale, r);
}
DISPATCH(forward, (Pairs p, const double *amounts, double scale, double *r), (p, amounts, scale, r));

EXPORT void la_lbfgs_forward(const Pairs *p, const double *amounts, double scale, double *r) {
    CALL(forward)(*p, amounts, scale, r);
}
