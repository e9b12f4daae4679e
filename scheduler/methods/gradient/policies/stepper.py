"""One step of a method, on all of x or on one server's share of it."""

from collections.abc import Callable, Sequence

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Iterate, Now, Report, Setup
from lambda_admm.scheduler.methods.gradient.policies.boost import Boost
from lambda_admm.scheduler.methods.gradient.policies.gain import gain_of
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.methods.gradient.policies.prox import Prox


class Stepper:
    """Holds the state of a method's policies. `factor` scales a step that was worked out from the data."""

    def __init__(self, method: Method, prox: Prox, setup: Setup, loss: Callable[[Floats], float]) -> None:
        self.method, self.prox, self.setup, self.loss = method, prox, setup, loss
        self.boost_state = method.boost.start(setup)
        self.smooth_state = method.smooth.start(setup)
        self.step_state = method.step.start(setup)
        self.factor = 1.0
        self._gain = gain_of(method.boost, prox, setup)
        self._unit = method.smooth.typical(setup) if method.step.derived else 1.0

    def step(self, current: Iterate, reports: Sequence[Report], delay: int) -> Iterate:
        now, descend = self.plan(current, reports, delay)
        x = self.method.anchor.blend(now, descend(self.method.anchor.origin(now)))
        return Iterate(current.k + 1, x, self.method.boost.lookahead(self.boost_state, now, x))

    def plan(
        self, current: Iterate, reports: Sequence[Report], delay: int
    ) -> tuple[Now, Callable[[Floats], Floats]]:
        """Boost, smooth and choose γ. What is left is the prox step, as a function of where it starts."""
        boost, smooth, step = self.method.boost, self.method.smooth, self.method.step
        gradient, coverage = self._combine(reports)
        now = Now(self.setup, current, reports, gradient, delay)
        direction = boost.direction(self.boost_state, now)
        if boost.remembers_workers:
            now.gradient = direction
        now.metric = smooth.metric(self.smooth_state, now, direction)

        # x − γ·d/metric, with the penalty weighed as heavily as the loss is in d.
        weight = self._gain(now) * coverage
        slope = direction / np.where(weight > 0, weight, 1.0)

        def descend(origin: Floats, gamma: float) -> Floats:
            return self.prox.descend(origin, slope, gamma * weight / now.metric) if gamma else origin

        now.loss, now.penalty = self.loss, self.prox.value
        now.trial = lambda gamma: descend(self.method.anchor.origin(now), gamma)
        gamma = step.size(self.step_state, now) * self._unit * self.factor
        return now, lambda origin: descend(origin, gamma)

    def _combine(self, reports: Sequence[Report]) -> tuple[Floats, Floats | float]:
        """The unbiased estimate of ∇f, and how many times over it counts each coordinate."""
        share = self.setup.parts / len(reports)
        if reports[0].block is None:
            return share * sum((report.gradient for report in reports[1:]), reports[0].gradient), 1.0
        gradient, coverage = np.zeros((2, len(self.setup.start)))
        for report in reports:
            assert report.block is not None
            gradient += share * report.block.weight * report.gradient
            coverage[report.block.span] += report.block.weight / len(reports)
        # A boost carries earlier blocks along, so then every coordinate moves.
        return gradient, coverage if type(self.method.boost) is Boost else 1.0
