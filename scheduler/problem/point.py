"""What one round reveals about the objective at one place."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Point:
    x: Floats
    loss: float  # infinite if it overflowed; the other fields then mean nothing
    gradient: Floats  # of the loss
    objective: float

    def restrict(self, coordinates: Ints) -> Self:
        """The same point, seen on coordinates outside which it is 0."""
        return replace(self, x=self.x[coordinates], gradient=self.gradient[coordinates])

    def widen(self, coordinates: Ints, size: int) -> Self:
        """The reverse of `restrict`. The gradient elsewhere is not known, so it is NaN."""
        x, gradient = np.zeros(size), np.full(size, np.nan)
        x[coordinates], gradient[coordinates] = self.x, self.gradient
        return replace(self, x=x, gradient=gradient)
