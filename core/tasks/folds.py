"""Holding rows out for cross-validation. No way of splitting them depends on the worker count."""

from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.data.shard import Shard
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace, expect

MAX_GROUPS = 4096  # More groups than this are dealt in as many bundles.


class Split(Record):
    def counts(self, shard: Shard) -> tuple[Ints | Mask, Ints | Mask]:
        """How often each row is among those that are fitted, and among those that are scored."""
        raise NotImplementedError


class Stratified(Split):
    fold: int
    folds: int
    classes: Floats | None
    before: tuple[int, ...]  # how many rows of each class (or in all) the earlier shards hold

    def counts(self, shard: Shard) -> tuple[Mask, Mask]:
        rank, weighted = np.zeros(len(shard.labels), dtype=np.uint64), _weighted(shard)
        for k, before in enumerate(self.before):
            rows = np.flatnonzero(
                weighted if self.classes is None else weighted & (shard.labels == self.classes[k])
            )
            rank[rows] = before + np.arange(len(rows))
        # Each run of `folds` rows is dealt out whole, from a scrambled first fold, so periodic data is safe.
        first = (rank // np.uint64(self.folds) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
        held = (rank + first) % np.uint64(self.folds) == self.fold
        return ~held, held


class Grouping(Record):
    given: Ints | None  # each row's group, where the shard does not have them
    bundled: bool

    def keys(self, shard: Shard) -> Ints:
        groups = shard.groups if self.given is None else self.given
        keys = np.zeros(len(shard.labels), np.int64) if groups is None else groups.astype(np.int64)
        return keys % MAX_GROUPS if self.bundled else keys


class Grouped(Split):
    grouping: Grouping
    held: Ints  # the keys of the fold's groups

    def counts(self, shard: Shard) -> tuple[Mask, Mask]:
        held = np.isin(self.grouping.keys(shard), self.held)
        return ~held, held


class Listed(Split):
    fitted: Ints
    scored: Ints

    def counts(self, shard: Shard) -> tuple[Ints, Ints]:
        return self.fitted, self.scored


class GroupSizes(Record):
    keys: Ints  # past MAX_GROUPS, the list is cut short
    rows: Ints  # that have weight
    rare: Ints  # those of them that have the rare label


class CountGroups(Request[GroupSizes]):
    grouping: Grouping
    rare: float | None

    def run(self, workspace: Workspace) -> GroupSizes:
        shard = workspace.whole_shard
        used = _weighted(shard)
        keys, which, rows = np.unique(self.grouping.keys(shard)[used], False, True, True)
        rare = np.bincount(which[shard.labels[used] == self.rare], minlength=len(keys))
        return GroupSizes(*(array[: MAX_GROUPS + 1] for array in (keys, rows, rare)))

    def check(self, reply: GroupSizes) -> None:
        expect(reply.keys.size, reply.keys, reply.rows, reply.rare)


@dataclass(frozen=True, kw_only=True)
class Fold(Shard):
    """A shard whose weights are those of the rows that are fitted."""

    held_out: Floats  # the weights of those that are scored


class HoldOut(Request[None]):
    """Give the rows of one fold no weight. None restores every row."""

    split: Split | None = None

    def run(self, workspace: Workspace) -> None:
        workspace.shard = whole = workspace.whole_shard
        if self.split is not None:
            weights = 1.0 if whole.weights is None else whole.weights
            fitted, scored = (weights * counts.astype(float) for counts in self.split.counts(whole))
            workspace.shard = Fold(**{**vars(whole), "weights": fitted}, held_out=scored)


def _weighted(shard: Shard) -> Mask:
    return np.ones(len(shard.labels), bool) if shard.weights is None else shard.weights > 0
