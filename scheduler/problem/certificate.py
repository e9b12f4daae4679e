"""Lower bounds on the optimum, by weak duality.

Any θ in the domain of the losses' conjugates gives a *cut*, an affine function below the loss:
f(x) ≥ −Σ ℓ*(θ_i) + (Aᵀθ)·x. The slopes at an evaluated point give its tangent, θ = 0 gives the loss's
infimum, and a convex combination of cuts is a cut. So the scheduler can mix what it already knows until
the cut plus the penalty has a finite minimum, and that minimum bounds the optimum. The mix must be flat
along the intercept, which an *anchor* from the other side sees to, and no steeper than the penalty, which
shrinking it towards θ = 0 sees to.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.objective.penalties import ElasticNetPenalty, Penalty
from lambda_admm.scheduler.problem.point import Point

NOISE = 1e-14  # the rounding error of a gradient entry, relative to ‖column‖·‖θ‖


@dataclass(frozen=True)
class Cut:
    """f(x) ≥ offset + slope·x, for every x."""

    offset: float
    slope: Floats

    @classmethod
    def tangent(cls, x: Floats, loss: float, gradient: Floats) -> Self:
        return cls(loss - float(gradient @ x), gradient)


# From a tangent's slope along the intercept to a cut, and the share of it that cancels that slope.
Anchor = Callable[[Floats], tuple[Cut, float]]


def bracketing_anchor(below: Cut, above: Cut) -> Anchor:
    """For one intercept: tangents from either side of its best value."""

    def anchor(tilt: Floats) -> tuple[Cut, float]:
        cut = below if tilt[0] > 0 else above
        if cut.slope[-1] * tilt[0] >= 0:  # The targets are all equal, so the infimum is the optimum.
            return Cut(-np.inf, cut.slope), 0.5
        return cut, tilt[0] / (tilt[0] - cut.slope[-1])

    return anchor


def softmax_anchor(null_gradient: Floats, column_sums: Floats, shares: Floats) -> Anchor:
    """For K intercepts: the tangent where all rows predict q has a closed form; q can match any tilt.

    `column_sums` ends with the intercept's, which is the total weight.
    """
    weight = column_sums[-1]

    def anchor(tilt: Floats) -> tuple[Cut, float]:
        odds = max(2 * float(np.max(np.abs(tilt) / shares)) / weight, 1e-300)
        q = shares - tilt / (odds * weight)
        slope = null_gradient + np.outer(column_sums, q - shares).ravel()
        return Cut(-weight * float(q @ np.log(q)), slope), odds / (1 + odds)

    return anchor


@dataclass(frozen=True)
class Bound:
    """rest − Σ ℓ*(scale·ℓ′)·share is below the optimum. That sum needs the rows, but convexity bounds it."""

    scale: float
    share: float
    rest: float
    interpolated: float  # at most the sum's negative, by interpolation between the tangent and the infimum
    extrapolated: float  # a generous guess at it, by extrapolation from the tangent

    def given(self, dual_value: float) -> float:
        return self.rest + self.share * dual_value


@dataclass(frozen=True)
class Certifier:
    infimum: float  # of the loss
    intercepts: int
    anchor: Anchor | None
    norms: Floats  # of the columns, weighted by the loss's curvature

    def restrict(self, coordinates: Ints) -> Self:
        """The certifier of the problem in which all other coordinates are 0."""
        whole = self.anchor

        def anchor(tilt: Floats) -> tuple[Cut, float]:
            assert whole is not None
            cut, share = whole(tilt)
            return Cut(cut.offset, cut.slope[coordinates]), share

        return replace(self, anchor=whole and anchor, norms=self.norms[coordinates])

    def bound(self, point: Point, penalty: Penalty) -> Bound:
        along = float(point.gradient @ point.x)
        anchor, mix, intercepts = Cut(0.0, point.gradient), 0.0, slice(len(point.x) - self.intercepts, None)
        if self.anchor is not None and point.gradient[intercepts].any():
            anchor, mix = self.anchor(point.gradient[intercepts])
        pull = kernel.vectors.mix(
            mix - 1, point.gradient, -mix, anchor.slope
        )  # the mixed cut's slope, negated
        pull[intercepts] = 0
        excess = max(point.loss - self.infimum, 0.0)
        # Each entry loses its own rounding error, or no float could be flat enough along an unpenalised
        # feature, or one of values near 1e12. The bound is then exact for data that differs by NOISE there.
        net = (penalty if isinstance(penalty, ElasticNetPenalty) else ElasticNetPenalty()).net
        allowance = kernel.vectors.net_round_off(net, pull, NOISE * math.sqrt(excess), self.norms, point.x)
        scale = penalty.dual_scale(pull)
        if scale != 1:
            pull *= scale

        def shrunk(offset: float) -> float:
            return scale * offset + (1 - scale) * self.infimum if scale else self.infimum

        return Bound(
            scale=scale,
            share=1 - mix,
            rest=mix * shrunk(anchor.offset) - penalty.conjugate(pull) - allowance,
            interpolated=shrunk(point.loss - along),
            extrapolated=point.loss - scale * along - (1 - scale) ** 2 * excess / 4,
        )
