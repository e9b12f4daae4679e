"""FISTA, as the textbook method runs it and as the scaled one does."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.tasks.inner import Smooth, Subproblem

GRADIENT_TOLERANCE = 1e-2
DECREASE_TOLERANCE = 1e-12
STEP_LIMIT = 1000  # Unscaled data can defeat both tolerances, and a round must end.


@dataclass
class BacktrackingFista:
    """Beck and Teboulle's method. The estimate of the Lipschitz constant is kept between solves."""

    lipschitz: float = 1.0

    def minimise(self, objective: Smooth, x: Floats, least_steps: int, hurried: Callable[[], bool]) -> Floats:
        """Take at least `least_steps`, and go on until the gradient or the relative decrease is small."""
        self.lipschitz /= 2  # Curvature falls as the fit improves, and backtracking only ever raises this.
        value, gradient = objective(x)
        ahead, ahead_value, t = x, value, 1.0
        for step in range(1, max(STEP_LIMIT, least_steps) + 1):
            new, new_value, new_gradient = self._backtrack(objective, ahead, ahead_value, gradient)
            flat = np.linalg.norm(new_gradient) <= GRADIENT_TOLERANCE
            stuck = abs(value - new_value) <= DECREASE_TOLERANCE * abs(value)
            if (step >= least_steps and (flat or stuck)) or hurried():
                break
            momentum, t = _momentum(t)
            ahead = new + momentum * (new - x)
            ahead_value, gradient = objective(ahead) if momentum else (new_value, new_gradient)
            if not math.isfinite(ahead_value):
                ahead, ahead_value, gradient, t = new, new_value, new_gradient, 1.0
            x, value = new, new_value
        return new

    def _backtrack(
        self, objective: Smooth, x: Floats, value: float, gradient: Floats
    ) -> tuple[Floats, float, Floats]:
        rounding = 1e-14 * abs(value)
        while math.isfinite(self.lipschitz):
            new = x - gradient / self.lipschitz
            new_value, new_gradient = objective(new)
            if new_value <= value - gradient @ gradient / (2 * self.lipschitz) + rounding:
                return new, new_value, new_gradient
            self.lipschitz *= 2
        raise FloatingPointError("No step lowers the local objective: its gradient is not finite.")


@dataclass
class ScaledFista:
    """FISTA in a diagonal metric, with one pass a step: gradients alone reveal the curvature."""

    lipschitz: float = 1.0  # relative to the metric

    def minimise(self, problem: Subproblem) -> Floats:
        x, (value, gradient), metric = problem.start, problem.at_start, problem.metric
        ahead, t = x, 1.0
        for _ in range(problem.passes):
            if problem.solved(gradient):
                break
            momentum, t = _momentum(t)
            new = ahead - gradient / (self.lipschitz * metric)
            trial = new + momentum * (new - x)
            trial_value, trial_gradient = problem.objective(trial)
            move = trial - ahead
            seen = 4 * self.lipschitz
            if math.isfinite(trial_value):
                seen = float((trial_gradient - gradient) @ move) / max(float(metric @ move**2), math.ulp(0))
            if trial_value <= value:
                x, ahead, value, gradient = new, trial, trial_value, trial_gradient
                self.lipschitz = max(1.0, seen, 0.8 * self.lipschitz)
            else:  # Overshot: drop the momentum and shorten the step.
                x, t = ahead, 1.0
                self.lipschitz = min(max(seen, 2 * self.lipschitz), 1e3 * self.lipschitz, 1e12)
        return ahead - gradient / (self.lipschitz * metric)


def _momentum(t: float) -> tuple[float, float]:
    following = (1 + math.sqrt(1 + 4 * t * t)) / 2
    return (t - 1) / following, following
