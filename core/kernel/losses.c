#include "losses.h"

#include "elementary.h"

typedef struct {
    double value, slope, curvature;
} Derivatives;

/* e is exp(−|m|). */
INLINE double logistic_slope(double m, double y, double e) { return -y * (y * m > 0 ? e : 1) / (1 + e); }

INLINE Derivatives row_loss(int64_t kind, double delta, double m, double y) {
    switch (kind) {
        case LOGISTIC: {
            double e = vector_exp(-fabs(m)), value = (y * m < 0 ? -y * m : 0) + vector_log1p(e);
            return (Derivatives){value, logistic_slope(m, y, e), e / ((1 + e) * (1 + e))};
        }
        case HUBER: {
            double r = m - y, clipped = r < -delta ? -delta : r > delta ? delta : r;
            return (Derivatives){clipped * (r - 0.5 * clipped), clipped, fabs(r) <= delta ? 1 : 0};
        }
        case SQUARED_HINGE: {
            double shortfall = y * m > 1 ? 0 : 1 - y * m;
            return (Derivatives){shortfall * shortfall, -2 * y * shortfall, y * m < 1 ? 2 : 0};
        }
        case POISSON: {
            double mean = vector_exp(m);
            return (Derivatives){mean - y * m, mean - y, mean};
        }
        case GAMMA: {
            double d = vector_log(y) - m, ratio = vector_exp(d), value = above_tangent(d, ratio);
            return (Derivatives){value, fabs(d) < 0.35 ? -d - value : 1 - ratio, ratio};
        }
        case TWEEDIE: {
            double a = 2 - delta, b = delta - 1, level = y > 0 ? vector_log(y) : m, d = m - level;
            double size = vector_exp(a * level), up = vector_exp(a * d), down = vector_exp(-b * d);
            double over = above_tangent(a * d, up), under = above_tangent(-b * d, down);
            return (Derivatives){size * (y > 0 ? over * (1 / a) + under * (1 / b) : 1 / a),
                                 size * (y > 0 ? over - under + d : 1), size * (y > 0 ? a * up + b * down : a)};
        }
        default: return (Derivatives){0.5 * (m - y) * (m - y), m - y, 1};
    }
}

/* Gives each loss a loop of its own, in which `kind` is a constant. */
#define WITH_KIND(loss, function, ...)                                   \
    switch ((loss)->kind) {                                              \
        case LOGISTIC: function(LOGISTIC, __VA_ARGS__); break;           \
        case SQUARED: function(SQUARED, __VA_ARGS__); break;             \
        case HUBER: function(HUBER, __VA_ARGS__); break;                 \
        case SQUARED_HINGE: function(SQUARED_HINGE, __VA_ARGS__); break; \
        case POISSON: function(POISSON, __VA_ARGS__); break;             \
        case GAMMA: function(GAMMA, __VA_ARGS__); break;                 \
        case TWEEDIE: function(TWEEDIE, __VA_ARGS__); break;             \
    }

INLINE void values_and_slopes(int64_t kind, double delta, int64_t n, const double *m, const double *y,
                              double *restrict values, double *restrict slopes) {
    for (int64_t i = 0; i < n; i++) {
        Derivatives row = row_loss(kind, delta, m[i], y[i]);
        values[i] = row.value, slopes[i] = row.slope;
    }
}

INLINE void curvatures(int64_t kind, double delta, int64_t n, const double *m, const double *y,
                       double *restrict out) {
    for (int64_t i = 0; i < n; i++) out[i] = row_loss(kind, delta, m[i], y[i]).curvature;
}

/* Without weights, Σ log(1 + e) = log Π(1 + e) needs one logarithm for the whole block. The product is at
 * most 2^MAX_BLOCK, and is kept less 1, so that small terms keep their digits. */
INLINE double plain_logistic(int64_t n, const double *m, const double *y, double *restrict slopes) {
    double excess[MAX_BLOCK], linear = 0;
#pragma omp simd reduction(+ : linear)
    for (int64_t i = 0; i < n; i++) {
        double wrong = -y[i] * m[i];
        linear += wrong > 0 ? wrong : 0;
    }
    for (int64_t i = 0; i < n; i++) {
        excess[i] = vector_exp(-fabs(m[i]));
        slopes[i] = logistic_slope(m[i], y[i], excess[i]);
    }
    for (; n > 1; n -= n / 2) {
        const double *upper = excess + (n - n / 2);
#pragma omp simd
        for (int64_t i = 0; i < n / 2; i++) excess[i] += upper[i] + excess[i] * upper[i];
    }
    return linear + log1p(excess[0]);
}

