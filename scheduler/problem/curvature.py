"""Blocks of the loss's Hessian, and what one says about the distance to the optimum."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.scheduler.problem.space import Space
from lambda_admm.scheduler.problem.totals import Placement

RESOLVED = 1e-14  # an eigenvalue below this share of the largest is lost in the Hessian's rounding


@dataclass(frozen=True)
class HessianBlock:
    coordinates: Ints
    hessian: Floats

    @classmethod
    def unpack(cls, coordinates: Ints, triangle: Floats, metric: Floats) -> Self:
        hessian, lower = np.empty((len(coordinates),) * 2), np.tri(len(coordinates), dtype=bool)
        hessian[lower] = hessian.T[lower] = triangle
        hessian[np.diag_indices_from(hessian)] += 1e-15 * metric[coordinates]
        return cls(coordinates, hessian)

    def on(self, coordinates: Ints) -> Floats:
        """The part of the block on some of its coordinates."""
        places = np.searchsorted(self.coordinates, coordinates)
        return self.hessian[np.ix_(places, places)]

    def learn(self, step: Floats, change: Floats) -> None:
        """The BFGS update, from a step within the block and the change of gradient that it caused."""
        s, y = step[self.coordinates], change[self.coordinates]
        expected = self.hessian @ s
        if 0 < 0.5 * (s @ expected) < s @ y < 2 * (s @ expected):  # Anything else is rounding, or a kink.
            self.hessian[:] += np.outer(y, y) / (s @ y) - np.outer(expected, expected) / (s @ expected)


def triangle(space: Space, features: Ints) -> Placement:
    """Where each shard's part of a block's lower triangle lies in the whole one."""
    side = len(features) * space.outputs

    def positions(shard: int) -> Ints | None:
        ranks = space.overlap(shard, features)[1]
        if ranks is None:
            return None
        rows = space.coordinates(ranks)
        return np.add.outer(rows * (rows + 1) // 2, rows)[np.tri(len(rows), dtype=bool)]

    return Placement(side * (side + 1) // 2, positions)


def newton_step(hessian: Floats, slope: Floats, noise: Floats) -> Floats | None:
    """−hessian⁻¹·slope, where each entry of the slope may be off by its `noise`.

    Along a direction without curvature, equal columns leave no slope. Columns that are only nearly equal
    leave some, and then the optimum could be any distance away: the answer is None.
    """
    unit = 1 / np.sqrt(hessian.diagonal())
    curvatures, directions = np.linalg.eigh(hessian * np.outer(unit, unit))
    along = (unit * slope) @ directions
    flat = curvatures <= RESOLVED * curvatures.max(initial=0)
    step = directions[:, ~flat] @ (along[~flat] / curvatures[~flat])
    # The flat directions are themselves off by rounding, and so pick up some of the other slopes.
    allowed = (unit * noise) @ np.abs(directions[:, flat]) + RESOLVED * np.linalg.norm(step)
    return None if np.any(np.abs(along[flat]) > allowed) else -unit * step
