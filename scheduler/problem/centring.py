"""The variables w and b + mean·w, in which the columns are centred although the data is not touched.

Columns far from 0 all move the margins as the intercept does. Centring removes that coupling, so that a
diagonal is a good guess at the Hessian again. The penalty does not see the change, as it leaves b alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints

LEAST_VARIANCE = 1e-4  # as a share of a column's mean square; a constant column has none


@dataclass(frozen=True)
class Centring:
    means: Floats | None  # by feature and output, and 0 for the intercept; None if there is no intercept
    variance: Floats | float = 1.0  # the share of each Hessian diagonal entry that centring leaves

    @classmethod
    def of(cls, means: Floats, metric: Floats, outputs: int) -> Self:
        means, metric = means.reshape(-1, outputs), metric.reshape(-1, outputs)
        return cls(means, np.maximum(1 - means**2 * metric[-1] / metric, LEAST_VARIANCE).ravel())

    def restrict(self, features: Ints, coordinates: Ints) -> Self:
        if self.means is None:
            return self
        return type(self)(self.means[features], np.take(self.variance, coordinates))

    def gradient(self, gradient: Floats) -> Floats:
        if self.means is None:
            return gradient
        if self.means.shape[1] == 1:
            return kernel.vectors.mix(1.0, gradient, -gradient[-1], self.means.ravel())
        centred = (self.means * -gradient[-self.means.shape[1] :]).ravel()
        centred += gradient
        return centred

    def shift(self, x: Floats) -> Floats:
        """What the coefficients add to each centred intercept."""
        # The classes share their means.
        return np.empty(0) if self.means is None else self._by_feature @ x.reshape(self.means.shape)

    def transform(self, hessian: Floats, coordinates: Ints) -> None:
        """Take a block of one output's coordinates, which end with the intercept, to these variables."""
        if self.means is not None:
            means = self.means.ravel()[coordinates]
            pull = hessian[-1] - hessian[-1, -1] * means / 2
            hessian -= np.column_stack([means, pull]) @ np.array([pull, means])

    @cached_property
    def _by_feature(self) -> Floats:
        assert self.means is not None
        return np.ascontiguousarray(self.means[:, 0])
