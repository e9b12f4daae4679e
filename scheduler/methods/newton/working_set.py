"""Choosing the features whose Hessian block a Newton step needs."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.scheduler.methods.newton import costs
from lambda_admm.scheduler.methods.newton.costs import WorkingSet
from lambda_admm.scheduler.methods.newton.search import Search
from lambda_admm.scheduler.problem.session import Session

LEAST_SIDE = 300
ROOM_TO_GROW = 0.1  # the share of the support that must be left for violators
GROUP_SLACK = 1.25  # The rest of a chosen feature's group may overrun the room this much.
CONCENTRATED = 0.5  # the share of the violation that makes a few features worth a step of their own
ONCE = 5  # rounds a step that all of a constant Hessian may cost, since it is then never fetched again
NEAR = 0.7  # a feature whose gradient is within this share of freeing it is ranked before the others


def around(search: Search, x: Floats) -> WorkingSet | None:
    """The features of x's support, then the worst violators, then the nearest to it. None if too many."""
    session, space = search.session, search.session.space
    small, most = space.features <= LEAST_SIDE, costs.most_features(session)
    if (small or session.stats.loss.is_quadratic) and space.features <= most:
        whole = costs.cheapest(session, np.arange(space.features))
        if whole and (small or (whole.building <= ONCE and whole.form != "columns")):
            return whole
    if session.penalty.smooth:
        return costs.cheapest(session, np.arange(space.features)) if space.features <= most else None
    support = _support(session, x)
    if (held := int(np.count_nonzero(support))) > most:
        return None
    violators = int(np.count_nonzero(space.by_feature(search.face.free) & ~support))
    extra = min(max(LEAST_SIDE // space.outputs, min(held, violators), 1), space.features - held)
    ranked, least = _most_promising(search, support, extra), min(extra, max(ROOM_TO_GROW * held, 1))
    slack = 1.0 if session.penalty.separable else GROUP_SLACK
    while True:
        plan = costs.cheapest(session, _with_groups(session, ranked[:extra], support), slack)
        extra = extra * 2 // 3
        if plan or extra < max(least, 1):
            return plan


def worst(search: Search) -> WorkingSet | None:
    """The worst violators alone, if they hold most of the violation.

    The certificate waits for the largest violation, which often lies in a few rare features that share a
    row. The objective is nearly flat between those, so gradient steps take long to settle them.
    """
    session, space = search.session, search.session.space
    count = min(session.block_room, LEAST_SIDE // space.outputs, space.features)
    violation = space.by_feature(search.face.slope**2)
    features = _with_groups(session, _largest(violation, count), np.zeros(space.features, bool))
    if not count or violation[features].sum() < CONCENTRATED * violation.sum():
        return None
    return costs.cheapest(session, features, GROUP_SLACK)


def intercept(session: Session) -> WorkingSet | None:
    """The intercept alone. Its slope costs the bound in proportion, where others cost only their squares."""
    few = session.space.outputs <= LEAST_SIDE
    return costs.cheapest(session, np.array([session.space.features - 1])) if few else None


def _support(session: Session, x: Floats) -> Mask:
    held = session.penalty.whole(x != 0)
    held[session.space.penalised :] = True
    return session.space.by_feature(held)


def _most_promising(search: Search, support: Mask, count: int) -> Ints:
    """So many features from outside the support, best first."""
    session, space, point = search.session, search.session.space, search.point
    pool = np.flatnonzero(
        space.by_feature(session.penalty.face(point.x, point.gradient / NEAR).free) & ~support
    )
    pool = pool if len(pool) >= count else np.flatnonzero(~support)
    at = space.coordinates(pool)
    violation = space.by_feature(search.face.slope[at] ** 2 / session.problem.metric[at])
    rank = np.where(violation > 0, violation, -1 / (1 + space.by_feature(np.abs(point.gradient[at]))))
    best = _largest(rank, count)
    return pool[best[np.argsort(-rank[best], kind="stable")]]


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, count - 1)[:count] if count else np.empty(0, np.intp)


def _with_groups(session: Session, features: Ints, others: Mask) -> Ints:
    chosen, space = others.copy(), session.space
    chosen[features] = True
    if not session.penalty.separable:
        chosen = space.by_feature(session.penalty.whole(np.repeat(chosen, space.outputs)))
    return np.flatnonzero(chosen)
