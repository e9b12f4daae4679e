"""The Newton subproblem: a small dense quadratic plus the penalty, solved on the scheduler."""

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.objective.penalties import Face, Penalty

CYCLES = 30
RIDGE = 1e-12  # relative to the diagonal: collinear columns leave the Hessian singular
WALK_RIDGE = 1e-6  # Updating an inverse squares the condition number.
SOLVES = 6  # on one face


def minimise(hessian: Floats, gradient: Floats, start: Floats, penalty: Penalty, accuracy: float) -> Floats:
    """argmin gradient·d + d·hessian·d/2 + penalty(start + d), until its slope has shrunk by `accuracy`.

    Coordinate descent finds the right face quickly, but crawls along nearly collinear columns, such as an
    uncentred one beside the intercept. So it takes turns with a direct solve on the face.
    """
    diagonal = hessian.diagonal()
    x, gradient = start.copy(), gradient.copy()

    def kkt_residual(face: Face) -> float:
        return float(np.sqrt(face.slope @ (face.slope / diagonal)))

    goal = accuracy * kkt_residual(penalty.face(x, gradient))
    for _ in range(CYCLES):
        penalty.descend(hessian, gradient, x)
        face = penalty.face(x, gradient)
        if kkt_residual(face) <= goal:
            break
        new = _solve_on_face(hessian, gradient, x, penalty, face)
        if new is None:
            break
        gradient += hessian @ (new - x)
        x = new
        if kkt_residual(penalty.face(x, gradient)) <= goal:
            break
    return x


def _solve_on_face(
    hessian: Floats, gradient: Floats, x: Floats, penalty: Penalty, face: Face
) -> Floats | None:
    free = np.flatnonzero(face.free)
    system = hessian[np.ix_(free, free)] + face.hessian(free)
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
        if move @ (gradient + 0.5 * (hessian @ move)) + penalty.value(new) - value <= 1e-15 * value:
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
