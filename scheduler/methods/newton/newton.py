"""Proximal Newton steps on a working set, whose Hessian block the workers send."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.scheduler.methods.newton import quadratic
from lambda_admm.scheduler.methods.newton.memory import Memory
from lambda_admm.scheduler.methods.newton.search import Search
from lambda_admm.scheduler.problem.curvature import HessianBlock
from lambda_admm.scheduler.problem.session import Session

LEAST_SIDE = 300
FULL = 0.9  # the share of a block's room that the support may take; violators need the rest
FRESH = 0.15  # a block is kept while each step leaves at most this share of the slope
CHEAP = 5  # rounds
CONCENTRATED = 0.5  # the share of the violation that makes a few features worth a step of their own
ACCURACY = 1e-4  # of the subproblem


def newton(search: Search, memory: Memory) -> None:
    """Step until the answer is certified, or the support outgrows the block."""
    # A block that is dear to build is trusted until a step says otherwise.
    session, fresh = search.session, _costs(search)[0] > CHEAP
    while not session.progress.certified:
        old, kkt_residual = search.point, search.kkt_residual
        if memory.block is None or search.kkt_residual_outside(memory.block.coordinates) > 0.9 * kkt_residual:
            if (features := _working_set(search, old.x)) is None:
                return
            memory.block = _fetch(search, features)
        target = _minimise(memory.block, search)
        # The next block rides with the trial point, so that a step takes one round.
        features = None if fresh else _working_set(search, target)
        evaluation = search.approach(target, block=features)
        fresh = evaluation is not None and search.kkt_residual <= FRESH * kkt_residual and not search.damping
        if evaluation is not None and features is not None:
            memory.block = session.block
        elif fresh:
            memory.block.learn(search.point.x - old.x, search.point.gradient - old.gradient)
        else:
            memory.block = None


def step_on_worst(search: Search) -> bool:
    """One Newton step on the worst violators alone, if they hold most of the violation.

    The certificate waits for the largest violation, which often lies in a few rare features that share a
    row. The objective is nearly flat between those, so gradient steps take long to settle them.
    """
    session = search.session
    count = min(session.block_room, LEAST_SIDE // session.space.outputs)
    violation = session.space.by_feature(search.face.slope**2)
    features = _best(session, violation, count)
    if features is None or violation[features].sum() < CONCENTRATED * violation.sum():
        return False
    search.approach(_minimise(_fetch(search, features), search))
    return True


def block_fits(search: Search) -> bool:
    return int(_support(search.session, search.point.x).sum()) < FULL * search.session.block_room


def block_is_cheap(search: Search) -> bool:
    return sum(_costs(search)) <= CHEAP


def _costs(search: Search) -> tuple[float, float]:
    """Of building a block and of solving with it, in rounds. Counted, not timed, so that runs repeat."""
    space, stats = search.session.space, search.session.stats
    features = min(int(_support(search.session, search.point.x).sum()) + LEAST_SIDE, space.features)
    per_row = min(stats.entries / stats.rows, features)
    dense = per_row > 0.5 * space.features
    # Rough nanoseconds; 2 ms stands for a round's messages.
    building = stats.rows * (per_row * space.outputs) ** 2 * (0.04 if dense else 0.4)
    solving = 0.1 * (features * space.outputs) ** 3
    one_round = stats.entries * space.outputs + 2e6
    return building / one_round, solving / one_round


def _support(session: Session, x: Floats) -> Mask:
    held = session.penalty.whole(x != 0)
    held[session.space.penalised :] = True
    return session.space.by_feature(held)


def _working_set(search: Search, x: Floats) -> Ints | None:
    """The features of x's support, then the worst violators, then the nearest to it. None if too many."""
    session, space = search.session, search.session.space
    room, support = session.block_room, _support(session, x)
    held = int(support.sum())
    if space.features <= min(room, LEAST_SIDE):
        return np.arange(space.features)
    if held >= FULL * room and space.features > room:
        return None
    violation = space.by_feature(search.face.slope**2 / session.problem.metric)
    rank = np.where(violation > 0, violation, -1 / (1 + space.by_feature(np.abs(search.point.gradient))))
    rank[support] = np.inf
    extra = max(LEAST_SIDE // space.outputs, min(held, int(np.count_nonzero(violation[~support]))), 1)
    return _best(session, rank, min(held + extra, room))


def _best(session: Session, rank: Floats, count: int) -> Ints | None:
    """The features of highest rank, with the rest of their groups, which may overrun the room a little."""
    space = session.space
    chosen = np.zeros(space.features, dtype=bool)
    chosen[np.argpartition(-rank, min(count, space.features) - 1)[:count]] = True
    features = np.flatnonzero(space.by_feature(session.penalty.whole(np.repeat(chosen, space.outputs))))
    return features if 0 < len(features) <= 1.25 * session.block_room else None


def _minimise(block: HessianBlock, search: Search) -> Floats:
    inside, target = block.coordinates, search.point.x.copy()
    penalty, gradient = search.session.penalty.take(inside), search.point.gradient[inside]
    target[inside] = quadratic.minimise(block.hessian, gradient, target[inside], penalty, ACCURACY)
    return target


def _fetch(search: Search, features: Ints) -> HessianBlock:
    search.evaluate(search.point.x, block=features)
    assert search.session.block is not None
    return search.session.block
