"""Anderson acceleration of a fixed-point iteration, in its type-II form."""

import numpy as np

from lambda_admm.core.arrays import Floats

RIDGE = 1e-8  # relative; it bounds the extrapolation where the residuals hardly change


class Anderson:
    """Mixes the latest outputs of a map, with the weights that make their residuals cancel best."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0
        self._outputs: Floats = np.empty(0)  # their differences, by row, as a ring
        self._residuals: Floats = np.empty(0)

    def extrapolate(self, output: Floats, residual: Floats) -> Floats | None:
        """Where to apply the map next. None until there is enough to go on."""
        last, self._last = self._last, (output, residual)
        if last is None or not self._memory:
            return None
        if not self._count:
            self._outputs, self._residuals = (np.empty((self._memory, len(v))) for v in last)
        row, self._count = self._count % self._memory, self._count + 1
        self._outputs[row], self._residuals[row] = output - last[0], residual - last[1]
        changes = self._residuals[: self._count]
        gram = changes @ changes.T
        ridge = RIDGE * (gram.trace() + residual @ residual)
        if self._count < 2 or ridge < 1e-300:
            return None
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), changes @ residual)
        return output - weights @ self._outputs[: self._count]

    def forget(self) -> None:
        self._last, self._count = None, 0
