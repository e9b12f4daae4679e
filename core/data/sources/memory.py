"""Rows of an array that this process already holds. Threads serve them, so they never travel."""

from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import Matrix, dense, sparse
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.data.sources.assembly import even_ranges
from lambda_admm.core.errors import InputError


class MemorySource(Source):
    """The rows [start, stop) of X, a two-dimensional array or a SciPy CSR matrix. Nothing is written to X."""

    X: Any
    y: Floats
    weights: Floats | None
    start: int
    stop: int
    offsets: Floats | None = None

    def load(self) -> Shard:
        rows = slice(self.start, self.stop)
        if isinstance(self.X, np.ndarray):
            matrix = dense(self.X[rows], borrow=True)
            columns: Ints = np.arange(matrix.width)
        else:
            matrix, columns = sparse(
                self.X.indptr[self.start : self.stop + 1], self.X.indices, self.X.data, borrow=True
            )
            if len(columns) and columns[-1] >= self.X.shape[1]:
                raise InputError(
                    f"X is damaged: it has {self.X.shape[1]:,} columns, but uses {columns[-1]:,}."
                )
        self._check_entries(matrix, columns)
        labels = np.asarray(self.y[rows], float)
        self._check("y", labels, np.isfinite(labels), "a finite number")
        offsets = None if self.offsets is None else np.asarray(self.offsets[rows], float)
        if self.weights is None:
            return Shard(matrix, columns, labels, None, offsets)
        weights = np.asarray(self.weights[rows], float)
        self._check(
            "sample_weight", weights, np.isfinite(weights) & (weights >= 0), "a finite number, 0 or more"
        )
        return Shard(matrix, columns, labels, weights, offsets)

    def _check_entries(self, matrix: Matrix, columns: Ints) -> None:
        entry = matrix.first_not_finite()
        if entry is not None:
            row, column, value = entry
            raise InputError(
                f"X[{self.start + row}, {columns[column]}] is {_name(value)}, but must be a finite number. "
                "Impute the value, or drop the row."
            )

    def _check(self, name: str, values: Floats, good: np.ndarray, expected: str) -> None:
        if not good.all():
            row = int(good.argmin())
            raise InputError(
                f"{name}[{self.start + row}] is {_name(values[row])}, but must be {expected}. "
                "Replace the value, or drop the row."
            )


def deal(
    X: Any, y: Floats, weights: Floats | None, workers: int, offsets: Floats | None = None
) -> list[MemorySource]:
    """Equal runs of rows. Nothing is copied or checked until each worker loads its own."""
    return [
        MemorySource(X, y, weights, start, stop, offsets) for start, stop in even_ranges(X.shape[0], workers)
    ]


def _name(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}".replace("inf", "infinity")
