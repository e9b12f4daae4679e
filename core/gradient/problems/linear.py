"""The losses of `fit`, in coordinates where every feature has the same scale."""

from copy import copy

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import Matrix
from lambda_admm.core.gradient.problems.base import Operator, SmoothLoss
from lambda_admm.core.gradient.problems.quadratic import lowest_eigenvalue
from lambda_admm.core.objective.losses import Squared
from lambda_admm.core.objective.shard_loss import ShardLoss
from lambda_admm.core.record import Record

MAX_EXACT_SIZE = 256  # up to here the Hessian of a squared loss is formed, to find μ


class Basis(Record):
    """Coordinates u in which feature j reads scale_j·(a_j − shift_j). The model stays the same.

    So w = scale·u_w and b = u_b − shift·w. Only a model with an intercept can have shifts.
    """

    scale: Floats
    shift: Floats
    outputs: int
    intercept: bool

    def to_model(self, u: Floats) -> Floats:
        x = u.reshape(-1, self.outputs).copy()
        w = x[: len(self.scale)]
        w *= self.scale[:, None]
        if self.intercept:
            x[-1] -= self.shift @ w
        return x.ravel()

    def from_model(self, x: Floats) -> Floats:
        u = x.reshape(-1, self.outputs).copy()
        w = u[: len(self.scale)]
        if self.intercept:
            u[-1] += self.shift @ w
        w /= self.scale[:, None]
        return u.ravel()

    def pull_back(self, gradient: Floats) -> Floats:
        """The gradient in u, from the one in the model's coordinates."""
        g = gradient.reshape(-1, self.outputs).copy()
        w = g[: len(self.scale)]
        if self.intercept:
            w -= self.shift[:, None] * g[-1]
        w *= self.scale[:, None]
        return g.ravel()

    def coordinate_scale(self) -> Floats:
        """The scale of each entry of u; the intercept's is 1."""
        return np.repeat(np.append(self.scale, [1.0] * self.intercept), self.outputs)


class Linear(SmoothLoss):
    """A shard's loss as a function of u. A term is a row, and its gradient is kept as its slopes alone."""

    def __init__(self, loss: ShardLoss, basis: Basis) -> None:
        self.loss, self.basis = loss, basis
        self.size, self.terms = loss.size, loss.matrix.rows
        self.weights = np.ones(self.terms) if loss.weights is None else loss.weights

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        # A copy for each call, because a ShardLoss keeps its last margins and threads share this one.
        value, gradient = copy(self.loss).value_and_gradient(self.basis.to_model(x))
        return value, self.basis.pull_back(gradient)

    def part(self, terms: Ints) -> "Linear":
        f, share = self.loss, len(terms) / max(self.terms, 1)
        weights, offsets = (None if column is None else column[terms] for column in (f.weights, f.offsets))
        rows = ShardLoss(
            self._rows(terms), f.y[terms], weights, f.loss, f.intercept, lambda n: f.count(share * n), offsets
        )
        return Linear(rows, self.basis)

    def term_gradients(self, x: Floats, terms: Ints) -> Floats:
        return self._slopes(self._rows(terms), x, terms)

    def combine(self, terms: Ints, gradients: Floats, factors: Floats) -> Floats:
        return self._gradient(self._rows(terms), gradients * factors[:, None])

    def partial(self, x: Floats, terms: Ints, factors: Floats) -> Floats:
        rows = self._rows(terms)
        return self._gradient(rows, self._slopes(rows, x, terms) * factors[:, None])

    def curvature(self, x: Floats) -> Operator:
        bend = self._row_curvature(x)[:, None]

        def multiply(v: Floats) -> Floats:
            self.loss.count(1.0)
            return self._gradient(self.loss.matrix, bend * self._margins(self.loss.matrix, v))

        return multiply

    def smoothness(self, x: Floats, span: slice = slice(None)) -> float:
        if (hessian := self._exact_hessian()) is None:
            return super().smoothness(x, span)
        return float(np.linalg.eigvalsh(hessian[span, span]).max(initial=0.0))

    def term_smoothness(self, x: Floats) -> Floats:
        matrix, scale = self.loss.matrix, self.basis.scale
        offset = scale * self.basis.shift
        norms = np.full(self.terms, offset @ offset + self.loss.intercept)
        self.loss.count(1.0)
        for rows in matrix.row_blocks():
            if matrix.pattern is None:
                norms[rows] = ((matrix.values[rows] * scale - offset) ** 2).sum(axis=1) + self.loss.intercept
            else:
                row, column, value = matrix.entries(rows)
                scaled = value * scale[column]
                norms[rows] += np.bincount(
                    row, scaled * (scaled - 2 * offset[column]), rows.stop - rows.start
                )
        return self._row_curvature(x) * np.maximum(norms, 0)

    def convexity(self) -> float:
        hessian = self._exact_hessian()
        return 0.0 if hessian is None else lowest_eigenvalue(hessian)

    def _exact_hessian(self) -> Floats | None:
        if type(self.loss.loss) is not Squared or not 0 < self.size <= MAX_EXACT_SIZE:
            return None
        hessian = self.loss.hessian_block(np.arange(self.size))
        for _ in range(2):
            hessian = np.array([self.basis.pull_back(row) for row in hessian]).T
        return hessian

    def _row_curvature(self, x: Floats) -> Floats:
        loss, y = self.loss.loss, self.loss.y
        if loss.max_curvature is not None:
            return self.weights * loss.max_curvature
        # Without a bound, take the larger of ℓ″ here and about what it is where the row is fitted.
        m = (self._margins(self.loss.matrix, x) + self._offsets(slice(None)))[:, 0]
        bend = np.maximum(loss.curvature(m, y), np.abs(loss.slope(m, y)))
        return np.where(self.weights > 0, bend, 0.0) * self.weights

    def _rows(self, terms: Ints) -> Matrix:
        return self.loss.matrix.take_rows(terms)

    def _offsets(self, terms: Ints | slice) -> Floats | float:
        return 0.0 if self.loss.offsets is None else self.loss.offsets[terms, None]

    def _margins(self, rows: Matrix, u: Floats) -> Floats:
        x = self.basis.to_model(u).reshape(-1, self.basis.outputs)
        return rows.dot(x[: rows.width]) + (x[-1] if self.loss.intercept else 0.0)

    def _slopes(self, rows: Matrix, x: Floats, terms: Ints) -> Floats:
        self.loss.count(len(terms) / max(self.terms, 1))
        margins, weights = self._margins(rows, x) + self._offsets(terms), self.weights[terms, None]
        slopes = self.loss.loss.slope(margins if margins.shape[1] > 1 else margins[:, 0], self.loss.y[terms])
        return np.where(weights > 0, slopes.reshape(margins.shape), 0.0) * weights

    def _gradient(self, rows: Matrix, slopes: Floats) -> Floats:
        gradient = rows.tdot(slopes).ravel()
        return self.basis.pull_back(
            np.append(gradient, slopes.sum(axis=0)) if self.loss.intercept else gradient
        )