INLINE double largest(const double *m, int64_t n) {
    double top = m[0];
    for (int64_t k = 1; k < n; k++) top = m[k] > top ? m[k] : top;
    return top;
}

/* exp(m − the row's largest m), in one flat loop, since a row may be shorter than a vector. */
INLINE void relative_odds(int64_t n, int64_t K, const double *m, double *restrict odds) {
    for (int64_t i = 0; i < n; i++) {
        double top = largest(m + i * K, K);
        for (int64_t k = 0; k < K; k++) odds[i * K + k] = m[i * K + k] - top;
    }
    for (int64_t i = 0; i < n * K; i++) odds[i] = vector_exp(odds[i]);
}

INLINE double sum_of(const double *terms, int64_t n) {
    double sum = 0;
    for (int64_t k = 0; k < n; k++) sum += terms[k];
    return sum;
}

INLINE void softmax_values_and_slopes(int64_t n, int64_t K, const double *m, const double *y,
                                      double *restrict values, double *restrict slopes) {
    relative_odds(n, K, m, slopes);
    for (int64_t i = 0; i < n; i++, m += K, slopes += K) {
        int64_t label = y[i] > 0 && y[i] < K ? (int64_t)y[i] : 0;
        /* The other classes are added up apart, as p − 1 would cancel where the model is sure. */
        double own = slopes[label];
        slopes[label] = 0;
        double others = sum_of(slopes, K), share = 1 / (own + others);
        slopes[label] = -others;
        for (int64_t k = 0; k < K; k++) slopes[k] *= share;
        values[i] = log1p(others + (own - 1)) + (largest(m, K) - m[label]);
    }
}

/* A row of weight 0 counts for nothing, even where its loss overflows. */
INLINE void weigh(int64_t n, int64_t K, const double *weights, double *restrict terms) {
    for (int64_t i = 0; i < n; i++)
        for (int64_t k = 0; k < K; k++)
            terms[i * K + k] = (weights[i] == 0 ? 0 : terms[i * K + k]) * weights[i];
}

INLINE void evaluate(const Loss *loss, int64_t n, const double *m, const double *y, const double *weights,
                     double *slopes, double *total) {
    if (loss->kind == LOGISTIC && !weights) {
        *total = plain_logistic(n, m, y, slopes);
        return;
    }
    double values[MAX_BLOCK], sum = 0;
    if (loss->kind == MULTINOMIAL) {
        softmax_values_and_slopes(n, loss->outputs, m, y, values, slopes);
        if (weights) weigh(n, loss->outputs, weights, slopes);
    } else {
        WITH_KIND(loss, values_and_slopes, loss->delta, n, m, y, values, slopes)
        if (weights) weigh(n, 1, weights, slopes);
    }
    if (weights) weigh(n, 1, weights, values);
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < n; i++) sum += values[i];
    *total = sum;
}
DISPATCH(evaluate,
         (const Loss *loss, int64_t n, const double *m, const double *y, const double *weights,
          double *slopes, double *total),
         (loss, n, m, y, weights, slopes, total));

double block_loss(const Loss *loss, int64_t n, const double *margins, const double *y, const double *weights,
                  double *slopes) {
    double total;
    CALL(evaluate)(loss, n, margins, y, weights, slopes, &total);
    return total;
}

INLINE void curvature(const Loss *loss, int64_t n, const double *m, const double *y, double *out) {
    WITH_KIND(loss, curvatures, loss->delta, n, m, y, out)
    if (loss->kind != MULTINOMIAL) return;
    int64_t K = loss->outputs;
    relative_odds(n, K, m, out);
    for (int64_t i = 0; i < n; i++, out += K) {
        double sum = sum_of(out, K), share = 1 / sum;
        for (int64_t k = 0; k < K; k++) out[k] = out[k] * share * (sum - out[k]) * share;
    }
}
DISPATCH(curvature, (const Loss *loss, int64_t n, const double *m, const double *y, double *out),
         (loss, n, m, y, out));

EXPORT void la_curvature(const Loss *loss, int64_t n, const double *margins, const double *y, double *out) {
    CALL(curvature)(loss, n, margins, y, out);
}
