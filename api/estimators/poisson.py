"""Poisson regression."""

from lambda_admm.estimators.glm import GeneralizedLinear


class PoissonRegressor(GeneralizedLinear):
    """Minimises the weighted mean of exp(m) − y·m, plus α·‖w‖²/2, for y ≥ 0.

    `alpha`, `fit_intercept` and `warm_start` are scikit-learn's. `tol` is the relative duality gap to reach,
    and `max_iter` bounds the rounds. `workers` and `backend` are those of `lambda_admm.fit`. `solver` has no
    effect.

    A fit sets `coef_`, `intercept_`, `n_iter_` and `gap_`, the certified relative gap.
    """

    power = 1.0
