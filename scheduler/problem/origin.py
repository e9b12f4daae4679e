"""Shifts that bring far columns, targets and offsets near 0 on the workers. The intercept absorbs them.

A timestamp's spread can be a billionth of its mean. Sums of products with it then lose the digits that
matter, which no later algebra brings back. So the workers subtract a constant first, which is exact, and
the scheduler works with b′ = b + shifts·w − margin in place of the intercept b.
"""

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.location import is_far
from lambda_admm.scheduler.problem.space import Space
from lambda_admm.scheduler.problem.statistics import Statistics


@dataclass(frozen=True)
class Origin:
    outputs: int
    features: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # their places in the space
    shifts: Floats = field(default_factory=lambda: np.empty(0))
    margin: float = 0.0

    @classmethod
    def of(cls, stats: Statistics, space: Space) -> Self:
        """Shift the columns that every shard holds, and that are far from 0 in the same place in all."""
        shards = [(stats.columns(w), part) for w, part in enumerate(stats.shards) if part.rows]
        named = [own[part.far.places] if part.weight else own for own, part in shards]
        columns = reduce(np.intersect1d, named)
        ranges = [
            (np.searchsorted(own, columns), part.far)
            for own, (_, part) in zip(named, shards, strict=True)
            if part.weight
        ]
        low = np.min([far.low[at] for at, far in ranges], axis=0)
        high = np.max([far.high[at] for at, far in ranges], axis=0)
        # An indicator that is nearly always 1 is not worth a copy of the shard.
        far = is_far(low, high) & ((low != 1) | (high != 1))
        middle = low + (high - low) / 2
        with np.errstate(over="ignore"):  # Columns that are stored as float32 then stay so.
            single = middle.astype(np.float32)
        shifts = np.where((low <= single) & (single <= high), single, middle)
        return cls(
            space.outputs, np.searchsorted(space.columns, columns[far]), shifts[far], stats.targets.shift
        )

    def __bool__(self) -> bool:
        return bool(len(self.features) or self.margin)

    def to_user(self, x: Floats) -> Floats:
        return self._moved(x, -1)[0]

    def from_user(self, x: Floats) -> Floats:
        return self._moved(x, 1)[0]

    def gradient_to_user(self, gradient: Floats) -> Floats:
        if not len(self.features):
            return gradient
        table = gradient.reshape(-1, self.outputs).copy()
        table[self.features] += np.outer(self.shifts, table[-1])
        return table.ravel()

    def rounding(self, x: Floats) -> float:
        """How far `to_user` moves the margins, because the user's intercept is one float."""
        return self._moved(x, -1)[1]

    def _moved(self, x: Floats, sign: int) -> tuple[Floats, float]:
        """x with sign·(shifts·w − margin) added to its intercept, and the error of rounding that once."""
        if not self:
            return x, 0.0
        table, error = x.reshape(-1, self.outputs).copy(), 0.0
        for output in table.T:
            products = [s * w for s in _halves(sign * self.shifts) for w in _halves(output[self.features])]
            terms = [output[-1], -sign * self.margin, *np.concatenate(products).tolist()]
            output[-1] = math.fsum(terms)
            error = max(error, abs(math.fsum([*terms, -output[-1]])))
        return table.ravel(), error


def _halves(v: Floats) -> tuple[Floats, Floats]:
    """Veltkamp's split into two numbers of 26 bits, whose products are exact."""
    scaled = v * (2**27 + 1)
    high = scaled - (scaled - v)
    return high, v - high
