"""What each kind of curvature would cost, in rounds. Costs are counted, not timed, so that runs repeat.

The unit of work is one entry of a pass over the data, which takes about a nanosecond.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import BLAS_DENSITY
from lambda_admm.core.tasks.pieces import Form
from lambda_admm.scheduler.problem.session import Session

MESSAGES = 2e6  # of a round, however little it carries
COORDINATE = 20  # the scheduler's vector work in a round
SWEEPS = 30  # that a subproblem is expected to take
REUSES = 4  # steps that a constant Hessian's block is expected to serve
ALWAYS_DENSE = 300  # coordinates
MOST_SPARSE = 2**16  # features, so that an index takes two bytes


@dataclass(frozen=True)
class WorkingSet:
    """Some features, the form in which their Hessian block would travel, and a step's price in rounds."""

    features: Ints
    form: Form
    building: float
    solving: float

    @property
    def cost(self) -> float:
        return self.building + self.solving


def round_work(session: Session) -> float:
    space = session.space
    return float(session.problem.entries.sum()) * space.outputs + COORDINATE * space.size + MESSAGES


def most_features(session: Session) -> int:
    """In a working set of any form."""
    return max(
        session.block_room, min(session.block_bytes // 16, MOST_SPARSE) if _may_be_sparse(session) else 0
    )


def cheapest(session: Session, features: Ints, slack: float = 1.0) -> WorkingSet | None:
    """Of the forms that fit the budget. A dense block may have `slack` times the features that do."""
    one_round = round_work(session)
    # From a cold start the working set grows at every step, so even a constant Hessian is fetched anew.
    lasting = session.stats.loss.is_quadratic and (session.warm or len(features) == session.space.features)
    builds = 1 / REUSES if lasting else 1
    plans = (
        WorkingSet(features, form, builds * building / one_round, solving / one_round)
        for form, building, solving in _forms(session, features, slack)
    )
    return min(plans, key=lambda plan: plan.cost, default=None)


def gram_work(rows: float, per_row: float, side: int) -> float:
    """Of a dense block from rows with so many entries in it: by BLAS, or pair by pair."""
    return rows * (0.04 * side**2 if per_row > BLAS_DENSITY * side else 0.4 * per_row**2)


def direct_work(side: int, smooth: bool) -> float:
    """Of solving on a face by factorisation, which takes several where edges get in the way."""
    return (0.035 if smooth else 0.15) * side**3 + 20 * side**2 + 1e5


def sweep_work(entries: float, dense: bool, factored: bool) -> float:
    """Of one step of coordinate descent, there and back."""
    return entries * (0.4 if dense else 1.5) * (1 + factored) + 1e5


def _may_be_sparse(session: Session) -> bool:
    return session.space.outputs == 1 and session.penalty.separable


def _forms(session: Session, features: Ints, slack: float) -> Iterator[tuple[Form, float, float]]:
    """Each form that fits, with the work of building it and of solving with it."""
    # Sizes are estimates, which each overrun makes more careful. An entry takes 6 to 10 bytes.
    rows, shards, room = session.stats.rows, session.fleet.size, session.block_bytes * 0.7**session.overruns
    counts, outputs = session.problem.entries[features], session.space.outputs
    entries, side = float(counts.sum()), len(features) * outputs
    if len(features) <= slack * session.block_room:
        building = gram_work(rows, entries / rows, len(features)) * outputs**2 + 10 * side**2
        swept = SWEEPS * sweep_work(side**2, True, False) if session.penalty.separable else math.inf
        yield "dense", building, min(swept, direct_work(side, session.penalty.smooth))
        if side <= ALWAYS_DENSE:
            return
    if not _may_be_sparse(session) or side > MOST_SPARSE:
        return
    dense = entries > BLAS_DENSITY * rows * side
    if entries * (4 if dense else 6) <= 0.9 * room * shards:
        yield "columns", 8 * entries, SWEEPS * sweep_work(entries, dense, True)
    if not dense and _meetings(counts / shards, rows / shards) / 2 * 6 <= room:
        filled = _meetings(counts, rows)
        building = 8 * entries + entries**2 / rows + 15 * filled
        yield "sparse", building, SWEEPS * sweep_work(filled, False, False)


def _meetings(counts: Floats, rows: float) -> float:
    """The entries of a Gram matrix, were its columns independent. Real ones are related, and have fewer."""
    group = np.frexp(counts**2 + 1e-6)[1] + 20  # Columns of about the same count are taken together.
    sizes = np.bincount(group)
    means, sizes = np.bincount(group, counts)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]
    return float(sizes @ -np.expm1(-np.outer(means, means) / rows) @ sizes) + len(counts)
