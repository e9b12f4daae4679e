/* Sweeps over a whole matrix, a block of rows at a time. Arrays are laid out as in products.h. */
#include "losses.h"
#include "products.h"

static Products products(const Matrix *a) { return a->indptr ? sparse_products() : dense_products(); }

/* Few enough rows that they are still in the first-level cache when the gradient needs them again. */
static int64_t block_rows(const Matrix *a) {
    enum { BLOCK_BYTES = 24 << 10, MIN_BLOCK = 8 };
    int64_t entries = a->indptr ? a->indptr[a->rows] / (a->rows + 1) : a->width;
    Types types = {a->wide_values, a->wide_indices};
    int64_t entry_bytes = value_size(types) + (a->indptr ? index_size(types) : 0);
    int64_t fitting = BLOCK_BYTES / (entries * entry_bytes + 1) / MIN_BLOCK * MIN_BLOCK;
    return fitting ? smaller(fitting, MAX_BLOCK) : MIN_BLOCK;
}

#define FOR_EACH_BLOCK(block, a, K)                                            \
    for (Block block = {0, smaller(block_rows(a), (a)->rows), K}; block.count; \
         block.first += block.count, block.count = smaller(block.count, (a)->rows - block.first))

EXPORT void la_dot(const Matrix *a, int64_t K, const double *x, double *out) {
    FOR_EACH_BLOCK (block, a, K) products(a).dot(*a, block, x, out + block.first * K);
}

EXPORT void la_add_tdot(const Matrix *a, int64_t K, bool squared, const double *v, double *out) {
    FOR_EACH_BLOCK (block, a, K) products(a).add_tdot(*a, block, squared, v + block.first * K, out);
}

INLINE void add_to_each_row(int64_t n, int64_t K, const double *row, double *restrict rows) {
    for (int64_t k = 0; k < K; k++)
        for (int64_t i = 0; i < n; i++) rows[i * K + k] += row[k];
}

INLINE void add_up_rows(int64_t n, int64_t K, const double *rows, double *restrict sums) {
    for (int64_t k = 0; k < K; k++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t i = 0; i < n; i++) sum += rows[i * K + k];
        sums[k] += sum;
    }
}

/* What a sweep reads and writes. `intercept`, `weights` and `offsets` may be NULL. */
typedef struct {
    const double *x, *intercept, *y, *weights, *offsets;
    double *margins, *slopes, *gradient, *intercept_gradient;
} Vectors;

/* These arrays are used in bursts too short for the hardware's prefetcher to get going. */
INLINE void prefetch_rows(const Matrix *a, Vectors v, int64_t first, int64_t n, int64_t K) {
    for (int64_t at = first * sizeof(double); at < (first + n) * (int64_t)sizeof(double); at += CACHE_LINE) {
        prefetch(v.y, at), prefetch(v.margins, at * K);
        if (a->indptr) prefetch(a->indptr, at);
    }
}

INLINE double sweep_outputs(int64_t K, const Matrix *a, const Loss *loss, Vectors v) {
    double total = 0, lost = 0;
    FOR_EACH_BLOCK (block, a, K) {
        const int64_t first = block.first, n = block.count;
        double *m = v.margins + first * K;
        products(a).dot(*a, block, v.x, m);
        if (v.intercept) add_to_each_row(n, K, v.intercept, m);
        for (int64_t i = 0; v.offsets && i < n; i++) m[i] += v.offsets[first + i];
        double value = block_loss(loss, n, m, v.y + first, v.weights ? v.weights + first : NULL, v.slopes);
        prefetch_rows(a, v, first + n, n, K);
        products(a).add_tdot(*a, block, false, v.slopes, v.gradient);
        if (v.intercept) add_up_rows(n, K, v.slopes, v.intercept_gradient);

        /* Kahan's sum: a line search compares values that agree to twelve digits. */
        double term = value - lost, sum = total + term;
        lost = (sum - total) - term, total = sum;
    }
    return total;
}

INLINE void sweep(const Matrix *a, const Loss *loss, Vectors v, double *value) {
    *value = loss->outputs == 1 ? sweep_outputs(1, a, loss, v) : sweep_outputs(loss->outputs, a, loss, v);
}
DISPATCH(sweep, (const Matrix *a, const Loss *loss, Vectors v, double *value), (a, loss, v, value));

/* The loss at (x, intercept), in one reading of the matrix. Writes the margins, and adds to both gradients.
 * `slopes` is room for MAX_BLOCK·K numbers. Only a loss of one output takes `offsets`. */
EXPORT double la_sweep(const Matrix *a, const Loss *loss, const double *x, const double *intercept,
                       const double *y, const double *weights, const double *offsets, double *margins,
                       double *slopes, double *gradient, double *intercept_gradient) {
    double value;
    Vectors v = {x, intercept, y, weights, offsets, margins, slopes, gradient, intercept_gradient};
    CALL(sweep)(a, loss, v, &value);
    return value;
}
