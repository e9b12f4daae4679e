"""What a gradient method asks of a loss. Only `evaluate` and `part` have no default."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from lambda_admm.core.arrays import Floats, Ints

Operator = Callable[[Floats], Floats]

POWER_STEPS = 30


class SmoothLoss(ABC):
    """f = Σ f_n over `terms` terms, on vectors of `size` numbers. Threads may share one."""

    size: int
    terms: int

    @abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """f(x) and ∇f(x)."""

    @abstractmethod
    def part(self, terms: Ints) -> "SmoothLoss":
        """The sum of these terms alone."""

    def deal(self, parts: int) -> Sequence["SmoothLoss"]:
        """Even runs of the terms. Some are empty if there are too few."""
        if parts == 1:
            return [self]
        return [self.part(terms) for terms in np.array_split(np.arange(self.terms), parts)]

    def term_gradients(self, x: Floats, terms: Ints) -> Floats:
        """∇f_n(x) for each of these terms, in whatever form `combine` reads."""
        return np.array([self.part(terms[n : n + 1]).evaluate(x)[1] for n in range(len(terms))])

    def combine(self, terms: Ints, gradients: Floats, factors: Floats) -> Floats:
        """Σ factor_n·∇f_n, from `term_gradients` or differences of them."""
        return factors @ gradients

    def partial(self, x: Floats, terms: Ints, factors: Floats) -> Floats:
        """Σ factor_n·∇f_n(x) over these terms."""
        return self.combine(terms, self.term_gradients(x, terms), factors)

    def curvature(self, x: Floats) -> Operator:
        """Multiplication by a bound on the Hessian, or where none is known by the Hessian at x."""
        gradient, step = self.evaluate(x)[1], 1e-6 * (1 + float(np.linalg.norm(x)))
        return lambda v: (self.evaluate(x + step * v)[1] - gradient) / step

    def smoothness(self, x: Floats, span: slice = slice(None)) -> float:
        """L, or l_b for a span of coordinates, by the power method."""
        bend, v, largest = self.curvature(x), np.zeros(self.size), 0.0
        v[span] = 1 + np.random.default_rng(0).standard_normal(self.size)[span]
        for step in range(POWER_STEPS if v.any() else 0):
            v[span] = bend(v / np.linalg.norm(v))[span]
            last, largest = largest, float(np.linalg.norm(v))
            if not 0 < largest < np.inf or (step >= 5 and largest < 1.005 * last):
                break
        return 1.05 * largest  # The power method approaches from below.

    def term_smoothness(self, x: Floats) -> Floats:
        """Each L_n."""
        return np.array([self.part(np.array([n])).smoothness(x) for n in range(self.terms)])

    def convexity(self) -> float:
        """μ, or 0 where none is known."""
        return 0.0
