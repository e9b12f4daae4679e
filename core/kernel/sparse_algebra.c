/* Sparse matrices made from others: scaled, transposed or multiplied. Their values are doubles. */
#include "kernel.h"

/* A matrix that is being written. It is laid out as a Matrix, and the caller has made room. */
typedef struct {
    int64_t rows, width;
    double *values;
    int64_t *indptr;
    void *indices;
    bool wide_values, wide_indices;
} Output;

INLINE void store(Output out, int64_t entry, int64_t column, double value) {
    store_index(out.wide_indices, out.indices, entry, column), out.values[entry] = value;
}

INLINE void scale(Types types, const Matrix *a, const int64_t *rows, const double *scales, Output out) {
    int64_t entry = out.indptr[0] = 0;
    for (int64_t i = 0; i < out.rows; i++) {
        for (int64_t p = a->indptr[rows[i]], end = a->indptr[rows[i] + 1]; p < end; p++)
            store(out, entry++, index_at(types, a, p), scales[i] * value_at(types, a, p));
        if (out.width > a->width) store(out, entry++, a->width, scales[i]);
        out.indptr[i + 1] = entry;
    }
}

/* Some rows, each times its scale. If `out` is wider than `a`, its last column holds the scales. */
EXPORT void la_scale_sparse_rows(const Matrix *matrix, const int64_t *rows, const double *scales,
                                 const Output *out) {
    const Matrix a = *matrix;
    WITH_TYPES(&a, scale, rows, scales, *out);
}

INLINE void count(Types types, const Matrix *a, int64_t *restrict counts) {
    for (int64_t p = 0, end = a->indptr[a->rows]; p < end; p++) counts[index_at(types, a, p)]++;
}

/* `counts` holds a zero for each column. */
EXPORT void la_count_entries(const Matrix *matrix, int64_t *counts) {
    const Matrix a = *matrix;
    WITH_TYPES(&a, count, counts);
}

INLINE void transpose(Types types, const Matrix *a, int64_t *restrict next, Output out) {
    for (int64_t i = 0; i < a->rows; i++)
        for (int64_t p = a->indptr[i], end = a->indptr[i + 1]; p < end; p++)
            store(out, next[index_at(types, a, p)]++, i, value_at(types, a, p));
}

/* `out` has its row offsets already, and `next` is a copy of them. */
EXPORT void la_transpose(const Matrix *matrix, int64_t *next, const Output *out) {
    const Matrix a = *matrix;
    WITH_TYPES(&a, transpose, next, *out);
}

/* The rows of b are met in no order. So their offsets are fetched well ahead, and then their entries. */
INLINE void prefetch_rows(Types types, const Matrix *b, const Matrix *a, int64_t p) {
    enum { AHEAD = 8 };
    const Types left = {a->wide_values, a->wide_indices};
    const int64_t last = a->indptr[a->rows] - 1,
                  soon = b->indptr[index_at(left, a, smaller(p + AHEAD, last))];
    __builtin_prefetch(b->indptr + index_at(left, a, smaller(p + 2 * AHEAD, last)));
    __builtin_prefetch((const char *)b->values + soon * value_size(types));
    __builtin_prefetch((const char *)b->indices + soon * index_size(types));
}

/* Gustavson's method: a row of the product grows in a dense array, and a bitmap finds its entries in order.
 */
INLINE bool multiply(Types types, const Matrix *b, const Matrix *a, bool lower, double *restrict sums,
                     uint64_t *restrict used, int64_t room, Output out) {
    const Types left = {a->wide_values, a->wide_indices};
    int64_t entry = out.indptr[0] = 0;
    for (int64_t i = 0; i < a->rows; i++) {
        const int64_t last = lower ? smaller(i, b->width - 1) : b->width - 1;
        for (int64_t p = a->indptr[i]; p < a->indptr[i + 1]; p++) {
            prefetch_rows(types, b, a, p);
            const int64_t *span = b->indptr + index_at(left, a, p);
            const double factor = value_at(left, a, p);
            for (int64_t q = span[0], j; q < span[1] && (j = index_at(types, b, q)) <= last; q++)
                sums[j] += factor * value_at(types, b, q), used[j >> 6] |= (uint64_t)1 << (j & 63);
        }
        for (int64_t word = 0; 64 * word <= last; used[word++] = 0)
            for (uint64_t bits = used[word]; bits; bits &= bits - 1) {
                const int64_t j = 64 * word + __builtin_ctzll(bits);
                if (entry == room) return false;
                store(out, entry++, j, sums[j]), sums[j] = 0;
            }
        out.indptr[i + 1] = entry;
    }
    return true;
}

/* a·b or its lower triangle, unless that has more than `room` entries. `sums` and `used` are zeros: a number
 * and a bit for each column. */
EXPORT bool la_multiply(const Matrix *left, const Matrix *right, bool lower, double *sums, uint64_t *used,
                        int64_t room, const Output *out) {
    const Matrix a = *left, b = *right;
    return WITH_TYPES(&b, multiply, &a, lower, sums, used, room, *out);
}
