"""What the solvers and the certificate need to know of a penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Face:
    """The smooth piece of f + h that steepest descent from a point moves along."""

    slope: Floats  # the shortest vector in ∇f + ∂h, which is 0 only at the optimum
    free: Mask  # the coordinates that can move on this piece
    ridge: Floats | float  # the diagonal part of ∇²h

    def project(self, x: Floats) -> Floats:
        """Stop at the piece's edge what a step carried beyond it."""
        return x

    def box(self) -> tuple[Floats, Floats]:
        """The edges that are limits on single coordinates."""
        return np.full(len(self.slope), -np.inf), np.full(len(self.slope), np.inf)

    def bend(self, v: Floats) -> Floats:
        """∇²h·v."""
        return self.ridge * v

    def preconditioner(self, diagonal: Floats, coordinates: Ints) -> Callable[[Floats], Floats]:
        """Solves with diag(diagonal) + ∇²h, on these coordinates."""
        total = (diagonal + self.ridge)[coordinates]
        return lambda v: v / total

    def hessian(self, coordinates: Ints) -> Floats:
        """A block of ∇²h."""
        return np.diag(np.broadcast_to(self.ridge, self.slope.shape)[coordinates])


class Penalty(ABC):
    """A closed convex function h, which may be infinite outside a set."""

    separable: ClassVar[bool]
    smooth = False  # it has neither kinks nor bounds, so its one face is everything

    @abstractmethod
    def value(self, x: Floats) -> float:
        """h(x), for a feasible x."""

    @abstractmethod
    def prox(self, v: Floats, step: Floats | float) -> Floats:
        """argmin h(x) + Σ (x_j − v_j)² / (2·step_j)."""

    @abstractmethod
    def dual_scale(self, v: Floats) -> float:
        """The largest s ≤ 1 for which h*(s·v) is finite."""

    @abstractmethod
    def conjugate(self, v: Floats) -> float:
        """h*(v) = sup v·x − h(x), for a v that `dual_scale` allows."""

    @abstractmethod
    def coercive(self, size: int) -> Mask:
        """The coordinates along which h grows without limit both ways."""

    @abstractmethod
    def face(self, x: Floats, gradient: Floats) -> Face:
        """The smooth piece at x, given ∇f(x)."""

    @abstractmethod
    def take(self, coordinates: Ints) -> Self:
        """The penalty of these coordinates alone."""

    def whole(self, chosen: Mask) -> Mask:
        """The chosen coordinates, and those that cannot move without them."""
        return chosen
