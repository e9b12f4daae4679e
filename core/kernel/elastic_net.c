/* The elastic net on a box, over a whole parameter vector. */
#include "vectors.h"

typedef struct {
    const double *l1, *l2, *lower, *upper;
} Chunk;

INLINE Chunk chunk_of(const Net *net, int64_t first, int64_t n, double room[4][CHUNK]) {
    return (Chunk){field_chunk(net->l1, first, n, room[0]), field_chunk(net->l2, first, n, room[1]),
                   field_chunk(net->lower, first, n, room[2]), field_chunk(net->upper, first, n, room[3])};
}

INLINE double cost(Chunk c, int64_t j, double x) { return fabs(x) * (c.l1[j] + 0.5 * c.l2[j] * fabs(x)); }

INLINE void value(const Net *net, int64_t size, const double *x, double *total) {
    double room[4][CHUNK];
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t j = 0; j < n; j++) sum += cost(c, j, x[first + j]);
        *total += sum;
    }
}
DISPATCH(value, (const Net *net, int64_t size, const double *x, double *total), (net, size, x, total));

EXPORT double la_net_value(const Net *net, int64_t size, const double *x) {
    double total = 0;
    CALL(value)(net, size, x, &total);
    return total;
}

INLINE void face(const Net *net, int64_t size, const double *x, const double *gradient,
                 double *restrict slope, uint8_t *restrict movable, int8_t *restrict side) {
    double room[4][CHUNK], frees[CHUNK], sides[CHUNK];
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
#pragma omp simd
        for (int64_t j = 0; j < n; j++) {
            /* The penalty's derivatives to the left and to the right. A wall makes one infinite. */
            const double at = x[first + j], l1 = c.l1[j], smooth = gradient[first + j] + c.l2[j] * at;
            const double left = (at > 0 ? l1 : -l1) - (at > c.lower[j] ? 0 : INFINITY);
            const double right = (at < 0 ? -l1 : l1) + (at < c.upper[j] ? 0 : INFINITY);
            const double s = clipped(0, smooth + left, smooth + right), heading = at - (at == 0 ? s : 0);
            slope[first + j] = s;
            frees[j] = (s != 0 ? 1.0 : 0.0) + (left == right ? 1.0 : 0.0);
            sides[j] = heading * l1;
        }
        for (int64_t j = 0; j < n; j++)
            movable[first + j] = frees[j] > 0, side[first + j] = (sides[j] > 0) - (sides[j] < 0);
    }
}
DISPATCH(face,
         (const Net *net, int64_t size, const double *x, const double *gradient, double *slope,
          uint8_t *movable, int8_t *side),
         (net, size, x, gradient, slope, movable, side));

EXPORT void la_net_face(const Net *net, int64_t size, const double *x, const double *gradient, double *slope,
                        uint8_t *movable, int8_t *side) {
    CALL(face)(net, size, x, gradient, slope, movable, side);
}

INLINE void project(const Net *net, int64_t size, const double *x, const int8_t *side, double *restrict out) {
    double room[4][CHUNK];
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
        for (int64_t j = 0; j < n; j++) {
            const double at = x[first + j];
            out[first + j] = clipped(at * side[first + j] < 0 ? 0 : at, c.lower[j], c.upper[j]);
        }
    }
}
DISPATCH(project, (const Net *net, int64_t size, const double *x, const int8_t *side, double *out),
         (net, size, x, side, out));

EXPORT void la_net_project(const Net *net, int64_t size, const double *x, const int8_t *side, double *out) {
    CALL(project)(net, size, x, side, out);
}

INLINE void dual_scale(const Net *net, int64_t size, const double *v, double *scale) {
    double room[4][CHUNK], least[CHUNK];
    for (int64_t j = 0; j < CHUNK; j++) least[j] = 1;
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
#pragma omp simd
        for (int64_t j = 0; j < n; j++) {
            const double push = v[first + j], lower = c.lower[j], upper = c.upper[j];
            const double wall = c.l2[j] == 0 ? fabs(push > 0 ? upper : lower) : 0,
                         share = c.l1[j] / fabs(push);
            const double allowed = wall == INFINITY ? share : 1, so_far = least[j];
            least[j] = allowed < so_far ? allowed : so_far; /* false for the NaN of 0/0 */
        }
    }
    for (int64_t j = 0; j < CHUNK; j++) *scale = least[j] < *scale ? least[j] : *scale;
}
DISPATCH(dual_scale, (const Net *net, int64_t size, const double *v, double *scale), (net, size, v, scale));

EXPORT double la_net_dual_scale(const Net *net, int64_t size, const double *v) {
    double scale = 1;
    CALL(dual_scale)(net, size, v, &scale);
    return scale;
}

INLINE void conjugate(const Net *net, int64_t size, const double *v, double *total) {
    double room[4][CHUNK];
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t j = 0; j < n; j++) {
            const double excess = soft_threshold(v[first + j], c.l1[j]), unbounded = excess / c.l2[j];
            const double lower = c.lower[j], upper = c.upper[j], rest = clipped(0, lower, upper);
            double x = clipped(excess == 0 ? 0 : unbounded, lower, upper);
            x = fabs(x) == INFINITY ? rest : x;
            sum += v[first + j] * x - cost(c, j, x);
        }
        *total += sum;
    }
}
DISPATCH(conjugate, (const Net *net, int64_t size, const double *v, double *total), (net, size, v, total));

EXPORT double la_net_conjugate(const Net *net, int64_t size, const double *v) {
    double total = 0;
    CALL(conjugate)(net, size, v, &total);
    return total;
}

INLINE void round_off(const Net *net, int64_t size, double *restrict v, double level, const double *norms,
                      const double *x, double *price) {
    double room[4][CHUNK];
    FOR_EACH_CHUNK (first, n, size) {
        const Chunk c = chunk_of(net, first, n, room);
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t j = 0; j < n; j++) {
            const double given = v[first + j], error = level * norms[first + j], here = fabs(x[first + j]);
            const double noise = error > 1e-9 * fabs(given) ? error : 0, rest = soft_threshold(given, noise);
            const double there = (fabs(rest) - c.l1[j]) / (c.l2[j] + (c.l2[j] > 0 ? 0 : INFINITY));
            v[first + j] = rest, sum += noise * (there > here ? there : here);
        }
        *price += sum;
    }
}
DISPATCH(round_off,
         (const Net *net, int64_t size, double *v, double level, const double *norms, const double *x,
          double *price),
         (net, size, v, level, norms, x, price));

EXPORT double la_net_round_off(const Net *net, int64_t size, double *v, double level, const double *norms,
                               const double *x) {
    double price = 0;
    CALL(round_off)(net, size, v, level, norms, x, &price);
    return price;
}
