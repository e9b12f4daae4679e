"""Boosts turn the latest gradients into the direction d of a step."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Now, Policy, Setup, require
from lambda_admm.scheduler.methods.gradient.policies import atomics


class Boost(Policy):
    """No boost: d = g. The base of the others."""

    remembers_workers: ClassVar[bool] = False  # it keeps a gradient for each worker's part

    @property
    def gain(self) -> float:
        """d/g when g stays the same. The penalty is weighed by it too, or the fixed point would move.

        A boost of your own need not say: its gain is then measured.
        """
        return 1.0

    def direction(self, state: Any, now: Now) -> Floats:
        return now.gradient

    def lookahead(self, state: Any, now: Now, x: Floats) -> Floats:
        """Where to take the next gradient, given the new x."""
        return x


class Momentum(Boost):
    """v = μ·v + ε·g and d = v. With `unbiased`, d = v/(1 − μᵏ), as in Adam."""

    mu: float = 0.9
    epsilon: float = 1.0
    unbiased: bool = False

    def __post_init__(self) -> None:
        require(self, "in [0, 1)", "mu")
        require(self, "above 0", "epsilon")

    @property
    def gain(self) -> float:
        return self.epsilon / (1 - self.mu)

    def start(self, setup: Setup) -> Floats:
        return np.zeros_like(setup.start)

    def direction(self, velocity: Floats, now: Now) -> Floats:
        velocity[:] = self.mu * velocity + self.epsilon * now.gradient
        return velocity / self._filled(now.k + 1)

    def _filled(self, steps: int) -> float:
        return 1 - self.mu**steps if self.unbiased else 1.0


class Nesterov(Momentum):
    """d = μ²·v_old + (1 + μ)·ε·g. With `unbiased`, the two terms are corrected as in Nadam."""

    def direction(self, velocity: Floats, now: Now) -> Floats:
        push = self.epsilon * now.gradient
        velocity[:] = self.mu * velocity + push
        return self.mu * velocity / self._filled(now.k + 2) + push / self._filled(now.k + 1)


@dataclass
class Ledger:
    """The latest gradient of each worker's part, and their sum."""

    latest: dict[int, Floats]
    total: Floats
    lock_free: bool

    def enter(self, now: Now) -> Floats:
        """Replace the reporters' entries, and return by how much that changed the sum."""
        change = np.zeros_like(self.total)
        for report in now.reports:
            change += report.gradient - self.latest.get(report.worker, 0.0)
            self.latest[report.worker] = report.gradient
        if self.lock_free:
            atomics.add(self.total, change)  # An update lost here would move the optimum for good.
        else:
            self.total += change
        return change


class Aggregated(Boost):
    """d = Σ_w (the latest gradient of worker w)."""

    remembers_workers = True

    def start(self, setup: Setup) -> Ledger:
        return Ledger({}, np.zeros_like(setup.start), setup.lock_free)

    def direction(self, ledger: Ledger, now: Now) -> Floats:
        ledger.enter(now)
        return ledger.total.copy()


class Saga(Boost):
    """d = W·(g_w − the last g_w) + Σ_w (the last g_w), over the W parts that workers hold.

    With a sampler of rows, each worker also corrects its g_w in the same way, row by row.
    """

    remembers_workers = True

    def start(self, setup: Setup) -> Ledger:
        return Ledger({}, np.zeros_like(setup.start), setup.lock_free)

    def direction(self, ledger: Ledger, now: Now) -> Floats:
        change = ledger.enter(now)
        return ledger.total + (now.setup.parts / len(now.reports) - 1) * change


class Extrapolation(Boost):
    """y⁺ = x⁺ + β_k·(x⁺ − x̃), where x̃ is the x that went with the gradient's y.

    β_k = max(0, 1 − β̂/k), and β̂ defaults to just above 3(1 + τ̄). Or give a constant `beta`.
    """

    separable = False
    beta_hat: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        require(self, "above 0", "beta_hat")
        require(self, "in [0, 1)", "beta")

    def lookahead(self, state: None, now: Now, x: Floats) -> Floats:
        beta_hat = self.beta_hat or 3.1 * (1 + now.setup.max_delay)
        beta = max(0.0, 1 - beta_hat / (now.k + 1)) if self.beta is None else self.beta
        return x + beta * (x - now.stale.x)


@dataclass
class Pace:
    t: float = 1.0


class Fista(Boost):
    """t⁺ = (1 + √(1 + 4t²))/2 and y⁺ = x⁺ + (t − 1)/t⁺·(x⁺ − x). `restart` resets t on going uphill."""

    separable = False
    needs_exact = True
    restart: bool = True

    def start(self, setup: Setup) -> Pace:
        return Pace()

    def lookahead(self, pace: Pace, now: Now, x: Floats) -> Floats:
        moved = x - now.current.x
        t = 1.0 if self.restart and (now.current.y - x) @ (now.metric * moved) > 0 else pace.t
        pace.t = (1 + (1 + 4 * t * t) ** 0.5) / 2
        return x + (t - 1) / pace.t * moved


class MeanGradient(Boost):
    """d = the mean of all gradients so far, as in dual averaging."""

    def start(self, setup: Setup) -> Floats:
        return np.zeros_like(setup.start)

    def direction(self, mean: Floats, now: Now) -> Floats:
        mean += (now.gradient - mean) / (now.k + 1)
        return mean.copy()
