"""The Newton phase: Newton steps while a Hessian block fits, and matrix-free ones beyond."""

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.scheduler.methods.newton.memory import Memory
from lambda_admm.scheduler.methods.newton.newton import block_is_cheap, newton
from lambda_admm.scheduler.methods.newton.quasi_newton import quasi_newton
from lambda_admm.scheduler.methods.newton.search import Search
from lambda_admm.scheduler.problem.session import Session

NEAR = 0.9  # a feature whose gradient is within this share of freeing it stays in play
WORKING_SHARE = 0.5  # the share of all features below which leaving the others out pays
LEAST_FEATURES = 2000  # With fewer, a round costs too little to save on.
OVERSOLVE = 0.03  # an inner loop ends once its slope is this share of what the last one missed


def polish(session: Session, memory: Memory | None = None) -> None:
    """Go on until the answer is certified. `memory` carries curvature over from a neighbouring problem."""
    search, memory = Search(session), memory or Memory(session.problem.metric)
    slow, missed = False, search.kkt_residual
    while not session.progress.certified:
        # A dear block is worth its price only once the matrix-free steps have proved slow.
        if slow or block_is_cheap(search):
            session.phase = "newton"
            newton(search, memory)
        if session.progress.certified:
            break
        memory.block, features = None, _in_play(search)
        if features is None:
            slow = quasi_newton(search, memory)
            continue
        coordinates = session.space.coordinates(features)
        with session.restrict(features, search.point) as narrow:
            inner = Search(narrow, search)
            slow = quasi_newton(inner, memory, coordinates, goal=OVERSOLVE * missed)
        search.jump(narrow.best.widen(coordinates, session.space.size).x, inner.damping)
        missed = search.kkt_residual_outside(coordinates)


def _in_play(search: Search) -> Ints | None:
    """The working set: the features in the model or close to entering it, if they are few enough."""
    space, point = search.session.space, search.point
    if space.features < LEAST_FEATURES:
        return None
    moving = search.session.penalty.face(point.x, point.gradient / NEAR).free | (point.x != 0)
    features = np.flatnonzero(space.by_feature(moving))
    return features if len(features) < WORKING_SHARE * space.features else None
