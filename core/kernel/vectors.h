/* What the loops over a parameter vector share. They go a chunk at a time, so that the vector is read from
 * memory once, however many small loops then visit it. fallback_vectors.py specifies them all. */
#ifndef LAMBDA_ADMM_VECTORS_H
#define LAMBDA_ADMM_VECTORS_H

#include <math.h>

#include "kernel.h"

enum { CHUNK = 256 };

#define FOR_EACH_CHUNK(first, n, size) \
    for (int64_t first = 0, n; (n = smaller(CHUNK, (size) - first)) > 0; first += CHUNK)

/* A number for each coordinate or, if `values` is NULL, the same for all. */
typedef struct {
    const double *values;
    double constant;
} Field;

INLINE double field_at(Field field, int64_t j) { return field.values ? field.values[j] : field.constant; }

/* A chunk of the field as an array. A constant is written out once, into `room`. */
INLINE const double *field_chunk(Field field, int64_t first, int64_t n, double *room) {
    if (field.values) return field.values + first;
    for (int64_t j = 0; !first && j < n; j++) room[j] = field.constant;
    return room;
}

/* The C form of storage.py's `Net`. */
typedef struct {
    Field l1, l2, lower, upper;
} Net;

INLINE double clipped(double x, double lower, double upper) {
    x = x < lower ? lower : x;
    return x > upper ? upper : x;
}

INLINE double soft_threshold(double v, double threshold) { return v - clipped(v, -threshold, threshold); }

#endif
