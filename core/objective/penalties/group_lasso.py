"""The group lasso, which keeps or drops the coordinates of a group together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.objective.penalties.base import Face, Penalty

ROOT_STEPS = 50


@dataclass(frozen=True)
class GroupFace(Face):
    """Each free group curves around its own ray: ∇²h = diag(ridge) − Σ_g radial_g·radial_gᵀ."""

    groups: Ints
    heading: Floats  # a group whose product with this turns negative has passed through 0
    radial: Floats
    entering: Mask  # At 0 a group has a kink in every direction, so it may leave only along its heading.

    def project(self, x: Floats) -> Floats:
        along = _ratio(_totals(self.groups, self.heading * x), _totals(self.groups, self.heading**2))
        return np.where(along < 0, 0, np.where(self.entering, along * self.heading, x))

    def preconditioner(self, diagonal: Floats, coordinates: Ints) -> Callable[[Floats], Floats]:
        """By Sherman and Morrison's formula. The diagonal alone would freeze a small group's length."""
        groups, radial = self.groups[coordinates], self.radial[coordinates]
        total = (diagonal + self.ridge)[coordinates]
        ray = radial / total
        rest = np.maximum(1 - _totals(groups, radial * ray), 1e-14)
        return lambda v: v / total + ray * _totals(groups, ray * v) / rest

    def bend(self, v: Floats) -> Floats:
        return super().bend(v) - self.radial * _totals(self.groups, self.radial * v)

    def hessian(self, coordinates: Ints) -> Floats:
        groups, radial = self.groups[coordinates], self.radial[coordinates]
        return super().hessian(coordinates) - np.outer(radial, radial) * (groups[:, None] == groups)


@dataclass(frozen=True, eq=False)
class GroupLasso(Penalty):
    """Σ_g l1_g·‖u_g‖ + l2_g·‖u_g‖²/2, for u = scale·x.

    Every field has an entry for each coordinate; `l1` and `l2` are constant within a group.
    """

    groups: Ints
    l1: Floats
    l2: Floats
    scale: Floats

    separable = False

    def value(self, x: Floats) -> float:
        u = self.scale * x
        return float(u**2 @ (_ratio(self.l1, self._norms(u)) + 0.5 * self.l2))

    def prox(self, v: Floats, step: Floats | float) -> Floats:
        """u = p·r/(a·r + b), where the group's norm r solves ‖p/(a·r + b)‖ = 1."""
        p, step = self.scale * v, step * self.scale**2
        a, b = 1 + step * self.l2, step * self.l1
        kept = np.flatnonzero(self._norms(_ratio(p, b)) > 1)
        u = np.where(b == 0, p / a, 0)
        p, a, b, groups = p[kept], a[kept], b[kept], self.groups[kept]
        r = np.zeros(len(kept))
        for _ in range(ROOT_STEPS):  # Newton's method on 1/‖·‖, which is concave, so r rises to the root.
            divisor = a * r + b
            terms = (p / divisor) ** 2
            total = _totals(groups, terms)
            rise = total * (np.sqrt(total) - 1) / _totals(groups, terms * a / divisor)
            r += rise
            if np.all(rise <= 1e-14 * r):
                break
        u[kept] = p * r / (a * r + b)
        return np.where(step == 0, v, u / self.scale)

    def dual_scale(self, v: Floats) -> float:
        norms = self._norms(v / self.scale)
        return float(np.min(_ratio(self.l1, norms), where=(self.l2 == 0) & (norms > 0), initial=1.0))

    def conjugate(self, v: Floats) -> float:
        v = v / self.scale
        excess = v * np.maximum(1 - _ratio(self.l1, self._norms(v)), 0)
        return float(0.5 * _ratio(excess**2, self.l2).sum())

    def coercive(self, size: int) -> Mask:
        return (self.l1 > 0) | (self.l2 > 0)

    def face(self, x: Floats, gradient: Floats) -> Face:
        u = self.scale * x
        smooth = gradient / self.scale + self.l2 * u
        norms = self._norms(u)
        pull = _ratio(self.l1, norms)
        entering = smooth * np.maximum(1 - _ratio(self.l1, self._norms(smooth)), 0)
        slope = np.where(norms > 0, smooth + pull * u, entering)
        return GroupFace(
            slope=self.scale * slope,
            free=self.whole((norms > 0) | (slope != 0) | (self.l1 == 0)),
            ridge=self.scale**2 * (self.l2 + pull),
            groups=self.groups,
            heading=np.where(norms > 0, self.scale * u, -slope / self.scale) * (self.l1 > 0),
            entering=(norms == 0) & (self.l1 > 0),
            radial=self.scale * np.sqrt(pull) * _ratio(u, norms),
        )

    def take(self, coordinates: Ints) -> Self:
        groups = np.unique(self.groups[coordinates], return_inverse=True)[1]
        l1, l2, scale = self.l1[coordinates], self.l2[coordinates], self.scale[coordinates]
        return replace(self, groups=groups, l1=l1, l2=l2, scale=scale)

    def whole(self, chosen: Mask) -> Mask:
        return _totals(self.groups, chosen.astype(float)) > 0

    def _norms(self, u: Floats) -> Floats:
        return np.sqrt(_totals(self.groups, u**2))


def _totals(groups: Ints, values: Floats) -> Floats:
    """For each coordinate, the sum over its group."""
    return np.bincount(groups, values)[groups].astype(float, copy=False)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """top/bottom, and 0 where bottom is."""
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom != 0)
