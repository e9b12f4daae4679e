"""Coordinate descent on a quadratic plus an elastic net, accelerated like conjugate gradients.

Sweeps alone find the right face quickly, but crawl where columns are nearly collinear, as one-hot columns
always are. So after each sweep the quadratic is minimised over that move and the one before. While the face
holds, that is the conjugate gradient method with a symmetric Gauss-Seidel preconditioner.
"""

import math

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats
from lambda_admm.core.objective.penalties import ElasticNetPenalty, Face
from lambda_admm.scheduler.problem.curvature import HessianBlock

RIDGE = 1e-12  # relative to the diagonal: collinear columns leave the Hessian singular
SMALL = 40_000  # entries; a smaller block is swept several times a step, which would else be all overhead
MOST_SWEEPS = 30


class CoordinateDescent:
    """A *move* is a change of x followed by its image under the block's matrix, so it costs no product."""

    def __init__(self, block: HessianBlock, gradient: Floats, x: Floats, penalty: ElasticNetPenalty) -> None:
        self._block, self._gradient, self._penalty, self._size = block, gradient, penalty, len(x)
        self._state = np.concatenate([x, np.zeros(block.matrix.width)])
        self.x, self._image = self._state[: len(x)], self._state[len(x) :]
        self._sweeps = min(SMALL // (block.matrix.nnz + 1) + 1, MOST_SWEEPS)
        self._moves = np.zeros((2, len(self._state)))
        self._steps, self._diagonal = 0, block.diagonal.copy()

    def step(self) -> float:
        """Returns the KKT residual, as the last sweep met it."""
        block, latest = self._block, self._moves[0]
        if self._steps:
            self._extrapolate()
        self._steps += 1
        latest[:] = self._state
        problem = block.matrix, block.factored, self._diagonal, self._penalty.net, self._gradient
        moved = kernel.vectors.coordinate_sweeps(*problem, self.x, self._image, self._sweeps)
        np.subtract(self._state, latest, out=latest)
        return math.sqrt(moved)

    def _extrapolate(self) -> None:
        face, moves = self._penalty.face(self.x, np.zeros(self._size)), self._moves
        for move in moves:
            self._amend(move, move[: self._size] * face.free)
        slopes, curvatures = self._model(face, moves)
        (a, b), (_, c) = curvatures.tolist()
        if not (a > 0 and math.isfinite(a * c)):
            return
        determinant, (first, second) = a * c - b * b, slopes.tolist()
        if determinant > 1e-10 * a * c:
            amounts = [(b * second - c * first) / determinant, (b * first - a * second) / determinant]
        else:
            amounts = [-first / a, 0.0]
        move, reached = self._within(face, np.array(amounts) @ moves)
        self._state += move
        self.x[:] = reached
        np.add(moves[0], move, out=moves[1])

    def _within(self, face: Face, move: Floats) -> tuple[Floats, Floats]:
        """As much of a move as still descends once its coordinates stop at their edges, and its end."""
        step = move[: self._size]
        aim = self.x + step
        beyond = np.flatnonzero((reached := face.project(aim)) != aim)
        if not len(beyond):
            return move, aim
        edge = float(((reached - self.x)[beyond] / step[beyond]).min())  # Descent is certain up to here.
        for length in (1.0, edge**0.25, edge**0.5, edge**0.75, edge * (1 + 1e-12)):
            tried, aim = length * move, self.x + length * step
            reached = face.project(aim)
            self._amend(tried, np.where(reached == aim, tried[: self._size], reached - self.x))
            slope, curvature = self._model(face, tried[None])
            if slope[0] + curvature[0, 0] / 2 < 0:
                return tried, reached
        return 0 * move, self.x

    def _amend(self, move: Floats, step: Floats) -> None:
        """Give a move another step, which differs in few coordinates."""
        if (difference := step - move[: self._size]).any():
            kernel.vectors.add_rows(self._block.matrix, difference, move[self._size :])
            move[: self._size] = step

    def _model(self, face: Face, moves: Floats) -> tuple[Floats, Floats]:
        """The objective's slopes along some moves within the face, and its curvatures between them."""
        steps, images = moves[:, : self._size], moves[:, self._size :]
        partners = images if self._block.factored else steps
        bends = (steps * (face.ridge + RIDGE * self._diagonal)) @ steps.T
        return steps @ (self._gradient + face.slope) + partners @ self._image, partners @ images.T + bends
