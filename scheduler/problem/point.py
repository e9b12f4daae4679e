"""What one round reveals about the objective at one place."""

from dataclasses import dataclass, replace
from typing import Self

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
