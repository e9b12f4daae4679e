/* Steps that touch only one row's coordinates (Hogwild, SAGA, ASAGA, ProxASAGA), and the atomic operations
 * that let threads share x without a lock. scheduler/methods/gradient/executors/row_steps.py holds the fallback and states the
 * mathematics. */
#include <math.h>
#include <stdatomic.h>

#include "kernel.h"
#include "losses.h"

_Static_assert(sizeof(_Atomic double) == sizeof(double), "NumPy's doubles must be usable as atomics");

/* All that a step needs of one coordinate, on one cache line. */
typedef struct {
    _Atomic double x, total;
    double spread, threshold, shrink, lower, upper, unused;
} Cell;

/* A row's record holds these, and then its remembered slope for each output. */
enum { TARGET, WEIGHT, FACTOR, MEMORY };

typedef struct {
    const int64_t *indptr;
    const int32_t *indices;
    const double *values;
    double *records;
    Cell *cells;
    Loss loss;
    double gamma;
    bool remember, shared;
    const double *offsets; /* added to each row's margins, or NULL */
} RowSteps;

/* The rows are known in advance, so each level of indirection is fetched this many steps ahead of the next.
 */
enum { AHEAD = 4, LINE = 64, FETCHED_ENTRIES = 64 };

INLINE double get(_Atomic double *place) { return atomic_load_explicit(place, memory_order_relaxed); }

INLINE void set(_Atomic double *place, double value) {
    atomic_store_explicit(place, value, memory_order_relaxed);
}

/* Stores `value` if the place still holds `*seen`, or else updates `*seen`. */
INLINE bool swap(_Atomic double *place, double *seen, double value) {
    return atomic_compare_exchange_strong_explicit(place, seen, value, memory_order_relaxed,
                                                   memory_order_relaxed);
}

INLINE void add(bool shared, _Atomic double *place, double amount) {
    double seen = get(place);
    if (!shared) set(place, seen + amount);
    else
        while (!swap(place, &seen, seen + amount)) continue;
}

/* A NaN stays a NaN, so that the scheduler sees a run diverge. */
INLINE double clip(double v, double lower, double upper) {
    v = lower > v ? lower : v;
    return upper < v ? upper : v;
}

INLINE double prox(const Cell *cell, double v) {
    return clip((v - clip(v, -cell->threshold, cell->threshold)) * cell->shrink, cell->lower, cell->upper);
}

INLINE void move(bool shared, Cell *cell, double by) {
    double seen = get(&cell->x);
    if (!shared) set(&cell->x, prox(cell, seen - by));
    else
        while (!swap(&cell->x, &seen, prox(cell, seen - by))) continue;
}

/* Turns margins into slopes. */
INLINE void differentiate(const Loss *loss, int64_t outputs, double y, double *m) {
    switch (loss->kind) {
        case LOGISTIC: *m = -y / (1 + exp(y * *m)); return;
        case SQUARED: *m -= y; return;
        case HUBER: *m = clip(*m - y, -loss->delta, loss->delta); return;
        case SQUARED_HINGE: *m = -2 * y * clip(1 - y * *m, 0, INFINITY); return;
        case POISSON: *m = exp(*m) - y; return;
        case GAMMA: *m = 1 - y * exp(-*m); return;
        case TWEEDIE: *m = exp((2 - loss->delta) * *m) - y * exp((1 - loss->delta) * *m); return;
    }
    double top = m[0], sum = 0;
    for (int64_t k = 1; k < outputs; k++) top = m[k] > top ? m[k] : top;
    for (int64_t k = 0; k < outputs; k++) sum += m[k] = exp(m[k] - top);
    for (int64_t k = 0; k < outputs; k++) m[k] = m[k] / sum - (k == y);
}

/* A line that another core wrote must be asked for as its next owner, or the write would wait a second time.
 */
INLINE void fetch_to_write(const void *place) {
#if defined(__x86_64__)
    __asm__("prefetchw %0" : : "m"(*(const char *)place));
#else
    __builtin_prefetch(place, 1);
#endif
}

