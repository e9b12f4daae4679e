/* The losses that the kernel knows, on a block of rows. core/objective/losses/ defines them. */
#ifndef LAMBDA_ADMM_LOSSES_H
#define LAMBDA_ADMM_LOSSES_H

#include "kernel.h"

/* In the order of native.py's table. */
enum { LOGISTIC, SQUARED, HUBER, SQUARED_HINGE, POISSON, MULTINOMIAL, GAMMA, TWEEDIE };

typedef struct {
    int64_t kind, outputs;
    double delta; /* Huber's, or Tweedie's power */
} Loss;

/* Σ weight·ℓ over 1 to MAX_BLOCK rows; also writes weight·ℓ′. `weights` may be NULL. */
double block_loss(const Loss *loss, int64_t n, const double *margins, const double *y, const double *weights,
                  double *slopes);

#endif
