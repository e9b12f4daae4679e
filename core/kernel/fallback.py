"""The kernel in NumPy alone: the specification of the C library, its test oracle and its stand-in."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.kernel.libsvm_grammar import parse_libsvm as parse_libsvm
from lambda_admm.core.kernel.storage import Pattern, Storage, index_type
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


def scale_rows(a: Storage, columns: Ints, scales: Floats, out: Floats) -> None:
    """Fill the first columns of `out` with these ascending columns of a dense A, each row times its scale."""
    np.multiply(a.values[:, columns], scales[:, None], out=out[:, : len(columns)])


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


def coordinate_descent(
    hessian: Floats,
    gradient: Floats,
    x: Floats,
    l1: Floats,
    l2: Floats,
    lower: Floats,
    upper: Floats,
    sweeps: int,
) -> None:
    """Cyclic sweeps on a quadratic plus Σ l1_j·|x_j| + l2_j·x_j²/2, over the box [lower, upper].

    `gradient` is the quadratic's own, at `x`; both are updated in place. A coordinate without curvature
    moves only where its minimum is finite.
    """
    for _ in range(sweeps):
        moved = False
        for j in range(len(x)):
            pull, curvature = hessian[j, j] * x[j] - gradient[j], hessian[j, j] + l2[j]
            excess = abs(pull) - l1[j]
            if curvature > 0:
                target = np.copysign(max(excess, 0.0), pull) / curvature
            elif excess > 0:
                target = np.copysign(np.inf, pull)
            else:
                target = 0.0 if l1[j] > 0 else x[j]
            target = min(max(target, lower[j]), upper[j])
            if target != x[j] and np.isfinite(target):
                gradient += (target - x[j]) * hessian[j]
                x[j], moved = target, True
        if not moved:
            return
