/* Products with a sparse block. Gather and scatter instructions lose to plain loads and stores on most
 * processors, so with one output the entries go two at a time. With more, the outputs make the vectors. */
#include "products.h"

#if defined(__x86_64__)
#include <emmintrin.h>
#endif

typedef double Pair __attribute__((vector_size(16)));
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t QuadMask __attribute__((vector_size(32), aligned(8), may_alias));

enum { SHORT_ROW = 16, OUTPUT_STRIP = 8 };

INLINE Pair pair_at(Types types, const Matrix *a, int64_t p) {
    Pair pair;
    if (types.wide_values) return memcpy(&pair, (const double *)a->values + p, sizeof pair), pair;
#if defined(__x86_64__)
    /* GCC would convert them one by one. */
    return _mm_cvtps_pd((__m128)_mm_loadl_epi64((const void *)((const float *)a->values + p)));
#else
    return (Pair){value_at(types, a, p), value_at(types, a, p + 1)};
#endif
}

INLINE Pair gather(Types types, const Matrix *a, int64_t p, const double *x) {
    return (Pair){x[index_at(types, a, p)], x[index_at(types, a, p + 1)]};
}

INLINE void prefetch_entry(Types types, const Matrix *a, int64_t p) {
    prefetch(a->values, p * value_size(types));
    prefetch(a->indices, p * index_size(types));
}

/* Row by row. */

INLINE void dot_by_rows(Types types, const Matrix *a, const int64_t *indptr, int64_t rows, const double *x,
                        double *restrict out) {
    const int64_t ahead = lookahead(a, indptr[rows]);
    for (int64_t i = 0; i < rows; i++) {
        int64_t p = indptr[i], end = indptr[i + 1];
        Pair first = {0}, second = {0};
        for (; p + 4 <= end; p += 4) {
            prefetch_columns(types, a, p + ahead, 4, x, sizeof *x);
            first += pair_at(types, a, p) * gather(types, a, p, x);
            second += pair_at(types, a, p + 2) * gather(types, a, p + 2, x);
        }
        if (p + 2 <= end) first += pair_at(types, a, p) * gather(types, a, p, x), p += 2;
        first += second;
        out[i] = first[0] + first[1];
        if (p < end) out[i] += value_at(types, a, p) * x[index_at(types, a, p)];
    }
}

/* The two entries must be in one row, so that their columns differ. */
INLINE void scatter_pair(Types types, const Matrix *a, int64_t p, bool squared, double scale, double *out) {
    Pair pair = pair_at(types, a, p);
    Pair sums = gather(types, a, p, out) + scale * (squared ? pair * pair : pair);
    double *first = out + index_at(types, a, p), *second = out + index_at(types, a, p + 1);
    *first = sums[0], *second = sums[1];
}

INLINE void tdot_by_rows(Types types, const Matrix *a, const int64_t *indptr, int64_t rows, bool squared,
                         const double *v, double *restrict out) {
    const int64_t entries = indptr[rows] - indptr[0], ahead = lookahead(a, indptr[rows]);
    for (int64_t i = 0; i < rows; i++) {
        int64_t p = indptr[i], end = indptr[i + 1];
        const double scale = v[i];
        prefetch_entry(types, a, p + entries);
        for (; p + 4 <= end; p += 4) {
            prefetch_columns(types, a, p + ahead, 4, out, sizeof *out);
            scatter_pair(types, a, p, squared, scale, out);
            scatter_pair(types, a, p + 2, squared, scale, out);
        }
        if (p + 2 <= end) scatter_pair(types, a, p, squared, scale, out), p += 2;
        if (p < end) out[index_at(types, a, p)] += scale * entry_at(types, a, p, squared);
    }
}

/* Short rows of uneven length would cost a mispredicted branch each, which is more than their arithmetic. So
 * one loop runs over all the block's entries, and another over its rows as if each had SHORT_ROW entries. */

