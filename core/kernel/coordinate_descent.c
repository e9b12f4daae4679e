/* Coordinate descent on a small dense quadratic. fallback.py states the problem. */
#include <math.h>

#include "kernel.h"

typedef struct {
    int64_t size;
    const double *hessian, *l1, *l2, *lower, *upper;
} Problem;

INLINE double best_value(const Problem *problem, int64_t j, double gradient, double x) {
    double diagonal = problem->hessian[j * problem->size + j], curvature = diagonal + problem->l2[j];
    double pull = diagonal * x - gradient, excess = fabs(pull) - problem->l1[j], target;
    if (curvature > 0) target = copysign(excess < 0 ? 0 : excess, pull) / curvature;
    else if (excess > 0) target = copysign(INFINITY, pull);
    else target = problem->l1[j] > 0 ? 0 : x;
    return target < problem->lower[j]   ? problem->lower[j]
           : target > problem->upper[j] ? problem->upper[j]
                                        : target;
}

INLINE void descend(const Problem *problem, double *restrict gradient, double *restrict x, int64_t sweeps) {
    const int64_t n = problem->size;
    for (bool moved = true; moved && sweeps > 0; sweeps--) {
        moved = false;
        for (int64_t j = 0; j < n; j++) {
            double target = best_value(problem, j, gradient[j], x[j]), step = target - x[j];
            if (step == 0 || !isfinite(target)) continue;
            for (int64_t k = 0; k < n; k++) gradient[k] += step * problem->hessian[j * n + k];
            x[j] = target, moved = true;
        }
    }
}
DISPATCH(descend, (const Problem *problem, double *gradient, double *x, int64_t sweeps),
         (problem, gradient, x, sweeps));

EXPORT void la_coordinate_descent(int64_t size, const double *hessian, const double *l1, const double *l2,
                                  const double *lower, const double *upper, double *gradient, double *x,
                                  int64_t sweeps) {
    CALL(descend)(&(Problem){size, hessian, l1, l2, lower, upper}, gradient, x, sweeps);
}
