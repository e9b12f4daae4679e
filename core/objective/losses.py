"""Losses of one row, as functions of its margin m = a·w + b and its target y.

Every method works on all rows at once: `m` has shape (n,), or (n, K) for the multinomial loss, and `y` has
shape (n,). A new loss is one subclass with a `name`. Each field that it declares with `option` becomes a
keyword and a flag, and is stored with the model. The kernel fuses the losses that it knows, and calls others.
"""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any, ClassVar, Self

import numpy as np

from lambda_admm.core.arrays import Floats, Mask
from lambda_admm.core.options import option
from lambda_admm.core.record import Record

LOSSES: dict[str, type["Loss"]] = {}


class Loss(Record):
    """A convex, differentiable loss ℓ(m, y) that is bounded below."""

    name: ClassVar[str]
    classifies: ClassVar[bool] = False
    multiclass: ClassVar[bool] = False  # it has a margin for each of any number of classes
    gives_probabilities: ClassVar[bool] = False
    reports_deviance: ClassVar[bool] = True  # among the metrics of a regression
    domain: ClassVar[str] = "numbers"  # what `admits` accepts, in words
    max_curvature: ClassVar[float | None] = None  # a bound on ℓ″, where there is one
    has_flats: ClassVar[bool] = False  # ℓ″ is 0 on whole intervals

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            LOSSES.setdefault(cls.name, cls)

    @classmethod
    def options(cls) -> list[Field[Any]]:
        return [field for field in fields(cls) if field.metadata]

    @classmethod
    def of(cls, parameters: Mapping[str, Any], classes: int = 0) -> Self:
        """The loss with those of the parameters that are its own."""
        own = {field.name: parameters[field.name] for field in cls.options() if field.name in parameters}
        return cls(**own, **({"classes": classes} if cls.multiclass else {}))

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self.options()}

    @property
    def outputs(self) -> int:
        """Margins per row."""
        return 1

    def targets(self, labels: Floats, classes: Floats | None) -> Floats:
        """The data's labels as this loss reads them: of two classes, the later is +1 and the other −1."""
        return labels if classes is None else np.where(labels == classes[-1], 1.0, -1.0)

    def link(self, mean: Floats) -> Floats:
        """The constant margin that fits targets of this mean (or these class shares) best, or nearly."""
        raise NotImplementedError

    def inverse_link(self, m: Floats) -> Floats:
        """What a regression predicts at these margins."""
        raise NotImplementedError

    def log_probabilities(self, m: Floats) -> Floats:
        """Of each class, without underflow, where the loss `gives_probabilities`."""
        raise NotImplementedError

    def admits(self, y: Floats) -> Mask:
        """Which targets of a regression the loss is defined for. They form an interval."""
        return np.isfinite(y)

    def deviance(self, m: Floats, y: Floats) -> Floats:
        """Twice the loss beyond its least for that target."""
        return 2 * (self.value(m, y) + self.conjugate(np.zeros_like(m), y))

    def bracket(self, spread: float) -> float:
        """The best constant margin is closer than this to `link`, when the targets span `spread`."""
        return 1.0

    def value(self, m: Floats, y: Floats) -> Floats:
        raise NotImplementedError

    def slope(self, m: Floats, y: Floats) -> Floats:
        """∂ℓ/∂m."""
        raise NotImplementedError

    def curvature(self, m: Floats, y: Floats) -> Floats:
        """∂²ℓ/∂m², or the diagonal of it."""
        raise NotImplementedError

    def secant(self, m: Floats, y: Floats) -> Floats:
        """A positive curvature that holds over long steps. Newton steps add some where ℓ″ misleads."""
        return np.full_like(m, self.max_curvature or 1.0)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        """ℓ*(θ) = sup θ·m − ℓ(m), for θ between 0 and a slope. So −ℓ*(0) is the loss's infimum."""
        raise NotImplementedError


def _entropy_term(p: Floats) -> Floats:
    """p·log p, which is 0 at 0."""
    return p * np.log(np.maximum(p, np.finfo(float).tiny))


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
        return _entropy_term(p) + (1 - p) * np.log1p(-np.minimum(p, 1 - 2**-53))


class Squared(Loss):
    """½(m − y)²."""

    name = "squared"
    max_curvature = 1.0
    reports_deviance = False

    def link(self, mean: Floats) -> Floats:
        return mean

    def inverse_link(self, m: Floats) -> Floats:
        return m

    def bracket(self, spread: float) -> float:
        return spread

    def value(self, m: Floats, y: Floats) -> Floats:
        return 0.5 * (m - y) ** 2

    def slope(self, m: Floats, y: Floats) -> Floats:
        return m - y

    def curvature(self, m: Floats, y: Floats) -> Floats:
        return np.ones_like(m)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        return theta * (0.5 * theta + y)


class Huber(Squared):
    """½r² where |r| ≤ δ and δ(|r| − δ/2) beyond, for r = m − y."""

    name = "huber"
    has_flats = True
    huber_delta: float = option(1.0, "The residual at which Huber's loss turns linear.", above=0)

    def value(self, m: Floats, y: Floats) -> Floats:
        slope = self.slope(m, y)
        return slope * (m - y - 0.5 * slope)

    def slope(self, m: Floats, y: Floats) -> Floats:
        return np.clip(m - y, -self.huber_delta, self.huber_delta)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        return (np.abs(m - y) <= self.huber_delta).astype(float)

    def secant(self, m: Floats, y: Floats) -> Floats:
        return self.huber_delta / np.maximum(np.abs(m - y), self.huber_delta)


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


class Poisson(Loss):
    """exp(m) − y·m, for y ≥ 0."""

    name = "poisson"
    domain = "numbers that are not negative"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def inverse_link(self, m: Floats) -> Floats:
        return np.exp(m)

    def admits(self, y: Floats) -> Mask:
        return y >= 0

    def value(self, m: Floats, y: Floats) -> Floats:
        return self.curvature(m, y) - y * m

    def slope(self, m: Floats, y: Floats) -> Floats:
        return self.curvature(m, y) - y

    def curvature(self, m: Floats, y: Floats) -> Floats:
        with np.errstate(over="ignore"):  # A trial point may overflow; the line search then steps back.
            return np.exp(m)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        mean = np.maximum(theta + y, 0)
        return _entropy_term(mean) - mean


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
        return _entropy_term(np.maximum(theta + self._one_hot(y), 0)).sum(axis=1)

    def _one_hot(self, y: Floats) -> Floats:
        return (y[:, None] == np.arange(self.classes)).astype(float)
