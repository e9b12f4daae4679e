"""What the Newton phase has learnt about the loss's curvature. None of it depends on the penalty."""

from collections import deque

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.scheduler.problem.curvature import HessianBlock

PAIRS = 12


class Memory:
    def __init__(self, diagonal: Floats) -> None:
        self.block: HessianBlock | None = None
        self.diagonal = diagonal.copy()
        self.steps = 0  # of L-BFGS
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=PAIRS)
        self._coordinates: Ints | slice = slice(None)

    def pairs(self, coordinates: Ints | slice) -> deque[tuple[Floats, Floats]]:
        """The latest steps and their changes of gradient, on these coordinates. The caller adds to them."""

        def moved(vector: Floats) -> Floats:
            whole[self._coordinates] = vector
            return whole[coordinates].copy()

        if not (isinstance(coordinates, slice) and isinstance(self._coordinates, slice)):
            whole = np.zeros(len(self.diagonal))
            self._pairs = deque(((moved(s), moved(y)) for s, y in self._pairs), maxlen=PAIRS)
            self._coordinates = coordinates
        return self._pairs
