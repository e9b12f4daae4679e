"""Losses of a class."""

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.objective.losses.base import Loss, entropy_term


class Logistic(Loss):
    """log(1 + exp(−y·m)), for y = ±1."""

    name = "logistic"
    classifies = gives_probabilities = True
    max_curvature = 0.25

    def link(self, mean: Floats) -> Floats:
        return 2 * np.arctanh(mean)

    def log_probabilities(self, m: Floats) -> Floats:
        return -np.logaddexp(0, np.column_stack([m, -m]))

    def value(self, m: Floats, y: Floats) -> Floats:
        return np.maximum(-y * m, 0) + np.log1p(np.exp(-np.abs(m)))

    def slope(self, m: Floats, y: Floats) -> Floats:
        e = np.exp(-np.abs(m))
        return -y * np.where(y * m > 0, e, 1) / (1 + e)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        e = np.exp(-np.abs(m))
        return e / (1 + e) ** 2

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        p = np.abs(theta)
        return entropy_term(p) + (1 - p) * np.log1p(-np.minimum(p, 1 - 2**-53))


class SquaredHinge(Loss):
    """max(0, 1 − y·m)², for y = ±1."""

    name = "squared-hinge"
    classifies = True
    max_curvature = 2.0
    has_flats = True

    def link(self, mean: Floats) -> Floats:
        return mean

    def value(self, m: Floats, y: Floats) -> Floats:
        return np.maximum(1 - y * m, 0) ** 2

    def slope(self, m: Floats, y: Floats) -> Floats:
        return -2 * y * np.maximum(1 - y * m, 0)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        return np.where(y * m < 1, 2.0, 0.0)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        return theta * (0.25 * theta + y)


class Multinomial(Loss):
    """log Σ_k exp(m_k) − m_y, for y in 0 … K − 1. Its Hessian is diag(p) − p·pᵀ."""

    name = "multinomial"
    classifies = multiclass = gives_probabilities = True
    max_curvature = 0.5
    classes: int

    @property
    def outputs(self) -> int:
        return self.classes

    def targets(self, labels: Floats, classes: Floats | None) -> Floats:
        assert classes is not None
        return np.searchsorted(classes, labels).astype(float)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean) - np.log(mean).mean()

    def log_probabilities(self, m: Floats) -> Floats:
        return m - np.logaddexp.reduce(m, axis=1, keepdims=True)

    def probabilities(self, m: Floats) -> Floats:
        e = np.exp(m - m.max(axis=1, keepdims=True))
        return e / e.sum(axis=1, keepdims=True)

    def value(self, m: Floats, y: Floats) -> Floats:
        m = m - m.max(axis=1, keepdims=True)
        return np.log(np.exp(m).sum(axis=1)) - m[np.arange(len(y)), y.astype(int)]

    def slope(self, m: Floats, y: Floats) -> Floats:
        return self.probabilities(m) - self._one_hot(y)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        p = self.probabilities(m)
        return p * (1 - p)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        return entropy_term(np.maximum(theta + self._one_hot(y), 0)).sum(axis=1)

    def _one_hot(self, y: Floats) -> Floats:
        return (y[:, None] == np.arange(self.classes)).astype(float)
