"""L1, squared L2 and box constraints, alone or together, with a strength for each coordinate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.objective.penalties.base import Face, Penalty

SWEEPS = 8


@dataclass(frozen=True)
class Orthant(Face):
    side: Floats  # the sign that each coordinate must keep, or 0 if it has no kink to cross
    penalty: "ElasticNetPenalty"

    def project(self, x: Floats) -> Floats:
        return self.penalty.confine(x * (x * self.side >= 0) + 0.0)  # Adding 0 turns −0 into 0.

    def box(self) -> tuple[Floats, Floats]:
        lower, upper = np.where(self.side > 0, 0, -np.inf), np.where(self.side < 0, 0, np.inf)
        return self.penalty.confine(lower), self.penalty.confine(upper)


@dataclass(frozen=True, eq=False)
class ElasticNetPenalty(Penalty):
    """Σ l1_j·|x_j| + l2_j·x_j²/2 on lower ≤ x ≤ upper. Each field is a number or a vector."""

    l1: Floats | float = 0.0
    l2: Floats | float = 0.0
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf

    separable = True

    @cached_property
    def _boxed(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def value(self, x: Floats) -> float:
        size = np.abs(x)
        return float(size @ (self.l1 + 0.5 * self.l2 * size))

    def prox(self, v: Floats, step: Floats | float) -> Floats:
        return self.confine(_soft(v, step * self.l1) / (1 + step * self.l2))

    def confine(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper) if self._boxed else x

    def dual_scale(self, v: Floats) -> float:
        pushed = np.flatnonzero(np.abs(v) > self.l1)
        part, v = self.take(pushed), v[pushed]
        unchecked = (part.l2 == 0) & np.isinf(np.where(v > 0, part.upper, part.lower))
        return float(np.min(part.l1 / np.abs(v), where=unchecked, initial=1.0))

    def conjugate(self, v: Floats) -> float:
        moved = np.flatnonzero((np.abs(v) > self.l1) | (self.lower > 0) | (self.upper < 0))
        part, v = self.take(moved), v[moved]
        excess = _soft(v, part.l1)
        with np.errstate(divide="ignore", invalid="ignore"):
            x = np.clip(np.where(excess == 0, 0, excess / part.l2), part.lower, part.upper)
        # After `dual_scale`, an excess that nothing checks is a rounding error.
        x = np.where(np.isinf(x), np.clip(0, part.lower, part.upper), x)
        return float(v @ x) - part.value(x)

    def coercive(self, size: int) -> Mask:
        held = (self.l1 > 0) | (self.l2 > 0) | (np.isfinite(self.lower) & np.isfinite(self.upper))
        return np.broadcast_to(held, size)

    def face(self, x: Floats, gradient: Floats) -> Face:
        # Arithmetic on masks throughout: np.where is several times slower on irregular ones.
        sign, zero = np.sign(x), x == 0
        slope = _soft(gradient + self.l2 * x + self.l1 * sign, self.l1 * zero)
        inside = ~zero | (self.l1 == 0)
        if self._boxed:
            slope *= ((x > self.lower) | (slope < 0)) & ((x < self.upper) | (slope > 0))
            inside &= (self.lower < x) & (x < self.upper)
        side = (sign - zero * slope) * self.l1
        return Orthant(slope, inside | (slope != 0), self.l2, side, self)

    def take(self, coordinates: Ints) -> Self:
        return type(self)(*(f[coordinates] if isinstance(f, np.ndarray) else f for f in self._fields()))

    def descend(self, hessian: Floats, gradient: Floats, x: Floats) -> None:
        l1, l2, lower, upper = (np.full(x.shape, f, dtype=float) for f in self._fields())
        kernel.coordinate_descent(hessian, gradient, x, l1, l2, lower, upper, SWEEPS)

    def _fields(self) -> tuple[Floats | float, ...]:
        return self.l1, self.l2, self.lower, self.upper


def _soft(v: Floats, threshold: Floats | float) -> Floats:
    return v - np.minimum(np.maximum(v, -threshold), threshold)
