"""Steps on one row of a linear model at a time, at a cost that follows the row and not x.

Row i is drawn with chance p_i, and coordinate j is touched with chance 1/spread_j. For each j in the row:

    x_j = prox of γ·spread_j·h_j at x_j − γ·((θ_i − α_i)·a_ij/p_i + spread_j·total_j)

θ_i is the row's slope. SAGA remembers the last one, α_i, and total = Σ α_i·a_i; for Hogwild both stay 0.
"""

import ctypes
import threading

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.gradient.problems.linear import Linear
from lambda_admm.core.kernel import native
from lambda_admm.core.objective.penalties import ElasticNetPenalty

# The columns of `cells` and `records`, as in sparse_updates.c.
X, TOTAL, SPREAD, THRESHOLD, SHRINK, LOWER, UPPER = range(7)
TARGET, WEIGHT, FACTOR, MEMORY = range(4)
LINE = 8  # numbers on a cache line

_fallback_lock = threading.Lock()


class _RowSteps(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("indptr", "indices", "values", "records", "cells")),
        *((name, ctypes.c_int64) for name in ("kind", "outputs")),
        *((name, ctypes.c_double) for name in ("delta", "gamma")),
        *((name, ctypes.c_bool) for name in ("remember", "shared")),
        ("offsets", ctypes.c_void_p),
    )


class RowSteps:
    """The rows, x and SAGA's memory, laid out for the kernel. If `shared`, threads may `take` at once."""

    def __init__(
        self, problem: Linear, penalty: ElasticNetPenalty, chances: Floats, remember: bool, shared: bool
    ) -> None:
        self.problem, self.penalty, self.remember, self.shared = problem, penalty, remember, shared
        self.outputs, self.gamma = problem.basis.outputs, 0.0
        self.indptr, self.indices, self.values = _rows_in_basis(problem)

        # An even draw from a deck, with several cards for a likely row, is far quicker than a weighted draw.
        cards = (
            np.ceil(4 * len(chances) * chances).astype(np.int64)
            if np.ptp(chances)
            else np.ones(len(chances), int)
        )
        self._deck = np.repeat(np.arange(len(cards), dtype=np.int32), cards) if cards.max() > 1 else None
        chances = cards / cards.sum()
        self.records = _aligned(problem.terms, MEMORY + self.outputs)
        self.records[:, TARGET], self.records[:, WEIGHT] = problem.loss.y, problem.weights
        self.records[:, FACTOR] = 1 / chances

        touched = np.bincount(
            self.indices, np.repeat(chances, np.diff(self.indptr)), problem.size // self.outputs
        )
        self.cells = _aligned(problem.size, LINE)
        self.cells[:, SPREAD] = np.repeat(1 / np.where(touched > 0, touched, np.inf), self.outputs)
        self.cells[:, LOWER], self.cells[:, UPPER] = penalty.lower, penalty.upper

    @property
    def x(self) -> Floats:
        return self.cells[:, X].copy()

    def begin(self, x: Floats) -> None:
        # No row moves a coordinate that none uses, so it starts where its penalty is least.
        self.cells[:, X] = np.where(self.cells[:, SPREAD] > 0, x, self.penalty.prox(x, 1e100))
        if self.remember:
            every = np.arange(self.problem.terms)
            slopes = self.records[:, MEMORY:] = self.problem.term_gradients(self.x, every)
            self.cells[:, TOTAL] = self.problem.combine(every, slopes, np.ones(len(every)))

    def set_step(self, gamma: float) -> None:
        if gamma != self.gamma:
            self.gamma, steps = gamma, gamma * self.cells[:, SPREAD]
            self.cells[:, THRESHOLD] = steps * self.penalty.l1
            self.cells[:, SHRINK] = 1 / (1 + steps * self.penalty.l2)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        if self._deck is None:
            return rng.integers(self.problem.terms, size=count)
        return self._deck.take(rng.integers(len(self._deck), size=count)).astype(np.int64)

    def take(self, rows: Ints) -> None:
        """One step for each of these rows, which must come from `draw`."""
        fused = native.library and native.fuse(self.problem.loss.loss)
        if not (native.library and fused):
            for row in rows:
                with _fallback_lock:
                    self._fallback_step(row)
            return
        arrays = (self.indptr, self.indices, self.values, self.records, self.cells)
        loss, offsets = fused.description, self.problem.loss.offsets
        steps = _RowSteps(
            *(array.ctypes.data for array in arrays),
            loss.kind,
            loss.outputs,
            loss.delta,
            self.gamma,
            self.remember,
            self.shared,
            None if offsets is None else offsets.ctypes.data,
        )
        slopes = np.empty(self.outputs)
        native.library.la_row_steps(ctypes.byref(steps), rows.ctypes.data, len(rows), slopes.ctypes.data)

    def _fallback_step(self, row: int) -> None:
        entries, record = slice(*self.indptr[row : row + 2]), self.records[row]
        all_cells = self.cells.reshape(-1, self.outputs, LINE)
        a, cells = self.values[entries, None], all_cells[self.indices[entries]]
        offsets = self.problem.loss.offsets
        margins = (a * cells[..., X]).sum(axis=0) + (0.0 if offsets is None else offsets[row])
        slopes = self.problem.loss.loss.slope(
            margins[None] if self.outputs > 1 else margins, record[[TARGET]]
        )
        change = (record[WEIGHT] * slopes.ravel() if record[WEIGHT] else 0.0) - record[MEMORY:]
        v = cells[..., X] - self.gamma * (
            record[FACTOR] * change * a + cells[..., SPREAD] * cells[..., TOTAL]
        )
        v -= np.clip(v, -cells[..., THRESHOLD], cells[..., THRESHOLD])
        cells[..., X] = np.clip(v * cells[..., SHRINK], cells[..., LOWER], cells[..., UPPER])
        if self.remember:
            record[MEMORY:] += change
            cells[..., TOTAL] += change * a
        all_cells[self.indices[entries]] = cells


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that begin on a cache line."""
    room = np.zeros(rows * columns + LINE)
    skip = -room.ctypes.data // room.itemsize % LINE
    return room[skip : skip + rows * columns].reshape(rows, columns)


def _rows_in_basis(problem: Linear) -> tuple[Ints, Ints, Floats]:
    """CSR of the scaled features. Each row ends with the shifted ones and the intercept, held densely."""
    matrix, basis = problem.loss.matrix, problem.basis
    shifted = np.flatnonzero(basis.shift)
    plain = np.flatnonzero(basis.shift == 0)
    indptr, indices, values = matrix.take_columns(plain).csr()
    indices, values = plain.astype(np.int32)[indices], values * basis.scale[plain][indices]
    tail = np.append(shifted, np.arange(matrix.width, matrix.width + basis.intercept))
    if not len(tail):
        return indptr, indices, values
    block = np.ones((matrix.rows, len(tail)))
    dense = matrix.take_columns(shifted).densified(slice(0, matrix.rows))
    block[:, : len(shifted)] = (dense - basis.shift[shifted]) * basis.scale[shifted]
    places = np.repeat(indptr[1:], len(tail))
    return (
        indptr + len(tail) * np.arange(matrix.rows + 1),
        np.insert(indices, places, np.tile(tail, matrix.rows)),
        np.insert(values, places, block.ravel()),
    )