INLINE void fetch_ahead(const RowSteps *s, int64_t outputs, const int64_t *next) {
    __builtin_prefetch(s->indptr + next[3 * AHEAD]);
    fetch_to_write(s->records + next[3 * AHEAD] * (MEMORY + outputs));
    const int64_t *ends = s->indptr + next[2 * AHEAD];
    int64_t last = smaller(ends[1], ends[0] + FETCHED_ENTRIES) - 1;
    for (int64_t e = ends[0]; e < last + (int64_t)(LINE / sizeof(double)); e += LINE / sizeof(double)) {
        __builtin_prefetch(s->values + smaller(e, last));
        __builtin_prefetch(s->indices + smaller(e, last));
    }
    ends = s->indptr + next[AHEAD];
    if (ends[1] - ends[0] > FETCHED_ENTRIES) return;
    for (int64_t e = ends[0]; e < ends[1]; e++) fetch_to_write(s->cells + s->indices[e] * outputs);
}

INLINE void take_steps(const RowSteps *s, bool shared, int64_t outputs, const int64_t *rows, int64_t count,
                       double *slopes) {
    for (int64_t t = 0; t < count; t++) {
        if (t + 3 * AHEAD < count) fetch_ahead(s, outputs, rows + t);
        const int64_t first = s->indptr[rows[t]], end = s->indptr[rows[t] + 1];
        double *record = s->records + rows[t] * (MEMORY + outputs);
        for (int64_t k = 0; k < outputs; k++) {
            double margin = s->offsets ? s->offsets[rows[t]] : 0;
            for (int64_t e = first; e < end; e++)
                margin += s->values[e] * get(&s->cells[s->indices[e] * outputs + k].x);
            slopes[k] = margin;
        }
        differentiate(&s->loss, outputs, record[TARGET], slopes);
        for (int64_t k = 0; k < outputs; k++) {
            double change = record[WEIGHT] > 0 ? record[WEIGHT] * slopes[k] : 0;
            if (s->remember) {
                /* An exchange, so that the totals stay right when two threads draw the same row. */
                _Atomic double *memory = (_Atomic double *)record + MEMORY + k;
                double old =
                    shared ? atomic_exchange_explicit(memory, change, memory_order_relaxed) : get(memory);
                if (!shared) set(memory, change);
                change -= old;
            }
            const double push = record[FACTOR] * change, gamma = s->gamma;
            for (int64_t e = first; e < end; e++) {
                Cell *cell = s->cells + s->indices[e] * outputs + k;
                move(shared, cell, gamma * (push * s->values[e] + cell->spread * get(&cell->total)));
                if (s->remember) add(shared, &cell->total, change * s->values[e]);
            }
        }
    }
}

/* One step for each of these rows. `slopes` is room for one number an output. */
EXPORT void la_row_steps(const RowSteps *steps, const int64_t *rows, int64_t count, double *slopes) {
    const RowSteps s = *steps;
    double slope;
    if (s.loss.outputs > 1) take_steps(&s, s.shared, s.loss.outputs, rows, count, slopes);
    else if (s.shared) take_steps(&s, true, 1, rows, count, &slope);
    else take_steps(&s, false, 1, rows, count, &slope);
}

EXPORT void la_atomic_add(int64_t n, _Atomic double *total, const double *amounts) {
    for (int64_t j = 0; j < n; j++)
        if (amounts[j] != 0) add(true, total + j, amounts[j]);
}

/* Where a coordinate is pending and still holds what was seen, it is replaced and no longer pending. */
EXPORT void la_atomic_replace(int64_t n, _Atomic double *x, const double *seen, const double *values,
                              bool *pending) {
    for (int64_t j = 0; j < n; j++) {
        double expected = seen[j];
        if (pending[j]) pending[j] = values[j] != expected && !swap(x + j, &expected, values[j]);
    }
}
