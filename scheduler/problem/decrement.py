"""Judging a point by its Newton decrement, where its gradient is small but duality proves too little.

A small gradient says nothing on collinear columns, nor where the loss falls for ever.
"""

import math
from typing import Protocol

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.objective.penalties import Face, Penalty
from lambda_admm.core.tasks.evaluate import Evaluation
from lambda_admm.scheduler.problem.certificate import NOISE
from lambda_admm.scheduler.problem.curvature import HessianBlock, newton_step
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.problem import Problem
from lambda_admm.scheduler.problem.progress import Progress

FADED = 100  # how many times less curvature than at the null model makes a step worth probing
SMALL = 300  # coefficients whose block is fetched for this check whatever --block-mb says
PROBE = 4  # Newton steps


class Subject(Protocol):
    """The part of a session that is needed here."""

    problem: Problem
    penalty: Penalty
    progress: Progress
    block: HessianBlock | None

    @property
    def best(self) -> Point: ...

    @property
    def block_room(self) -> int: ...

    def measure(
        self, x: Floats, diagonal: bool = False, features: Ints | None = None, damping: float = 0.0
    ) -> Evaluation: ...


def examine(session: Subject) -> None:
    """Tell the progress what curvature says of its best point. The Newton phase's block saves a round."""
    point, problem, progress = session.best, session.problem, session.progress
    face, space, loss = session.penalty.face(point.x, point.gradient), problem.space, problem.stats.loss
    free = np.flatnonzero(face.free)
    block = session.block
    if block is None or not block.is_dense or not np.isin(free, block.coordinates).all():
        features = np.flatnonzero(space.by_feature(face.free))
        room = max(session.block_room, SMALL // space.outputs)
        if len(features) > room or not progress.awaits_decrement:
            return progress.note_decrement(None)
        if not len(features):
            return progress.note_decrement(0.0)
        session.measure(point.x, features=features, damping=1e-6 * loss.has_flats)
    block = session.block
    assert block is not None
    noise = NOISE * math.sqrt(progress.excess) * problem.certifier.norms

    def solve(at: Ints, penalty_bends: bool = True) -> tuple[Floats, float]:
        """The Newton step on these coordinates, and the decrement's square."""
        step, hessian = np.zeros(space.size), block.on(at) + (face.hessian(at) if penalty_bends else 0)
        if (found := newton_step(hessian, face.slope[at], noise[at])) is None:
            return step, math.inf
        step[at] = found
        return step, max(-float(face.slope @ step), 0.0)

    step, square = solve(free)
    if loss.is_quadratic and len(block.coordinates) == space.size and progress.has_bound:
        # A quadratic is its own model, so this is a bound, with a factor of 2 to spare.
        # Between duplicate columns only the penalty slopes, and rounding may hide that.
        hidden = min(float(noise @ np.abs(point.x)), point.objective - point.loss)
        progress.raise_bound(point.objective - solve(block.coordinates, penalty_bends=False)[1] - hidden)
    progress.note_decrement(square)
    unheld = free[~session.penalty.coercive(space.size)[free]]
    if len(unheld) and unheld[0] < space.penalised and not (loss.of_residual or loss.has_flats):
        step, square = (step, square) if len(unheld) == len(free) else solve(unheld)
        faded = problem.metric @ step**2 > FADED * square > FADED * (100 * progress.noise) ** 2
        if faded and _falls_for_ever(session, face, step):
            progress.note_separation()
    return None


def _falls_for_ever(session: Subject, face: Face, step: Floats) -> bool:
    """Past a minimum the slope along the step rises steadily. On an exponential tail it levels off at 0."""
    slopes = [float(face.slope @ step)]
    for length in (PROBE, 2 * PROBE):
        x = session.best.x + length * step
        if (session.penalty.prox(x, 0.0) != x).any():
            return False
        evaluation = session.measure(x)
        slopes.append(float(evaluation.gradient @ step))
        if evaluation.overflows or slopes[-1] > -slopes[0] / 2:
            return False
    return slopes[2] - slopes[1] < 0.3 * (slopes[1] - slopes[0])
