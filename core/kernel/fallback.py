"""The kernel in NumPy alone: the specification of the C library, its test oracle and its stand-in."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.kernel.libsvm_grammar import parse_libsvm as parse_libsvm
from lambda_admm.core.kernel.storage import Pattern, Storage, Values, index_type, row_offsets
from lambda_admm.core.objective.losses import Loss


def fuse(loss: Loss) -> None:
    """A compiled form of the loss, where there is one. The fallback leaves every loss to its own methods."""


def dot(a: Storage, x: Floats) -> Floats:
    """A·x, for x of shape (width, K)."""
    out = np.empty((a.rows, x.shape[1]))
    for rows in a.row_blocks():
        if a.pattern is None:
            out[rows] = a.values[rows] @ x
            continue
        row, column, value = a.entries(rows)
        for k in range(x.shape[1]):
            out[rows, k] = np.bincount(row, value * x[column, k], rows.stop - rows.start)
    return out


def tdot(a: Storage, v: Floats, squared: bool) -> Floats:
    """Aᵀ·v, for v of shape (rows, K); with each entry of A squared if asked."""
    out = np.zeros((a.width, v.shape[1]))
    for rows in a.row_blocks():
        if a.pattern is None:
            block = a.values[rows]
            out += (np.square(block, dtype=float) if squared else block).T @ v[rows]
            continue
        row, column, value = a.entries(rows)
        value = np.square(value, dtype=float) if squared else value
        for k in range(v.shape[1]):
            np.add.at(out[:, k], column, value * v[rows, k][row])
    return out


def sparse_gram(a: Storage, weights: Floats) -> Floats:
    """Aᵀ·diag(weights)·A as a dense array, for a sparse A."""
    upper = np.zeros(a.width * a.width)
    for rows in a.row_blocks():
        row, column, value = a.entries(rows)
        scaled, offset = value * weights[rows][row], column.astype(np.int64) * a.width
        row = np.append(row, -1)
        left = right = np.arange(len(value))
        while len(left):  # Pair each entry with itself, then with the next in its row, and so on.
            np.add.at(upper, offset[left] + column[right], scaled[left] * value[right])
            more = row[right + 1] == row[left]
            left, right = left[more], right[more] + 1
    square = upper.reshape(a.width, a.width)
    return square + np.triu(square, 1).T


def scale_rows(a: Storage, rows: Ints, columns: Ints, scales: Floats, out: Values) -> None:
    """Fill `out` with these rows and columns of a dense A, scaled, and then with the scales."""
    with np.errstate(over="ignore"):
        out[:, : len(columns)] = a.values[np.ix_(rows, columns)] * scales[:, None]
        out[:, len(columns) :] = scales[:, None]


def scale_sparse_rows(a: Storage, rows: Ints, scales: Floats, ones: bool) -> Storage:
    """These ascending rows of a sparse A, with a last column of ones if asked, each times its scale."""
    row, column, value = a.entries(slice(0, a.rows))
    kept, extra = np.isin(row, rows), np.arange(len(rows) * ones)
    row = np.append(np.searchsorted(rows, row[kept]), extra)
    column, value = (
        np.append(column[kept], np.full_like(extra, a.width)),
        np.append(value[kept], extra * 0.0 + 1),
    )
    return _by_rows(len(rows), a.width + ones, row, column, value * scales[row])


def count_entries(a: Storage) -> Ints:
    """In each column of a sparse A."""
    assert a.pattern is not None
    return np.bincount(a.pattern.indices, minlength=a.width)


def transpose(a: Storage) -> Storage:
    """Of a sparse A."""
    row, column, value = a.entries(slice(0, a.rows))
    return _by_rows(a.width, a.rows, column, row, value)


def multiply(a: Storage, b: Storage, lower: bool, room: int) -> Storage | None:
    """The product of two sparse matrices, or its lower triangle; None if that has over `room` entries."""
    columns, values, lengths = [np.empty(0, np.int64)], [np.empty(0)], np.zeros(a.rows, np.int64)
    assert b.pattern is not None
    for i in range(a.rows):
        rows, factors = a.row(i)
        starts = b.pattern.indptr[:-1][rows]
        counts = b.pattern.indptr[1:][rows] - starts
        entries = np.repeat(starts - row_offsets(counts)[:-1], counts) + np.arange(counts.sum())
        column, terms = (
            b.pattern.indices[entries],
            np.repeat(factors.astype(float), counts) * b.values[entries],
        )
        columns.append(np.unique(column[column <= i] if lower else column))
        values.append(np.bincount(column, terms)[columns[-1]].astype(float))
        lengths[i] = len(columns[-1])
        if (room := room - int(lengths[i])) < 0:
            return None
    pattern = Pattern(row_offsets(lengths), np.concatenate(columns).astype(index_type(b.width)))
    return Storage(a.rows, b.width, np.concatenate(values), pattern)


def take_columns(a: Storage, columns: Ints) -> Storage:
    """The sub-matrix of these ascending columns."""
    if a.pattern is None:
        return Storage(a.rows, len(columns), a.values.take(columns, axis=1))
    wanted = np.zeros(a.width, bool)
    wanted[columns] = True
    kept = np.flatnonzero(wanted[a.pattern.indices])
    indices = (np.cumsum(wanted) - 1)[a.pattern.indices[kept]].astype(index_type(len(columns)))
    pattern = Pattern(np.searchsorted(kept, a.pattern.indptr).astype(np.int64), indices)
    return Storage(a.rows, len(columns), a.values[kept], pattern)


def compact(indices: Ints) -> tuple[Ints, Ints]:
    """Each index's rank among the distinct ones, and the distinct ones in ascending order."""
    columns, ranks = np.unique(indices, return_inverse=True)
    return ranks.astype(index_type(len(columns))), columns.astype(np.int64)


def _by_rows(rows: int, width: int, row: Ints, column: Ints, value: Values) -> Storage:
    """The sparse matrix of entries whose columns ascend within each row."""
    order = np.argsort(row, kind="stable")
    pattern = Pattern(row_offsets(np.bincount(row, minlength=rows)), column[order].astype(index_type(width)))
    return Storage(rows, width, value[order].astype(float), pattern)
