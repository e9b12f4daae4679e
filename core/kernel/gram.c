/* Aᵀ·diag(weights)·A: directly for a sparse matrix, and by way of BLAS for a dense one. */
#include "kernel.h"

INLINE void add_upper_triangle(Types types, const Matrix *a, const double *weights, double *restrict out) {
    for (int64_t i = 0; i < a->rows; i++) {
        if (weights[i] == 0) continue;
        for (int64_t p = a->indptr[i], end = a->indptr[i + 1]; p < end; p++) {
            double scaled = weights[i] * value_at(types, a, p),
                   *line = out + index_at(types, a, p) * a->width;
            for (int64_t q = p; q < end; q++) line[index_at(types, a, q)] += scaled * value_at(types, a, q);
        }
    }
}

INLINE void upper_triangle(Matrix a, const double *weights, double *out) {
    WITH_TYPES(&a, add_upper_triangle, weights, out);
}
DISPATCH(upper_triangle, (Matrix a, const double *weights, double *out), (a, weights, out));

/* `out` holds width² zeros. */
EXPORT void la_sparse_gram(const Matrix *a, const double *weights, double *out) {
    enum { BAND = 16 }; /* rows mirrored together, so that each cache line is read once */
    const int64_t n = a->width;
    CALL(upper_triangle)(*a, weights, out);
    for (int64_t first = 0; first < n; first += BAND)
        for (int64_t j = 0, last = smaller(first + BAND, n); j < last; j++)
            for (int64_t i = j < first ? first : j + 1; i < last; i++) out[i * n + j] = out[j * n + i];
}

/* Some rows and ascending columns of a dense matrix, each row times its scale. */
typedef struct {
    const int64_t *rows, *columns;
    int64_t count; /* of the columns */
    const double *scales;
} Selection;

INLINE void store(bool wide, const Matrix *out, int64_t entry, double value) {
    if (wide) ((double *)out->values)[entry] = value;
    else ((float *)out->values)[entry] = (float)value;
}

INLINE void scale_typed(Types types, const Matrix *a, Selection s, bool wide, const Matrix *out) {
    for (int64_t i = 0, at = 0; i < out->rows; i++, at += out->width) {
        const double scale = s.scales[i];
        const int64_t row = s.rows[i] * a->width;
        if (s.count == a->width)
            for (int64_t j = 0; j < s.count; j++)
                store(wide, out, at + j, scale * value_at(types, a, row + j));
        else
            for (int64_t j = 0; j < s.count; j++)
                store(wide, out, at + j, scale * value_at(types, a, row + s.columns[j]));
        if (out->width > s.count) store(wide, out, at + s.count, scale);
    }
}

INLINE void scale(Matrix a, Selection s, Matrix out) {
    if (out.wide_values) WITH_VALUE_TYPE(&a, false, scale_typed, s, true, &out);
    else WITH_VALUE_TYPE(&a, false, scale_typed, s, false, &out);
}
DISPATCH(scale, (Matrix a, Selection s, Matrix out), (a, s, out));

/* If `out` has one more column, that gets the scales. */
EXPORT void la_scale_rows(const Matrix *a, const int64_t *rows, const int64_t *columns, int64_t count,
                          const double *scales, const Matrix *out) {
    CALL(scale)(*a, (Selection){rows, columns, count, scales}, *out);
}
