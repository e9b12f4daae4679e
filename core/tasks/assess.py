"""Requests that judge a model on rows that the workers hold: those fitted, held out, or for validation."""

from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.metrics import Metrics
from lambda_admm.core.objective.losses import Loss
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace
from lambda_admm.core.tasks.folds import Fold


class Assess(Request[Metrics]):
    """The metrics of a model as the user gets it. While rows are held out, it is on those."""

    loss: Loss
    coef: Floats  # for the shard's own columns
    intercept: Floats
    classes: Floats | None  # the label that stands for each of the model's classes in these rows
    points: int

    def run(self, workspace: Workspace) -> Metrics:
        whole = shard = workspace.shard
        if isinstance(whole, Fold):
            shard = workspace.state(_HeldOut, lambda: _HeldOut.of(whole)).shard
        workspace.count(shard.matrix.nnz / max(whole.matrix.nnz, 1))
        if not len(shard.labels):
            return Metrics(self.loss, 0, 0)
        margins, truth = shard.matrix.dot(self.coef) + self.intercept, shard.labels
        if shard.offsets is not None:
            margins += shard.offsets
        if self.classes is not None:
            order = np.argsort(self.classes)
            nearest = order[np.minimum(np.searchsorted(self.classes[order], truth), len(order) - 1)]
            truth = np.where(self.classes[nearest] == truth, nearest, -1.0)
        return Metrics.of(self.loss, margins, truth, shard.weights, shard.offsets, self.points)


@dataclass(frozen=True)
class _HeldOut:
    shard: Shard

    @classmethod
    def of(cls, fold: Fold) -> "_HeldOut":
        rows = np.flatnonzero(fold.held_out)
        offsets = None if fold.offsets is None else fold.offsets[rows]
        matrix = fold.matrix.take_rows(rows)
        return cls(Shard(matrix, fold.columns, fold.labels[rows], fold.held_out[rows], offsets))


class Attach(Request[None]):
    """Load a second shard, beside the worker's own."""

    source: Source

    def run(self, workspace: Workspace) -> None:
        if workspace.aside is None:  # Standing requests are repeated after an abandoned round.
            workspace.aside = _Second(self.source.load(), workspace)


class Aside(Request[Record | None]):
    """Any request, for that second shard."""

    request: Request

    def run(self, workspace: Workspace) -> Record | None:
        assert workspace.aside is not None
        return self.request.run(workspace.aside)

    def check(self, reply: Record | None) -> None:
        self.request.check(reply)


class _Second(Workspace):
    def __init__(self, shard: Shard, first: Workspace) -> None:
        super().__init__(shard)
        self._first = first

    def count(self, passes: float) -> None:
        """These are no passes over the data, but still a chance to give up."""
        self._first.count(0)
