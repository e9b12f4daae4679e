"""Dealing rows to the folds of cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.core.errors import InputError
from lambda_admm.core.tasks.folds import (
    MAX_GROUPS,
    CountGroups,
    Grouped,
    Grouping,
    HoldOut,
    Listed,
    Split,
    Stratified,
)
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.problem.statistics import Statistics

Splits = Callable[[int, int], Split]  # of a fold and a shard


@dataclass(frozen=True)
class Folding:
    """What a user asks of the folds. Without `rows` they go by the data's groups, or else are stratified."""

    count: int
    # Each row's group; or how often it is fitted and scored in each fold, of shape (count, 2, rows).
    rows: Ints | None = None


class Folds:
    def __init__(self, fleet: Fleet, stats: Statistics, folding: Folding, name: str) -> None:
        self._fleet, self._stats, self._count, self._name = fleet, stats, folding.count, name
        given, shares = folding.rows, None
        if given is not None:
            if given.shape[-1] != stats.rows:
                raise InputError(
                    f"The folds are for {given.shape[-1]:,} rows, but {name} has {stats.rows:,} with a "
                    "target. Leave out the others first."
                )
            edges = np.cumsum([0, *(part.rows for part in stats.shards)])
            shares = [given[..., start:stop] for start, stop in pairwise(edges)]
        if shares and shares[0].ndim == 3:
            self._splits: Splits = lambda fold, shard: Listed(*shares[shard][fold])
        elif shares or any(part.grouped for part in stats.shards):
            self._splits = self._by_group(shares or [None] * fleet.size)
        else:
            self._splits = self._by_class()

    def hold_out(self, fold: int | None) -> None:
        """None brings every row back. The problem must then be built anew."""
        self._fleet.set_up("rows", lambda shard: HoldOut(None if fold is None else self._splits(fold, shard)))

    def _by_class(self) -> Splits:
        rows, count = _class_rows(self._stats), self._count
        if rows.sum(axis=0).max() < count or rows.sum(axis=0).min() < 2:
            raise InputError(
                f"{self._name} is too small for {count} folds: that takes two rows of every class, and "
                f"{count} of one, with a weight above 0. Lower --cv, or leave out the rarest classes."
            )
        before = (rows.cumsum(axis=0) - rows).tolist()
        return lambda fold, shard: Stratified(fold, count, self._stats.classes, tuple(before[shard]))

    def _by_group(self, given: list[Ints] | list[None]) -> Splits:
        classes = self._stats.classes
        rare = None if classes is None else float(classes[_class_rows(self._stats).sum(axis=0).argmin()])
        for bundled in (False, True):
            groupings = [Grouping(own, bundled) for own in given]
            parts = self._fleet.gather(list(map(partial(CountGroups, rare=rare), groupings)).__getitem__)
            keys, which = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
            if len(keys) <= MAX_GROUPS:
                break
        if len(keys) < self._count:
            raise InputError(
                f"{self._count} folds take as many groups, but {self._name} has {len(keys)}. "
                "Lower --cv, or give --folds-by a column with more values."
            )
        sizes = [np.bincount(which, np.concatenate([getattr(p, n) for p in parts])) for n in ("rows", "rare")]
        folds = _deal(np.transpose(sizes), self._count)
        return lambda fold, shard: Grouped(groupings[shard], keys[folds == fold])


def _deal(sizes: np.ndarray, count: int) -> Ints:
    """A fold for each group: largest first, to where it adds least to the folds' squared shares."""
    shares = sizes / np.maximum(sizes.sum(axis=0), 1)
    loads, folds = np.zeros((count, shares.shape[1])), np.empty(len(shares), int)
    for group in np.argsort(-shares.max(axis=1), kind="stable"):
        folds[group] = (loads @ shares[group]).argmin()
        loads[folds[group]] += shares[group]
    return folds


def _class_rows(stats: Statistics) -> Ints:
    """Rows that have weight, by shard and class. Regression has one class."""
    if stats.classes is None:
        return np.array([[part.weighted_rows] for part in stats.shards])
    rows = np.zeros((len(stats.shards), len(stats.classes)), dtype=np.int64)
    for counts, part in zip(rows, stats.shards, strict=True):
        counts[np.searchsorted(stats.classes, part.classes)] = part.class_rows
    return rows
