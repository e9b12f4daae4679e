"""The Newton subproblem: a quadratic plus the penalty, solved on the scheduler."""

import math

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats
from lambda_admm.core.objective.penalties import ElasticNetPenalty, Face, Penalty
from lambda_admm.scheduler.methods.newton import costs
from lambda_admm.scheduler.methods.newton.coordinate_descent import RIDGE, CoordinateDescent
from lambda_admm.scheduler.problem.curvature import HessianBlock

CYCLES = 30
STALLED = 8  # turns that do not halve the residual, as when only rounding is left
ROUGH = 0.03  # the accuracy that is worth any effort
MOST_STEPS = 1000  # of coordinate descent
MOST_DIRECT = 2048  # coordinates of a face that is factorised
GRADIENT_STEPS = 60
WALK_RIDGE = 1e-6  # Updating an inverse squares the condition number.
SOLVES = 6  # on one face


def minimise(
    block: HessianBlock,
    gradient: Floats,
    start: Floats,
    penalty: Penalty,
    accuracy: float,
    effort: float = math.inf,
) -> Floats:
    """argmin gradient·d + d·H·d/2 + penalty(start + d), until its slope has shrunk by `accuracy`.

    Beyond so much `effort`, less will do. Descent finds the right face quickly, but the worst collinearity
    defeats it. So whenever it has cost as much as a direct solve on the face would, one follows.
    """
    x, face, matrix = start, penalty.face(start, gradient), block.matrix
    first = math.sqrt(kernel.vectors.dual_square(face.slope, block.diagonal))
    step_work, work = costs.sweep_work(matrix.nnz, matrix.pattern is None, block.factored), 0.0
    residuals = [first]

    def solved(residual: float) -> bool:
        return residual <= first * (accuracy if work < effort else max(accuracy, ROUGH))

    for turn in range(2 * CYCLES):
        side = int(np.count_nonzero(face.free))
        direct, new = side <= MOST_DIRECT or block.is_dense, None
        if turn % 2:
            new = _solve_on_face(block, gradient, x, penalty, face) if direct else None
        elif isinstance(penalty, ElasticNetPenalty):
            descent = CoordinateDescent(block, gradient, x, penalty)
            steps = min(costs.direct_work(side, penalty.smooth) / step_work, MOST_STEPS)
            for _ in range(math.ceil(steps) if direct else MOST_STEPS):
                work, new = work + step_work, descent.x
                if solved(descent.step()):
                    break
            else:
                effort = math.inf  # A direct solve is accurate, and this one has been paid for.
        else:
            new = _proximal_gradient(block.hessian, gradient, x, penalty)
        if new is None:
            break
        gradient, x = gradient + block.dot(new - x), new
        face = penalty.face(x, gradient)
        residuals.append(math.sqrt(kernel.vectors.dual_square(face.slope, block.diagonal)))
        stalled = len(residuals) > STALLED and min(residuals[-STALLED:]) > min(residuals[:-STALLED]) / 2
        if solved(residuals[-1] / 3) or stalled:
            break
    return x


def _proximal_gradient(hessian: Floats, gradient: Floats, start: Floats, penalty: Penalty) -> Floats:
    """Accelerated steps for a penalty that is not separable, in a diagonal metric above the Hessian."""
    root = np.sqrt(hessian.diagonal())
    step = 1 / (root * (np.abs(hessian) @ (1 / root)))
    x, ahead, run = start, start, 0
    for _ in range(GRADIENT_STEPS):
        new = penalty.prox(ahead - step * (gradient + hessian @ (ahead - start)), step)
        run = 0 if (ahead - new) @ ((new - x) / step) > 0 else run + 1
        x, ahead = new, new + run / (run + 3) * (new - x)
    return x


def _solve_on_face(
    block: HessianBlock, gradient: Floats, x: Floats, penalty: Penalty, face: Face
) -> Floats | None:
    free = np.flatnonzero(face.free)
    system = block.on(block.coordinates[free]) + face.hessian(free)
    unit = 1 / np.sqrt(system.diagonal())
    system *= np.outer(unit, unit)
    lower, upper = (edge[free] for edge in face.box())
    room_below, room_above = (lower - x[free]) / unit, (upper - x[free]) / unit
    step = _solve_in_box(system, unit * face.slope[free], room_below, room_above)
    target = x.copy()
    target[free] += unit * step
    target[free] = np.where(step <= room_below, lower, target[free])
    target[free] = np.where(step >= room_above, upper, target[free])

    value = penalty.value(x)
    for _ in range(20):  # Only a curved penalty, or rounding, makes the first try fail.
        new = face.project(target)
        move = new - x
        if move @ (gradient + 0.5 * block.dot(move)) + penalty.value(new) - value <= 1e-15 * value:
            return new
        target = (x + target) / 2
    return None


def _solve_in_box(system: Floats, slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """Lower slope·d + d·system·d/2 from d = 0, pinning each coordinate that meets an edge of the box."""
    step, loose = np.zeros(len(slope)), np.arange(len(slope))
    for attempt in range(SOLVES):
        part, residual = system[np.ix_(loose, loose)], (slope + system @ step)[loose]
        here, box = step[loose], (lower[loose], upper[loose])
        goal = here - np.linalg.solve(part + RIDGE * np.eye(len(loose)), residual)
        step[loose], pinned = _towards(here, goal, *box)
        if pinned is None:
            break
        if attempt % 3 == 0:  # One edge for each solve is exact, but too slow when there are many.
            inverse = np.asarray(np.linalg.inv(part + WALK_RIDGE * np.eye(len(loose))), float)
            goal = step[loose] - inverse @ (slope + system @ step)[loose]
            step[loose] = _walk(inverse, step[loose], goal, *box)
        loose = np.flatnonzero((lower < step) & (step < upper))
    return step


def _walk(inverse: Floats, here: Floats, goal: Floats, lower: Floats, upper: Floats) -> Floats:
    """Head for the minimiser, and at each edge aim anew by a rank-one update instead of a solve."""
    factor = np.empty_like(inverse)  # rows of a partial Cholesky factor of the inverse
    loose = np.ones(len(goal), dtype=bool)
    for count in range(len(goal)):
        here, pinned = _towards(here, np.where(loose, goal, here), lower, upper)
        if pinned is None:
            break
        column = inverse[pinned] - factor[:count, pinned] @ factor[:count]
        if column[pinned] <= 0:  # Rounding has used up the inverse's accuracy.
            break
        goal = goal + column * ((here[pinned] - goal[pinned]) / column[pinned])
        factor[count], loose[pinned] = column / np.sqrt(column[pinned]), False
    return here


def _towards(here: Floats, goal: Floats, lower: Floats, upper: Floats) -> tuple[Floats, int | None]:
    """Go as far towards the goal as the box allows. Also names the coordinate that stopped the move."""
    beyond = np.flatnonzero((goal < lower) | (goal > upper))
    if not len(beyond):
        return goal, None
    edges = np.clip(goal[beyond], lower[beyond], upper[beyond])
    shares = (edges - here[beyond]) / (goal - here)[beyond]
    first = shares.argmin()
    stop = np.clip(here + shares[first] * (goal - here), lower, upper)
    stop[beyond[first]] = edges[first]
    return stop, int(beyond[first])
