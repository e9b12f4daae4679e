"""A weighted distribution in a bounded number of points, and the ranking metrics of two of them.

Neighbouring values are pooled at their mean, by rank and not by size, so narrow ranges and heavy tails cost
no accuracy. As in Dunning's t-digest the pools shrink towards the top, where precision is decided.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.record import Record

FINEST = 1e-7  # The highest values are told apart down to about this share of the weight.


class Sketch(Record):
    """It is exact while there are at most `points` distinct values. A value with much weight stays exact."""

    values: Floats  # descending
    weights: Floats
    sums: Floats  # weighted sums of other quantities of the rows: one line for each quantity
    points: int
    slack: float = 0.0  # The weight above any threshold is off by at most this.

    def __post_init__(self) -> None:
        if not (self.values.ndim == 1 and self.values.shape == self.weights.shape == self.sums.shape[1:]):
            raise ProtocolError("The arrays of a sketch differ in length.")

    @classmethod
    def of(cls, values: Floats, weights: Floats, points: int, *quantities: Floats) -> Self:
        """Every weight must be above 0."""
        sums = np.reshape(quantities, (len(quantities), len(values))) * weights
        return cls._pooled(values, weights, sums, points, 0.0)

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        values, weights, sums = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("values", "weights", "sums")
        )
        return cls._pooled(values, weights, sums, parts[0].points, sum(part.slack for part in parts))

    @classmethod
    def _pooled(cls, values: Floats, weights: Floats, sums: Floats, points: int, slack: float) -> Self:
        if not len(values):
            return cls(values, weights, sums, points)
        order = np.argsort(-values)
        values = values[order]
        first = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        values = values[first]
        weights, sums = (np.add.reduceat(array[..., order], first, axis=-1) for array in (weights, sums))
        if len(values) <= points:
            return cls(values, weights, sums, points, slack)
        # A pool is one step of a scale that is half even and half logarithmic in the rank.
        rank = np.append(0, np.cumsum(weights)) / weights.sum()
        scale = (rank + np.log1p(rank / FINEST) / np.log1p(1 / FINEST)) * (points / 2)
        step, heavy = np.floor(scale[:-1]), np.diff(scale) >= 1
        first = np.flatnonzero(np.append(True, (step[1:] != step[:-1]) | heavy[1:]))
        sizes, pooled = np.diff(first, append=len(values)), np.add.reduceat(weights, first)
        # Measured from its first value, the mean of a pool of one is that very value.
        below = np.add.reduceat(weights * (values - values[first].repeat(sizes)), first) / pooled
        slack += float(pooled[sizes > 1].max(initial=0))
        return cls(values[first] + below, pooled, np.add.reduceat(sums, first, axis=-1), points, slack)

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def above(self, thresholds: Floats, inclusive: bool) -> Floats:
        """The weight of the values above each threshold."""
        places = np.searchsorted(-self.values, -thresholds, "right" if inclusive else "left")
        return np.append(0, np.cumsum(self.weights))[places]


def ranking(positives: Sketch, negatives: Sketch) -> tuple[float, float, float]:
    """The area under the ROC curve, a bound on its error, and the average precision."""
    scores, shares = positives.values, positives.weights / positives.weight
    ahead, level = negatives.above(scores, False), negatives.above(scores, True)
    found = np.cumsum(positives.weights)
    return (
        float(np.clip(1 - shares @ (ahead + level) / (2 * negatives.weight), 0, 1)),
        positives.slack / positives.weight + negatives.slack / negatives.weight,
        min(float(shares @ (found / (found + level))), 1.0),
    )
