"""D-NG and D-NC (Jakovetić, Xavier and Moura): Nesterov's method on a graph, with no centre.

Row i of x and y belongs to node i, which knows only its own f_i and what its neighbours send it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.scheduler.methods.gradient.graph import contraction
from lambda_admm.scheduler.methods.gradient.policies.method import Method

# (W, y, α) → W·y − α·∇f(y), where row i of ∇f is ∇f_i(y_i). Without W, no node hears from another.
Exchange = Callable[[Floats | None, Floats, float], Floats]


@dataclass(frozen=True, kw_only=True)
class OnGraph(Method):
    """A method whose steps are taken by the nodes. Its prox must be a smooth penalty, which they share."""

    sublinear = True
    weights: Floats  # symmetric and doubly stochastic

    def advance(self, exchange: Exchange, k: int, x: Floats, y: Floats, size: float) -> tuple[Floats, Floats]:
        """x and y after one more step, when k have been taken."""
        raise NotImplementedError


class NesterovGradient(OnGraph):
    """D-NG: one exchange a step, and steps that shrink as 1/k. The error is O(log k/k)."""

    @cached_property
    def _definite(self) -> Floats:
        """The proof needs every eigenvalue above 0. These are at least 0.1."""
        return (1.1 * np.eye(len(self.weights)) + 0.9 * self.weights) / 2

    def advance(self, exchange: Exchange, k: int, x: Floats, y: Floats, size: float) -> tuple[Floats, Floats]:
        new = exchange(self._definite, y, size / (k + 1))
        return new, new + k / (k + 3) * (new - x)


class NesterovConsensus(OnGraph):
    """D-NC: a constant step, and O(log k) exchanges after each. The error is O(1/k²)."""

    @cached_property
    def _decay(self) -> float:
        return -math.log(max(contraction(self.weights), 1e-16))

    def advance(self, exchange: Exchange, k: int, x: Floats, y: Floats, size: float) -> tuple[Floats, Floats]:
        new = self._agree(exchange, exchange(None, y, size), (k + 1) ** 2)
        return new, self._agree(exchange, new + k / (k + 3) * (new - x), 3 * (k + 1) ** 2)

    def _agree(self, exchange: Exchange, x: Floats, factor: float) -> Floats:
        """Average until the disagreement has shrunk by this factor."""
        for _ in range(math.ceil(math.log(factor) / self._decay)):
            x = exchange(self.weights, x, 0.0)
        return x


ON_GRAPH = {"d-ng": NesterovGradient, "d-nc": NesterovConsensus}
