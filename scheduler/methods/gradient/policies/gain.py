"""How many times over a boost counts the gradient. The penalty must count as often, or the optimum moves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lambda_admm.core.gradient.policy import Iterate, Now, Report, Setup
from lambda_admm.scheduler.methods.gradient.policies.boost import Boost
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised, Prox

SLOPE = 2.0**-30  # small enough to pass any clipping, and a power of two so that it divides out exactly


def gain_of(boost: Boost, prox: Prox, setup: Setup) -> Callable[[Now], float]:
    """The gain at each step: as declared, or for a user's boost that declares none, as measured."""
    kind = type(boost)
    declared = kind.gain is not Boost.gain or kind.direction.__module__ == Boost.__module__
    if declared or _only_confines(prox):
        return lambda now: boost.gain
    # A boost that is not linear in the gradient, such as its sign, has no gain to measure.
    first = Now(setup, Iterate(0, setup.start, setup.start), [], setup.gradient, 0)
    if not np.isclose(_Meter(boost, setup, SLOPE)(first), _Meter(boost, setup, SLOPE / 4)(first), 1e-9, 0):
        return lambda now: 1.0
    return _Meter(boost, setup, SLOPE)


class _Meter:
    """A second state of the boost, which is shown one gradient at one point throughout."""

    def __init__(self, boost: Boost, setup: Setup, slope: float) -> None:
        self._boost, self._slope = boost, slope
        self._setup = replace(setup, start=np.zeros_like(setup.start))
        self._state = boost.start(self._setup)

    def __call__(self, now: Now) -> float:
        x = self._setup.start
        at, gradient, parts = Iterate(now.k, x, x), np.full(len(x), self._slope), self._setup.parts
        workers = [report.worker for report in now.reports] or range(parts)
        reports = [Report(worker, at, gradient / parts, 0.0) for worker in workers]
        direction = self._boost.direction(self._state, Now(self._setup, at, reports, gradient, now.delay))
        gain = float(np.mean(direction)) / self._slope
        return gain if 0 < gain < np.inf else 1.0


def _only_confines(prox: Prox) -> bool:
    """Whether h is known to be 0 wherever it is finite, so that no weight changes it."""
    terms = vars(prox.penalty) if isinstance(prox, Penalised) and prox.separable else {}
    return bool(terms) and not (np.any(terms["l1"]) or np.any(terms["l2"]))