INLINE bool short_and_uneven(const int64_t *indptr, int64_t rows) {
    if (indptr[rows] - indptr[0] > SHORT_ROW * rows) return false;
    int changes = 0;
    for (int64_t i = 1; i < smaller(rows, 32); i++)
        changes += indptr[i + 1] - indptr[i] != indptr[i] - indptr[i - 1];
    return changes > 10;
}

INLINE void dot_by_entries(Types types, const Matrix *a, const int64_t *indptr, int64_t rows, const double *x,
                           double *restrict out) {
    static const int64_t ones_then_zeros[2 * SHORT_ROW] = {-1, -1, -1, -1, -1, -1, -1, -1,
                                                           -1, -1, -1, -1, -1, -1, -1, -1};
    double terms[(MAX_BLOCK + 1) * SHORT_ROW];
    const int64_t first = indptr[0], entries = indptr[rows] - first, ahead = lookahead(a, indptr[rows]);
    memset(terms + entries, 0, SHORT_ROW * sizeof *terms);
#pragma GCC unroll 4
    for (int64_t p = 0; p < entries - 1; p += 2) {
        prefetch_columns(types, a, first + p + ahead, 2, x, sizeof *x);
        Pair pair = pair_at(types, a, first + p) * gather(types, a, first + p, x);
        memcpy(terms + p, &pair, sizeof pair);
    }
    terms[entries - 1] = value_at(types, a, first + entries - 1) * x[index_at(types, a, first + entries - 1)];
    for (int64_t i = 0; i < rows; i++) {
        const QuadMask *row = (const QuadMask *)(terms + (indptr[i] - first));
        int64_t length = indptr[i + 1] - indptr[i];
        Quad sum = {0};
        for (; length > SHORT_ROW; length -= 4) sum += (Quad)*row++;
        const QuadMask *keep = (const QuadMask *)(ones_then_zeros + SHORT_ROW - length);
        sum += ((Quad)(row[0] & keep[0]) + (Quad)(row[1] & keep[1])) +
               ((Quad)(row[2] & keep[2]) + (Quad)(row[3] & keep[3]));
        out[i] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
}

INLINE void tdot_by_entries(Types types, const Matrix *a, const int64_t *indptr, int64_t rows, bool squared,
                            const double *v, double *restrict out) {
    double scales[(MAX_BLOCK + 1) * SHORT_ROW];
    const int64_t first = indptr[0], entries = indptr[rows] - first, ahead = lookahead(a, indptr[rows]);
    for (int64_t i = 0; i < rows; i++) {
        int64_t p = indptr[i] - first;
        prefetch_entry(types, a, indptr[i] + entries);
        do { /* The next row overwrites the excess. */
#pragma omp simd
            for (int k = 0; k < SHORT_ROW; k++) scales[p + k] = v[i];
        } while ((p += SHORT_ROW) < indptr[i + 1] - first);
    }
#pragma GCC unroll 4
    for (int64_t p = 0; p < entries; p++) {
        prefetch_columns(types, a, first + p + ahead, 1, out, sizeof *out);
        out[index_at(types, a, first + p)] += scales[p] * entry_at(types, a, first + p, squared);
    }
}

/* Several outputs: a strip of them stays in registers. */

/* A column's outputs span several cache lines. The first strip asks for those of a later entry. */
INLINE void prefetch_outputs(Types types, const Matrix *a, int64_t entry, int64_t K, const double *array) {
    const int64_t size = K * sizeof *array, first = index_at(types, a, entry) * size;
    for (int64_t at = 0; at < size; at += CACHE_LINE) prefetch(array, first + at);
    prefetch(array, first + size - 1);
}

INLINE void dot_strip(int lanes, int64_t ahead, Types types, const Matrix *a, Block block, const double *x,
                      double *restrict out) {
    const int64_t *indptr = a->indptr + block.first;
    for (int64_t i = 0; i < block.count; i++) {
        double sums[OUTPUT_STRIP] = {0};
        for (int64_t p = indptr[i]; p < indptr[i + 1]; p++) {
            if (ahead) prefetch_outputs(types, a, p + ahead, block.K, x);
            const double value = value_at(types, a, p), *column = x + index_at(types, a, p) * block.K;
#pragma omp simd
            for (int k = 0; k < lanes; k++) sums[k] += value * column[k];
        }
        for (int k = 0; k < lanes; k++) out[i * block.K + k] = sums[k];
    }
}

INLINE void tdot_strip(int lanes, int64_t ahead, Types types, const Matrix *a, Block block, bool squared,
                       const double *v, double *restrict out) {
    const int64_t *indptr = a->indptr + block.first;
    for (int64_t i = 0; i < block.count; i++)
        for (int64_t p = indptr[i]; p < indptr[i + 1]; p++) {
            if (ahead) prefetch_outputs(types, a, p + ahead, block.K, out);
            double value = entry_at(types, a, p, squared), *column = out + index_at(types, a, p) * block.K;
#pragma omp simd
            for (int k = 0; k < lanes; k++) column[k] += value * v[i * block.K + k];
        }
}

/* Covers the outputs k = 0 … K − 1 with strips whose lengths are constants. */
#define IN_STRIPS(K, k, function, ...)                                               \
    do {                                                                             \
        int64_t k = 0;                                                               \
        for (; (K) - k >= OUTPUT_STRIP; k += OUTPUT_STRIP) function(8, __VA_ARGS__); \
        if ((K) - k >= 4) function(4, __VA_ARGS__), k += 4;                          \
        if ((K) - k >= 2) function(2, __VA_ARGS__), k += 2;                          \
        if ((K) - k >= 1) function(1, __VA_ARGS__);                                  \
    } while (0)

/* None, where the parameters stay in the second-level cache. */
INLINE int64_t outputs_ahead(const Matrix *a, Block block) {
    return a->width * block.K < 1 << 16 ? 0 : smaller(16, lookahead(a, a->indptr[block.first + block.count]));
}

INLINE void typed_dot(Types types, const Matrix *a, Block block, const double *x, double *out) {
    const int64_t *indptr = a->indptr + block.first, ahead = outputs_ahead(a, block);
    if (block.K != 1) IN_STRIPS(block.K, k, dot_strip, k ? 0 : ahead, types, a, block, x + k, out + k);
    else if (short_and_uneven(indptr, block.count)) dot_by_entries(types, a, indptr, block.count, x, out);
    else dot_by_rows(types, a, indptr, block.count, x, out);
}

INLINE void typed_tdot(Types types, const Matrix *a, Block block, bool squared, const double *v,
                       double *out) {
    const int64_t *indptr = a->indptr + block.first, ahead = outputs_ahead(a, block);
    if (block.K != 1)
        IN_STRIPS(block.K, k, tdot_strip, k ? 0 : ahead, types, a, block, squared, v + k, out + k);
    else if (short_and_uneven(indptr, block.count))
        tdot_by_entries(types, a, indptr, block.count, squared, v, out);
    else tdot_by_rows(types, a, indptr, block.count, squared, v, out);
}

INLINE void dot(Matrix a, Block block, const double *x, double *out) {
    WITH_TYPES(&a, typed_dot, block, x, out);
}
DISPATCH(dot, (Matrix a, Block block, const double *x, double *out), (a, block, x, out));

INLINE void tdot(Matrix a, Block block, bool squared, const double *v, double *out) {
    if (squared) WITH_TYPES(&a, typed_tdot, block, true, v, out);
    else WITH_TYPES(&a, typed_tdot, block, false, v, out);
}
DISPATCH(tdot, (Matrix a, Block block, bool squared, const double *v, double *out),
         (a, block, squared, v, out));

Products sparse_products(void) { return (Products){CALL(dot), CALL(tdot)}; }
