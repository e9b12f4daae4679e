"""What the Newton phase has learnt about the loss's curvature. None of it depends on the penalty."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.scheduler.methods.newton.history import History
from lambda_admm.scheduler.problem.curvature import HessianBlock
from lambda_admm.scheduler.problem.problem import Problem
from lambda_admm.scheduler.problem.subspace import Repeats

PAIRS = 12
# From so many coordinates on, reading the history is much of a step.
SINGLE, LONG = 2**13, 2**17  # It is then kept in single precision, and then also half as long.


class Memory:
    def __init__(self, problem: Problem, diagonal: Floats | None = None) -> None:
        self.block: HessianBlock | None = None
        self.diagonal = (problem.metric if diagonal is None else diagonal).copy()
        self.sketch: list[HessianBlock] = []  # on the coordinates of `history`
        self.steps = 0  # of L-BFGS
        self.dear = False  # the block took the work of many rounds to build
        self.slow_steps = 0  # since they first proved slow
        self.next_sketch = 0  # the step from which one is due
        self.repeats: Repeats | None = None
        self.merged: Memory | None = None  # of the problem in which those are merged
        size = problem.space.size
        single = size >= SINGLE and problem.fits_single_precision
        self.history = History.empty(
            PAIRS // 2 if size >= LONG else PAIRS, size, np.float32 if single else np.float64
        )
        self._coordinates: Ints | None = None

    def move_to(self, coordinates: Ints | None) -> None:
        """Let the history and the sketch be of these coordinates alone. None stands for all."""
        if coordinates is None and self._coordinates is None:
            return
        everything = np.arange(len(self.diagonal))
        old, new = (everything if given is None else given for given in (self._coordinates, coordinates))
        place = np.full(len(everything), -1)
        place[new] = everything[: len(new)]
        place = place[old]
        kept = np.flatnonzero(place >= 0)
        self.history, self._coordinates = self.history.moved(len(new), kept, place[kept]), coordinates
        staying = (block.coordinates[place[block.coordinates] >= 0] for block in self.sketch)
        self.sketch = [
            HessianBlock.dense(place[own], block.on(own))
            for block, own in zip(self.sketch, staying, strict=True)
        ]
