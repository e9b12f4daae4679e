"""What the shards' targets and offsets say about the model that has only an intercept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.location import FAR, Location
from lambda_admm.core.objective.losses import Loss
from lambda_admm.core.tasks.statistics import Description


@dataclass(frozen=True)
class Targets:
    shift: float  # a constant that is best taken out of the intercept
    intercept: Floats  # about the best one, less that shift
    bracket: float  # the best is closer than this
    plain: bool  # the intercept is the link of the targets' mean
    location: Location  # of a regression's targets

    @classmethod
    def of(cls, shards: Sequence[Description], loss: Loss, mean: Floats) -> Self:
        shards = [part for part in shards if part.weight]
        weights = np.array([part.weight for part in shards])
        labels = _merge([part.labels for part in shards], weights)
        offsets = [part.offsets or Location() for part in shards]
        plain, bracket = all(part.offsets is None for part in shards), loss.bracket(labels.high - labels.low)
        if loss.of_residual:
            shift = labels.median if abs(labels.median) > 5 * FAR * labels.deviation else 0.0
            # Outliers can carry the mean anywhere, but not the optimum of a loss whose slope is bounded.
            robust = loss.max_slope is not None and abs(labels.excess) > FAR * max(
                labels.deviation, loss.max_slope
            )
            level = labels.median - shift + (0.0 if robust else labels.excess)
            return cls(shift, loss.link(np.array([level])), bracket, plain and not robust, labels)
        if loss.logarithmic and labels.low > 0:  # Tangents from afar would swamp a tiny deviance.
            bracket = min(bracket, labels.high / labels.low - 1 + 1e-12)
        offset = _merge(offsets, weights)
        centre = offset.median
        if loss.logarithmic and not plain:  # For Poisson's loss this is exact.
            logs = np.array([part.log_exposure for part in shards])
            centre = float(np.logaddexp.reduce(logs + np.log(weights / weights.sum())))
        with np.errstate(divide="ignore"):
            intercept = loss.link(mean)
        return cls(
            -centre, intercept, bracket + max(offset.high - centre, centre - offset.low), plain, labels
        )


def _merge(parts: Sequence[Location], weights: Floats) -> Location:
    def middle(values: Floats) -> float:
        order = values.argsort()
        reached = weights[order].cumsum()
        return float(values[order[reached.searchsorted(reached[-1] / 2)]])

    medians, deviations, excesses, lows, highs = np.array([list(vars(part).values()) for part in parts]).T
    median = middle(medians)
    deviation = middle(deviations + np.abs(medians - median))
    excess = float(weights @ (medians - median + excesses) / weights.sum())
    return Location(median, deviation, excess, float(lows.min()), float(highs.max()))
