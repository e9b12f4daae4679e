"""Losses of counts and amounts, whose expected value is exp(m)."""

import numpy as np

from lambda_admm.core.arrays import Floats, Mask
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.losses.base import Loss, entropy_term
from lambda_admm.core.options import option

ROOT_STEPS = 100


class LogLink(Loss):
    domain = "numbers that are not negative"
    logarithmic = True

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def inverse_link(self, m: Floats) -> Floats:
        return np.exp(m)

    def admits(self, y: Floats) -> Mask:
        return y >= 0


class Poisson(LogLink):
    """exp(m) − y·m, for y ≥ 0."""

    name = "poisson"

    def value(self, m: Floats, y: Floats) -> Floats:
        return self.curvature(m, y) - y * m

    def slope(self, m: Floats, y: Floats) -> Floats:
        return self.curvature(m, y) - y

    def curvature(self, m: Floats, y: Floats) -> Floats:
        with np.errstate(over="ignore"):  # A trial point may overflow; the line search then steps back.
            return np.exp(m)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        mean = np.maximum(theta + y, 0)
        return entropy_term(mean) - mean


class Gamma(LogLink):
    """y/μ − log(y/μ) − 1 for μ = exp(m) and y > 0, which is half the unit deviance."""

    name = "gamma"
    domain = "numbers above 0"

    def admits(self, y: Floats) -> Mask:
        return y > 0

    def value(self, m: Floats, y: Floats) -> Floats:
        return _above_tangent(np.log(y) - m)

    def slope(self, m: Floats, y: Floats) -> Floats:
        return -np.expm1(np.log(y) - m)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        return np.exp(np.log(y) - m)

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        d = -np.log1p(-np.minimum(theta, 1 - 2**-53))
        return theta * (np.log(y) + d) - _above_tangent(-d)


class Tweedie(LogLink):
    """μᵃ/a + y·μ⁻ᵇ/b − yᵃ/(a·b) for μ = exp(m), y ≥ 0, a = 2 − p and b = p − 1: half the unit deviance.

    It is computed from d = m − log y, in which those three terms do not cancel.
    """

    name = "tweedie"
    power: float = option(1.5, "Tweedie's variance is the mean to this power, between 1 and 2.", above=1)

    def __post_init__(self) -> None:
        if not 1 < self.power < 2:
            raise InputError(
                f"power must be above 1 and below 2, not {self.power!r}. "
                "For 1 use --loss poisson, and for 2 --loss gamma."
            )

    def value(self, m: Floats, y: Floats) -> Floats:
        a, b, d, size = self._terms(m, y)
        return size * np.where(y > 0, _above_tangent(a * d) / a + _above_tangent(-b * d) / b, 1 / a)

    def slope(self, m: Floats, y: Floats) -> Floats:
        a, b, d, size = self._terms(m, y)
        return size * np.where(y > 0, np.expm1(a * d) - np.expm1(-b * d), 1)

    def curvature(self, m: Floats, y: Floats) -> Floats:
        a, b, d, size = self._terms(m, y)
        return size * (a * np.exp(a * d) + b * np.exp(-b * d) * (y > 0))

    def conjugate(self, theta: Floats, y: Floats) -> Floats:
        a, b, some = 2 - self.power, self.power - 1, y > 0
        conjugate = (entropy_term(np.maximum(theta, 0)) - theta) / a  # where y = 0
        theta, y = theta[some], y[some]
        # The slope is θ where exp(a·d) − exp(−b·d) = θ/yᵃ. For a negative θ, swap a with b and d with −d.
        t, rising, falling = np.abs(theta) / y**a, np.where(theta > 0, a, b), np.where(theta > 0, b, a)
        d = np.zeros(len(y))
        for _ in range(ROOT_STEPS):  # Newton's method on the logarithms, which are concave, so d rises.
            less_one = np.expm1(-falling * d)
            rise = (np.log1p(t + less_one) - rising * d) / (
                rising + falling * (1 + less_one) / (1 + t + less_one)
            )
            d += rise
            if not np.any(rise > 1e-9 * d):
                break
        m = np.log(y) + np.sign(theta) * d
        conjugate[some] = theta * m - self.value(m, y)
        return conjugate

    def _terms(self, m: Floats, y: Floats) -> tuple[float, float, Floats, Floats]:
        """a, b, d and yᵃ; or where y = 0, a d of 0 and μᵃ."""
        level = np.log(y, out=np.array(m, float), where=y > 0)
        return 2 - self.power, self.power - 1, m - level, np.exp((2 - self.power) * level)


def _above_tangent(x: Floats) -> Floats:
    """exp(x) − 1 − x."""
    return np.expm1(x) - x
