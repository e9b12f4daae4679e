"""Logistic regression, for two classes or many."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.utils import check_scalar

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.errors import InputError
from lambda_admm.estimators.base import NEVER, LinearClassifier, check_choice, check_positive, unless_uniform
from lambda_admm.scheduler.job import Target

# An object of its own, so that the default can be told from the same word typed out.
UNSAID = b"elasticnet".decode()


class LogisticRegression(LinearClassifier):
    """Minimises C·Σ s_i·loss_i + r·‖w‖₁ + (1 − r)·‖w‖²/2, multinomial for three classes or more.

    `C`, `l1_ratio` (r), `fit_intercept`, `class_weight` and `warm_start` are scikit-learn's. `penalty` "l1",
    "l2" or None overrides `l1_ratio`. `tol` is the relative duality gap to reach, and `max_iter` bounds the
    rounds. `workers` and `backend` are those of `lambda_admm.fit`. `dual`, `intercept_scaling`,
    `random_state`, `solver` and `n_jobs` steer scikit-learn's solvers, and have no effect here.

    A fit sets `classes_`, `coef_`, `intercept_`, `n_iter_` and `gap_`, the certified relative gap.
    """

    def __init__(
        self,
        penalty: str | None = UNSAID,
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-6,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        workers: int | None = None,
        backend: str = "local",
    ) -> None:
        self.penalty, self.C, self.l1_ratio = penalty, C, l1_ratio
        self.fit_intercept, self.class_weight, self.warm_start = fit_intercept, class_weight, warm_start
        self.tol, self.max_iter, self.verbose = tol, max_iter, verbose
        self.workers, self.backend = workers, backend
        self.dual, self.intercept_scaling, self.solver = dual, intercept_scaling, solver
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to an array, a sparse matrix or a numeric DataFrame."""
        share = self._l1_share(self.l1_ratio)
        check_positive(self.C, "C")
        X, codes, weights, class_weights = self._validate_classes(X, y, sample_weight)
        strength = 0.0 if self.penalty is None else 1 / self.C
        weights, classes = weights * class_weights[codes], len(self.classes_)
        penalty: dict[str, Any] = {"l1": strength * share, "l2": strength * (1 - share)}
        if classes == 2:
            self._solve_binary(
                X, [(codes.astype(float), unless_uniform(weights))], loss="logistic", **penalty
            )
            return self
        present = self._weighted(codes, weights, classes)
        targets = [among(present, codes, weights)] if present.sum() > 1 else []
        self._solve(X, targets, int(present.sum()), present & bool(targets), loss="multinomial", **penalty)
        rule_out_others(present, self.coef_, self.intercept_)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_penalty_said": self.penalty is not UNSAID}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not state.pop("_penalty_said", False) and state["penalty"] == UNSAID:
            state["penalty"] = UNSAID
        super().__setstate__(state)

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`, without underflow."""
        margins = self.decision_function(X)
        if margins.ndim == 2:
            return log_softmax(margins, axis=1)
        return log_expit(np.column_stack([-margins, margins]))

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def _l1_share(self, ratio: float | None) -> float:
        # "deprecated" is scikit-learn's own default, so it arrives with parameters copied from there.
        check_choice(self.penalty, "penalty", ("l1", "l2", "elasticnet", None, "deprecated"))
        if self.penalty in ("l1", "l2"):
            return float(self.penalty == "l1")
        if ratio is None and self.penalty == "elasticnet" and self.penalty is not UNSAID:
            raise InputError('penalty="elasticnet" needs an l1_ratio between 0 and 1, not None.')
        return check_scalar(ratio or 0.0, "l1_ratio", Real, min_val=0, max_val=1)


def among(present: Mask, codes: Ints, weights: Floats) -> Target:
    """The target with these classes alone. Rows of the others have no weight, so any label will do."""
    return np.where(present[codes], codes, present.argmax()).astype(float), unless_uniform(weights)


def rule_out_others(present: Mask, coef: Floats, intercept: Floats) -> None:
    """Keep a class without weight far below the mean of the others' margins, and so below the greatest."""
    if len(present) > 2:
        coef[~present], intercept[~present] = coef[present].mean(axis=0), -NEVER
    elif not present.all():
        intercept[:] = NEVER if present[1] else -NEVER
