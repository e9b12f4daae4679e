"""Penalised least squares."""

from numbers import Real
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import check_scalar

from lambda_admm.core.arrays import Floats
from lambda_admm.estimators.base import LinearEstimator, total_weight


class ElasticNet(MultiOutputMixin, RegressorMixin, LinearEstimator):
    """Minimises the weighted mean of (y − m)²/2, plus α·r·‖w‖₁ + α·(1 − r)·‖w‖²/2, for each column of y.

    `alpha`, `l1_ratio` (r), `fit_intercept`, `positive` and `warm_start` are scikit-learn's. `tol` is the
    relative duality gap to reach, and `max_iter` bounds the rounds. `workers` and `backend` are those of
    `lambda_admm.fit`. `precompute`, `copy_X`, `random_state` and `selection` have no effect.

    A fit sets `coef_`, `sparse_coef_`, `intercept_`, `n_iter_`, `gap_` (the largest certified relative gap)
    and `dual_gap_` (the absolute gap of each target, in the units of the objective above).
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int | None = None,
        copy_X: bool = True,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        workers: int | None = None,
        backend: str = "local",
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.fit_intercept, self.positive, self.warm_start = fit_intercept, positive, warm_start
        self.tol, self.max_iter, self.workers, self.backend = tol, max_iter, workers, backend
        self.precompute, self.copy_X = precompute, copy_X
        self.random_state, self.selection = random_state, selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit to an array, a sparse matrix or a numeric DataFrame. It is checked whatever `check_input`."""
        check_scalar(self.alpha, "alpha", Real, min_val=0)
        check_scalar(self.l1_ratio, "l1_ratio", Real, min_val=0, max_val=1)
        X, y, weights = self._validate(X, y, sample_weight, multi_output=True, y_numeric=True)
        total = total_weight(weights, X.shape[0])
        targets = (y.toarray() if scipy.sparse.issparse(y) else y).reshape(X.shape[0], -1).T
        results = self._solve(
            X,
            [(target.astype(float), weights) for target in targets],
            loss="squared",
            l1=total * self.alpha * self.l1_ratio,
            l2=total * self.alpha * (1 - self.l1_ratio),
            lower=0.0 if self.positive else None,
        )
        gaps = [np.nan if fit.gap is None else fit.gap * fit.objective / total for fit in results]
        self.dual_gap_, self.n_iter_ = np.array(gaps), self.n_iter_.tolist()
        if len(targets) == 1:
            self.coef_, self.dual_gap_, self.n_iter_ = self.coef_[0], self.dual_gap_[0], self.n_iter_[0]
        if y.ndim == 1:
            self.intercept_ = self.intercept_[0]
        return self

    def predict(self, X: Any) -> Floats:
        """X·w + b."""
        return self._margins(X)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return scipy.sparse.csr_matrix(self.coef_)


class Lasso(ElasticNet):
    """`ElasticNet` with `l1_ratio=1`: the weighted mean of (y − m)²/2, plus α·‖w‖₁."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        workers: int | None = None,
        backend: str = "local",
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            copy_X=copy_X,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
            workers=workers,
            backend=backend,
        )
