"""How the kernel expects its matrices and vectors to lie in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Floats, Ints, Mask

Values = NDArray[np.floating]

BLOCK = 1 << 18  # entries that NumPy code handles at once, so that its temporaries stay small


class Pattern(NamedTuple):
    """Where the entries of a sparse matrix are. Within a row the columns ascend strictly."""

    indptr: Ints  # int64, from 0
    indices: Ints  # of `index_type(width)`


@dataclass(frozen=True, eq=False)
class Storage:
    """Contiguous float32 or float64 values: one per entry of the pattern, or rows × width without one."""

    rows: int
    width: int
    values: Values
    pattern: Pattern | None = None

    def row_blocks(self) -> Iterator[slice]:
        """Ranges of rows that hold about `BLOCK` entries each."""
        step = max(1, BLOCK // max(1, self.values.size // max(1, self.rows)))
        return (slice(start, min(start + step, self.rows)) for start in range(0, self.rows, step))

    def entries(self, rows: slice) -> tuple[Ints, Ints, Values]:
        """Row (counted from the first of `rows`), column and value of each entry of a sparse matrix."""
        assert self.pattern is not None
        ends = self.pattern.indptr[rows.start : rows.stop + 1]
        span = slice(ends[0], ends[-1])
        return (
            np.repeat(np.arange(len(ends) - 1), np.diff(ends)),
            self.pattern.indices[span],
            self.values[span],
        )

    def row(self, i: int) -> tuple[Ints | slice, Values]:
        """The columns and values of one row."""
        if self.pattern is None:
            return slice(None), self.values[i]
        span = slice(*self.pattern.indptr[i : i + 2])
        return self.pattern.indices[span], self.values[span]

    def densified(self, rows: slice) -> Values:
        """These rows as a two-dimensional array, which may be a view."""
        if self.pattern is None:
            return self.values[rows]
        row, column, value = self.entries(rows)
        block = np.zeros((rows.stop - rows.start, self.width), self.values.dtype)
        block[row, column] = value
        return block


class SparseRows(NamedTuple):
    """Labelled sparse rows on their way to a matrix, with the data's own column indices."""

    indptr: Ints
    indices: Ints
    values: Values
    labels: Floats


@dataclass(frozen=True, eq=False)
class Net:
    """Σ l1_j·|x_j| + l2_j·x_j²/2 on lower ≤ x ≤ upper. Each field is a number or a contiguous vector."""

    l1: Floats | float
    l2: Floats | float
    lower: Floats | float
    upper: Floats | float

    def __iter__(self) -> Iterator[Floats | float]:
        return iter((self.l1, self.l2, self.lower, self.upper))


class Pairs(NamedTuple):
    """What L-BFGS works from: S = steps and Y = changes + ridge·steps, with a row for each pair."""

    steps: Values
    changes: Values
    ridge: Floats | float
    scales: Floats  # a diagonal guess at the inverse Hessian
    free: Mask


def contiguous(array: np.ndarray, dtype: type[np.number] = np.float64) -> np.ndarray:
    """The array as C can read it; a copy only if it must be."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.aligned else array.copy()


def row_offsets(lengths: Ints) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def index_type(width: int) -> type[np.integer]:
    """The narrowest type that the kernel takes for the columns 0 … width − 1."""
    return np.uint16 if width <= 1 << 16 else np.int32
