"""Where a shard's columns, targets and offsets lie, so that those far from 0 can be moved there.

A shift need not be exact to be harmless, so it is found from a sample of the rows, and costs no pass.
"""

from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import Matrix
from lambda_admm.core.kernel.storage import BLOCK
from lambda_admm.core.record import Record

FAR = 10  # how many times their range numbers must be from 0 to be worth a shift
SAMPLE = 512  # rows


def sample(weights: Floats, count: int = SAMPLE) -> Ints:
    """Evenly spaced rows, of those that have weight."""
    rows = np.flatnonzero(weights)
    return rows[:: len(rows) // count + 1]


def is_far(low: Floats, high: Floats) -> np.ndarray:
    return np.abs(low) / FAR > high - low


class FarColumns(Record):
    """The columns of a matrix that are far from 0, and their range in a sample."""

    places: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, matrix: Matrix, weights: Floats) -> Self:
        affordable = 4 * BLOCK * matrix.rows // max(matrix.nnz, 1)
        rows = matrix.take_rows(sample(weights, min(SAMPLE, max(affordable, 16))))
        if not rows.rows:
            return cls(np.empty(0, np.int64), np.empty(0), np.empty(0))
        places = rows.take_rows(np.zeros(1, np.int64)).csr()[1].astype(np.int64)  # No other can be far.
        values = rows.take_columns(places).densified(slice(0, rows.rows))
        low, high = values.min(axis=0).astype(float), values.max(axis=0).astype(float)
        far = is_far(low, high)
        return cls(places[far], low[far], high[far])

    def moments(self, matrix: Matrix, weights: Floats) -> tuple[Floats, Floats]:
        """Each column's weighted sum and sum of squares; for the far ones, about their `low`."""
        sums, squares = matrix.tdot(weights), matrix.tdot_squared(weights)
        if len(self.places):
            near = matrix.take_columns(self.places).shifted(np.arange(len(self.places)), self.low)
            sums[self.places], squares[self.places] = near.tdot(weights), near.tdot_squared(weights)
        return sums, squares


class Location(Record):
    """Of one number a row, over the rows that have weight. All is 0 if none has."""

    median: float = 0.0  # of a sample
    deviation: float = 0.0  # the median distance from that
    excess: float = 0.0  # the weighted mean, less the median
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Self:
        if not len(some := values[sample(weights)]):
            return cls()
        median, counted = _middle(some), values if weights.all() else values[weights > 0]
        excess = float(weights @ (values - median) / weights.sum())
        return cls(median, _middle(np.abs(some - median)), excess, float(counted.min()), float(counted.max()))


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
