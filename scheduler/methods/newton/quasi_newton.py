"""Matrix-free steps: diagonally scaled L-BFGS on the current face of the penalty, one round a step."""

from collections.abc import Iterable

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.objective.penalties import Face
from lambda_admm.core.tasks.inner.lbfgs import two_loop
from lambda_admm.scheduler.methods.newton.memory import Memory
from lambda_admm.scheduler.methods.newton.newton import block_fits, step_on_worst
from lambda_admm.scheduler.methods.newton.search import Search
from lambda_admm.scheduler.problem.centring import Centring
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.problem import Problem, is_refresh

INNER_STEPS = 50  # steps, after which the features in play are chosen again
WINDOW, BRISK = 3, 0.15  # it is slow if this many steps leave more than this share of the slope
WORST_EVERY = 10  # steps
KEPT, RETRIES = 0.25, 5  # the share of a direction's descent that must survive projection

Pairs = Iterable[tuple[Floats, Floats]]


def quasi_newton(
    search: Search, memory: Memory, coordinates: Ints | slice = slice(None), goal: float = 0.0
) -> bool:
    """Run one inner loop, at most until the slope is down to `goal`, and say whether it was slow.

    Slow ones give way if a Newton block fits. `coordinates` are the search's own among the memory's.
    """
    session, pairs = search.session, memory.pairs(coordinates)
    session.phase = "quasi-newton"
    slopes, slow = [search.kkt_residual], False
    while len(slopes) <= INNER_STEPS and not session.progress.certified:
        old = search.point
        if not (slow and len(slopes) % WORST_EVERY == 0 and step_on_worst(search)):
            diagonal = _step(search, pairs, memory.diagonal[coordinates], is_refresh(memory.steps + 1))
            memory.steps += 1
            if diagonal is not None:
                memory.diagonal[coordinates] = _steadied(diagonal, session.problem)
        pairs.append(secant(session.problem.centring, old, search.point))
        slopes.append(search.kkt_residual)
        slow = len(slopes) > WINDOW and slopes[-1] > BRISK * slopes[-1 - WINDOW]
        if slopes[-1] <= goal or (slow and block_fits(search)):
            break
    return slow


def secant(centring: Centring, old: Point, new: Point) -> tuple[Floats, Floats]:
    """A step and its change of gradient, in the centred variables."""
    move = new.x - old.x
    return move + centring.offset(move), centring.gradient(new.gradient - old.gradient)


def _step(search: Search, pairs: Pairs, diagonal: Floats, refresh: bool) -> Floats | None:
    x, face, centring = search.point.x, search.face, search.session.problem.centring
    if centring.means is not None:
        face = search.session.penalty.face(x, centring.gradient(search.point.gradient))
    direction = _direction(x, face, pairs, diagonal * centring.variance)

    def path(t: float) -> Floats:
        reached = face.project(x + t * direction)
        return reached - centring.offset(reached - x)

    evaluation = search.advance(path, diagonal=refresh)
    return evaluation.diagonal if evaluation else None


def _direction(x: Floats, face: Face, pairs: Pairs, diagonal: Floats) -> Floats:
    """The L-BFGS direction, unless stopping some coordinates at an edge would spoil it.

    Backtracking would then creep towards that edge for ever. So those take a plain scaled gradient step,
    which the edge cannot turn uphill, and the rest get a direction of their own.
    """
    direction, coupled, curved = np.zeros(len(x)), face.free.copy(), np.any(face.ridge)
    for _ in range(RETRIES):
        free = np.flatnonzero(coupled)
        on_face = ((s.take(free), (y + face.bend(s) if curved else y).take(free)) for s, y in pairs)
        direction[free] = -two_loop(face.slope[free], on_face, face.preconditioner(diagonal, free))
        reached = face.project(x + direction)
        stopped = coupled & (reached != x + direction)
        if not stopped.any() or face.slope @ (reached - x) <= KEPT * (face.slope[free] @ direction[free]):
            break
        coupled &= ~stopped
        direction[stopped] = -(face.slope / (diagonal + face.ridge))[stopped]
    return direction


def _steadied(diagonal: Floats, problem: Problem) -> Floats:
    """A rare feature's curvature can vanish at one point and return at the next, so add some of the mean."""
    return problem.positive(diagonal) + 0.3 * np.mean(diagonal / problem.metric) * problem.metric
