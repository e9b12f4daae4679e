"""Smoothers give each coordinate its own step: γ/metric. The prox is then taken in that same metric."""

from typing import Any, ClassVar

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Now, Policy, Setup, require


class Smooth(Policy):
    """No smoothing: the metric is 1. The base of the others, which square the gradient, not the direction."""

    forgets: ClassVar[bool] = False  # its metric can shrink for ever, so a constant step never settles

    def metric(self, state: Any, now: Now, direction: Floats) -> Floats | float:
        return 1.0

    def typical(self, setup: Setup) -> float:
        """About how large the metric is at first. A step that is worked out from the data is scaled by it."""
        return 1.0


class AdaGrad(Smooth):
    """√(Σ g²) + ε."""

    epsilon: float = 1e-8

    def __post_init__(self) -> None:
        require(self, "above 0", "epsilon")

    def start(self, setup: Setup) -> Floats:
        return np.zeros_like(setup.start)

    def metric(self, squares: Floats, now: Now, direction: Floats) -> Floats:
        squares += now.gradient**2
        return np.sqrt(squares) + self.epsilon

    def typical(self, setup: Setup) -> float:
        return float(np.abs(setup.gradient).max() + setup.noise / np.sqrt(setup.gradient.size)) + self.epsilon


class RMSprop(AdaGrad):
    """v = ρ·v + (1 − ρ)·g², and the metric is √v + ε. With `unbiased`, √(v/(1 − ρᵏ)) + ε, as in Adam."""

    forgets = True
    rho: float = 0.9
    unbiased: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "in [0, 1)", "rho")

    def metric(self, mean: Floats, now: Now, direction: Floats) -> Floats:
        mean[:] = self.rho * mean + (1 - self.rho) * now.gradient**2
        return np.sqrt(mean / (1 - self.rho ** (now.k + 1)) if self.unbiased else mean) + self.epsilon


class AMSGrad(AdaGrad):
    """v = ρ·v + (1 − ρ)·g² and v̂ = max(v̂, v); the metric is √v̂ + ε."""

    rho: float = 0.999

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "in [0, 1)", "rho")

    def start(self, setup: Setup) -> Floats:
        return np.zeros((2, len(setup.start)))

    def metric(self, state: Floats, now: Now, direction: Floats) -> Floats:
        mean, peak = state
        mean[:] = self.rho * mean + (1 - self.rho) * now.gradient**2
        np.maximum(peak, mean, out=peak)
        return np.sqrt(peak) + self.epsilon


class AdaDelta(Smooth):
    """√(E[g²] + ε)/√(E[Δ²] + ε), for running means E with decay ρ and Δ = d/metric."""

    forgets = True
    rho: float = 0.95
    epsilon: float = 1e-6

    def __post_init__(self) -> None:
        require(self, "in [0, 1)", "rho")
        require(self, "above 0", "epsilon")

    def start(self, setup: Setup) -> Floats:
        return np.zeros((2, len(setup.start)))

    def metric(self, state: Floats, now: Now, direction: Floats) -> Floats:
        gradients, moves = state
        gradients[:] = self.rho * gradients + (1 - self.rho) * now.gradient**2
        metric = np.sqrt((gradients + self.epsilon) / (moves + self.epsilon))
        moves[:] = self.rho * moves + (1 - self.rho) * (direction / metric) ** 2
        return metric

    def typical(self, setup: Setup) -> float:
        return setup.sampled_smoothness  # Its metric has the units of L, so that γ comes out near 1.
