"""What the cross-validating estimators share: scikit-learn's folds, and one fleet for all their fits."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import InputError
from lambda_admm.data import open_dataset
from lambda_admm.estimators.base import LinearEstimator, warn
from lambda_admm.scheduler.job import Target
from lambda_admm.scheduler.path import Walker
from lambda_admm.scheduler.result import Result
from lambda_admm.scheduler.settings import Settings


class Search:
    """X is loaded once. A fold is a vector of weights, so only labels and weights travel again."""

    def __init__(self, X: Any, settings: Settings, stack: ExitStack) -> None:
        self._X, self._settings, self._stack = X, settings, stack
        self._walker: Walker | None = None

    def use(self, target: Target) -> None:
        if self._walker is None:
            dataset = open_dataset(self._X, *target, self._settings)
            self._walker = self._stack.enter_context(Walker.open(dataset, self._settings))
        else:
            self._walker.use_target(*target)

    def walk(self, strengths: Floats, l1_ratio: float) -> Iterator[Result]:
        """A fit of the target in use at each strength, each starting from the one before."""
        assert self._walker is not None
        penalties = [(each * l1_ratio, each * (1 - l1_ratio)) for each in strengths.tolist()]
        return self._walker.walk(penalties, each=True)


class CrossValidating(LinearEstimator):
    cv: Any
    verbose: int

    @contextmanager
    def _search(self, X: Any, **model: Any) -> Iterator[Search]:
        with ExitStack() as stack:
            yield Search(X, self._settings(**model), stack)

    def _folds(self, X: Any, y: Any, weights: Floats) -> Iterator[tuple[Floats, Ints]]:
        """How often each row is among a fold's training rows, and the fold's test rows."""
        cv, stratified = self.cv, is_classifier(self)
        if cv is None and stratified:  # Stratified folds cannot outnumber the rows of the largest class.
            cv = int(np.clip(np.unique(y, return_counts=True)[1].max(), 2, 5))
        splits, rows = list(check_cv(cv, y, classifier=stratified).split(X, y)), np.arange(len(y))
        if not splits:
            raise InputError("cv gave no folds. A generator can be used only once, so pass list(...) of it.")
        for number, (train, test) in enumerate(splits, 1):
            if not all(len(part) and weights[part].any() for part in (train, test)):
                raise InputError(
                    f"Fold {number} of {len(splits)} needs training rows and test rows of weight above 0. "
                    "Use fewer folds, or shuffle the rows."
                )
            if self.verbose:
                print(f"{type(self).__name__} is fitting fold {number} of {len(splits)}.", file=sys.stderr)
            yield np.bincount(rows[train], minlength=len(y)).astype(float), rows[test]

    def _report_folds(self, short: Sequence[Result], fits: int) -> None:
        """One warning for all the fits that stopped short."""
        if short:
            warn(
                f"{len(short)} of the {fits} fits in the folds of {type(self).__name__} stopped short of "
                f"tol={self.tol:g}. {self._advice(short[0])}"
            )
