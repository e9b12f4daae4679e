"""Solvers for a worker's smooth subproblem."""

from collections.abc import Callable
from dataclasses import dataclass

from lambda_admm.core.arrays import Floats

Smooth = Callable[[Floats], tuple[float, Floats]]  # x -> value and gradient, at the price of one data pass


@dataclass(frozen=True)
class Subproblem:
    """A loss plus a diagonal quadratic, to be minimised roughly from a point that is already evaluated."""

    objective: Smooth
    start: Floats
    at_start: tuple[float, Floats]
    metric: Floats  # the objective's Hessian diagonal
    quadratic: Floats  # the quadratic's part of it
    passes: int  # at most
    shrink: float  # of the gradient, that is enough

    def solved(self, gradient: Floats) -> bool:
        first = self.at_start[1]
        return bool(gradient @ (gradient / self.metric) <= self.shrink**2 * (first @ (first / self.metric)))
