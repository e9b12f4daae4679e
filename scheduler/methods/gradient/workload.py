"""A loss and a prox, made ready for an executor: in this process, or on a fleet."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import Matrix
from lambda_admm.core.gradient.problems.base import SmoothLoss
from lambda_admm.core.gradient.problems.linear import Basis, Linear
from lambda_admm.core.gradient.problems.recipes import LinearRecipe
from lambda_admm.core.kernel.storage import Pattern, index_type
from lambda_admm.core.objective.shard_loss import ShardLoss
from lambda_admm.core.tasks.base import Workspace
from lambda_admm.core.tasks.gradient import CountPasses, ShareWorkspace
from lambda_admm.core.tasks.statistics import Describe
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.methods.gradient.executors import rows
from lambda_admm.scheduler.methods.gradient.executors.base import Executor
from lambda_admm.scheduler.methods.gradient.executors.local import Serial, Simulated
from lambda_admm.scheduler.methods.gradient.executors.network import RelayedNetwork, SimulatedNetwork
from lambda_admm.scheduler.methods.gradient.executors.paramserver import ParameterServer, Remote
from lambda_admm.scheduler.methods.gradient.executors.threads import Consistent, Inconsistent
from lambda_admm.scheduler.methods.gradient.layout import Layout
from lambda_admm.scheduler.methods.gradient.policies.decentralised import OnGraph
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised, Prox
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.problem.space import Space

LOCAL_EXECUTORS: dict[str, Callable[[Method, Layout, SmoothLoss, Floats], Executor]] = {
    "serial": Serial,
    "simulated": Simulated,
    "consistent": Consistent,
    "inconsistent": Inconsistent,
}

# A feature is centred if its mean accounts for this share of its mean square. It is then present in at least
# that share of the rows, so centring cannot make sparse rows much longer.
CENTRED_SHARE = 0.2


class Evaluated(NamedTuple):
    value: float  # of f; infinite if it overflowed
    gradient: Floats
    model_gradient: Floats  # the same in the user's coordinates
    gap: float | None


class Workload:
    baseline: float | None = None  # the loss of the featureless model, where there is one

    def __init__(self, loss: SmoothLoss | Remote, prox: Prox, start: Floats) -> None:
        self.loss, self.prox, self.start = loss, prox, prox.feasible(start)

    def executor(self, method: Method, layout: Layout) -> Executor:
        if isinstance(self.loss, Remote):
            kind = RelayedNetwork if isinstance(method, OnGraph) else ParameterServer
            return kind(method, layout, self.loss, self.start)
        if isinstance(method, OnGraph):
            return SimulatedNetwork(method, layout, self.loss, self.start)
        if rows.suits(method, layout, self.loss, self.prox):
            return rows.RowKernel(method, layout, self.loss, self.start, self.prox)
        return LOCAL_EXECUTORS[layout.executor](method, layout, self.loss, self.start)

    def evaluate(self, executor: Executor, u: Floats) -> Evaluated:
        value, gradient = executor.evaluate(u)
        return Evaluated(value, gradient, gradient, None)

    def to_model(self, u: Floats) -> Floats:
        return u

    def from_model(self, x: Floats) -> Floats:
        return x


class LinearWorkload(Workload):
    """The loss of a session, whose certificate sees every check.

    `space` may hold more features than the session's own. Only a `Penalised` prox can be preconditioned.
    Unless it `certifies`, the prox is not the session's penalty, and there is no gap.
    """

    def __init__(
        self,
        session: Session,
        space: Space,
        prox: Prox,
        start: Floats,
        in_process: bool,
        precondition: bool,
        certifies: bool = True,
    ) -> None:
        self._session, self._model_prox, self._certifies = session, prox, certifies
        self.baseline = session.problem.null.loss
        self._basis = basis = _basis(session, space, precondition)
        own = np.append(
            np.searchsorted(space.columns, session.space.columns),
            np.arange(len(space.columns), space.features),
        )
        self._own = space.coordinates(own)
        used = [np.searchsorted(space.columns, session.stats.columns(w)) for w in range(session.fleet.size)]
        self._passes = 0.0  # made in this process since the last check
        loss: SmoothLoss | Remote
        if in_process:
            shared = borrow(session.fleet).loss
            matrix = _widened(shared.matrix, used[0], len(space.columns))
            loss = Linear(
                ShardLoss(matrix, shared.y, shared.weights, shared.loss, shared.intercept, self._count), basis
            )
        else:
            recipes = [
                LinearRecipe(replace(basis, scale=basis.scale[at], shift=basis.shift[at])) for at in used
            ]
            loss = Remote(session.fleet, recipes, [space.positions(w) for w in range(len(used))])
        if precondition:
            assert isinstance(prox, Penalised)
            prox = prox.rescaled(basis.coordinate_scale())
        super().__init__(loss, prox, basis.from_model(start))

    def _count(self, passes: float) -> None:
        self._passes += passes

    def evaluate(self, executor: Executor, u: Floats) -> Evaluated:
        if self._passes:
            self._session.fleet.set_up("passes", CountPasses(self._passes))
            self._passes = 0.0
        point, progress = self._session.evaluate(self.to_model(u)[self._own]), self._session.progress
        gradient, gap = np.zeros(len(u)), progress.gap if self._certifies else None
        gradient[self._own] = point.gradient
        if gap is not None:  # That gap is the best point's, which this need not be.
            gap += max(0.0, point.objective - self._session.best.objective) / progress.scale
        return Evaluated(point.loss, self._basis.pull_back(gradient), gradient, gap)

    def to_model(self, u: Floats) -> Floats:
        # Rounding in the change of basis may have carried a coordinate just past its bound.
        x = self._basis.to_model(u)
        return x if self.prox is self._model_prox else self._model_prox.feasible(x)

    def from_model(self, x: Floats) -> Floats:
        return self._basis.from_model(x)


def borrow(fleet: Fleet) -> Workspace:
    """The data of a fleet that is one thread of this process."""
    return fleet.gather(ShareWorkspace())[0].workspace


def _basis(session: Session, space: Space, precondition: bool) -> Basis:
    scale, shift = np.ones(len(space.columns)), np.zeros(len(space.columns))
    if precondition:
        stats = session.stats
        if stats.shards[0].column_sums is None:
            stats = replace(stats, shards=session.fleet.gather(Describe(classes=False, moments=True)))
        mean, square = (moment[space.columns] for moment in stats.column_means())
        # A shard's gradient must stay within its own features, so only those that all shards use are centred.
        used = [stats.columns(w) for w, shard in enumerate(stats.shards) if shard.rows]
        everywhere = np.bincount(np.concatenate(used), minlength=stats.width)[space.columns] == len(used)
        variance = square - mean**2
        varies = variance > 1e-14 * square
        if space.intercept:
            shift = np.where(everywhere & (mean**2 > CENTRED_SHARE * square), mean, 0.0)
        spread = np.where(varies, square - shift**2, square)
        scale = 1 / np.sqrt(np.where(spread > 1e-300, spread, 1.0))
    return Basis(scale, shift, space.outputs, space.intercept)


def _widened(matrix: Matrix, places: Ints, width: int) -> Matrix:
    """The same rows among `width` columns, of which their own lie at these places."""
    if matrix.width == width:
        return matrix
    indptr, indices, values = matrix.csr()
    return Matrix(matrix.rows, width, values, Pattern(indptr, places.astype(index_type(width))[indices]))
