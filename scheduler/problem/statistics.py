"""The first round: decide index base, width and classes once, for the whole data set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.losses import LOSSES, Loss
from lambda_admm.core.tasks.statistics import MAX_CLASSES, Describe, Description
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.settings import ModelSettings


@dataclass(frozen=True)
class Extent:
    """What the workers found in their shards, whatever the loss."""

    shards: Sequence[Description]
    rows: int
    entries: int
    weight: float  # of all rows together
    width: int
    index_base: int | None  # of LIBSVM text

    def columns(self, shard: int) -> Ints:
        """The features that a shard uses, counted from 0."""
        return self.shards[shard].columns - (self.index_base or 0)

    def column_means(self) -> tuple[Floats, Floats]:
        """Each feature's weighted mean and mean square, if they were asked for."""
        sums, squares = np.zeros(self.width), np.zeros(self.width)
        for shard, part in enumerate(self.shards):
            assert part.column_sums is not None and part.column_squares is not None
            sums[self.columns(shard)] += part.column_sums
            squares[self.columns(shard)] += part.column_squares
        return sums / self.weight, squares / self.weight


@dataclass(frozen=True)
class Statistics(Extent):
    """The same, with the targets as a loss reads them."""

    loss: Loss
    classes: Floats | None
    mean: Floats  # of the targets; for a multiclass loss, each class's share
    spread: float  # between the lowest and highest label


def gather_extent(fleet: Fleet, dataset: Dataset, classes: bool = False, moments: bool = False) -> Extent:
    shards = fleet.gather(Describe(classes, moments))
    rows, weight = sum(part.rows for part in shards), sum(part.weight for part in shards)
    if not rows:
        raise InputError(f"{dataset.name} holds no rows.")
    if weight <= 0:
        raise InputError(f"Every row of {dataset.name} has weight zero.")
    ends = [int(index) for part in shards if len(part.columns) for index in part.columns[[0, -1]]]
    base = None if dataset.width is not None else int(0 not in ends)
    width = max(ends, default=0) + 1 - (base or 0) if dataset.width is None else dataset.width
    return Extent(shards, rows, sum(part.entries for part in shards), weight, width, base)


def gather_statistics(fleet: Fleet, dataset: Dataset, model: ModelSettings) -> Statistics:
    kind = LOSSES[model.loss]
    moments = model.standardize or (kind.multiclass and model.intercept)
    extent = gather_extent(fleet, dataset, kind.classifies, moments)
    labels = np.array([label for part in extent.shards for label in part.label_range])
    if kind.classifies:
        classes, shares = _classes(extent.shards, dataset, kind)
        mean = shares if kind.multiclass else shares[1:] - shares[:1]
    else:
        classes, mean = None, np.array([sum(part.label_sum for part in extent.shards) / extent.weight])
    loss = kind.of(model.loss_parameters, len(mean))
    if not kind.classifies:
        _check_regression(dataset, loss, labels, mean if model.intercept else None)
    return Statistics(**vars(extent), loss=loss, classes=classes, mean=mean, spread=float(np.ptp(labels)))


def _classes(shards: Sequence[Description], dataset: Dataset, kind: type[Loss]) -> tuple[Floats, Floats]:
    """The classes, and each one's share of the weight."""
    classes, which = np.unique(np.concatenate([part.classes for part in shards]), return_inverse=True)
    weights = np.bincount(which, np.concatenate([part.class_weights for part in shards]))

    def name(label: float) -> str:
        return f"{label:g}" if dataset.class_names is None else str(dataset.class_names[int(label)])

    shown = ", ".join(map(name, classes[:5])) + ", …" * (len(classes) > 5)
    if len(classes) == 1:
        raise InputError(f"{dataset.name} has one class only ({shown}); {kind.name} loss needs at least two.")
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{dataset.name} has more than {MAX_CLASSES:,} distinct labels ({shown}), which is the limit on "
            "classes. If the target is a quantity, use --loss squared."
        )
    if len(classes) > 2 and not kind.multiclass:
        raise InputError(
            f"{dataset.name} has {len(classes)} classes ({shown}), but {kind.name} loss takes two. "
            "Use --loss multinomial, or --loss squared if the target is a quantity."
        )
    if weights.min() <= 0:
        raise InputError(
            f"In {dataset.name}, every row of class {name(classes[weights.argmin()])} has weight zero. "
            "Give that class some weight, or leave its rows out."
        )
    return classes, weights / weights.sum()


def _check_regression(dataset: Dataset, loss: Loss, extremes: Floats, mean: Floats | None) -> None:
    if dataset.class_names is not None:
        raise InputError(
            f"The target of {dataset.name} is not numeric, but {loss.name} loss needs numbers. "
            "Use --loss logistic or --loss multinomial."
        )
    if len(bad := extremes[~loss.admits(extremes)]):
        raise InputError(
            f"{dataset.name} has the target {bad.min():g}, but {loss.name} loss takes only {loss.domain}."
        )
    with np.errstate(divide="ignore"):
        if mean is not None and not np.isfinite(loss.link(mean)).all():
            raise InputError(
                f"Every target of {dataset.name} is {mean[0]:g}, so {loss.name} loss has no finite intercept."
            )
