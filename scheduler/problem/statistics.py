"""The first round: decide index base, width and classes once, for the whole data set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.losses import LOSSES, Huber, Loss, Multinomial, Poisson
from lambda_admm.core.tasks.statistics import MAX_CLASSES, Describe, Description
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.settings import ModelSettings


@dataclass(frozen=True)
class Statistics:
    """What the workers found in their shards."""

    shards: Sequence[Description]
    loss: Loss
    rows: int
    entries: int
    weight: float  # of all rows together
    width: int
    index_base: int | None  # of LIBSVM text
    classes: Floats | None
    mean: Floats  # of the targets as the loss reads them; for the multinomial loss, each class's share
    spread: float  # between the lowest and highest label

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


def gather_statistics(fleet: Fleet, dataset: Dataset, model: ModelSettings) -> Statistics:
    kind = LOSSES[model.loss]
    moments = model.standardize or (kind is Multinomial and model.intercept)
    shards = fleet.gather(Describe(kind.classifies, moments))
    rows, weight = sum(part.rows for part in shards), sum(part.weight for part in shards)
    if not rows:
        raise InputError(f"{dataset.name} holds no rows.")
    if weight <= 0:
        raise InputError(f"Every row of {dataset.name} has weight zero.")

    labels = [label for part in shards for label in part.label_range]
    if kind.classifies:
        classes, shares = _classes(shards, dataset, kind)
        mean = shares if kind is Multinomial else shares[1:] - shares[:1]
    else:
        classes, mean = None, np.array([sum(part.label_sum for part in shards) / weight])
        _check_regression(dataset, model, min(labels), mean[0])

    ends = [int(index) for part in shards if len(part.columns) for index in part.columns[[0, -1]]]
    base = None if dataset.width is not None else int(0 not in ends)
    return Statistics(
        shards=shards,
        loss=Multinomial(len(mean))
        if kind is Multinomial
        else Huber(model.huber_delta)
        if kind is Huber
        else kind(),
        rows=rows,
        entries=sum(part.entries for part in shards),
        weight=weight,
        width=max(ends, default=0) + 1 - (base or 0) if dataset.width is None else dataset.width,
        index_base=base,
        classes=classes,
        mean=mean,
        spread=max(labels) - min(labels),
    )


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
    if len(classes) > 2 and kind is not Multinomial:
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


def _check_regression(dataset: Dataset, model: ModelSettings, lowest: float, mean: float) -> None:
    if dataset.class_names is not None:
        raise InputError(
            f"The target of {dataset.name} is not numeric, but {model.loss} loss needs numbers. "
            "Use --loss logistic or --loss multinomial."
        )
    if model.loss == Poisson.name and lowest < 0:
        raise InputError(
            f"{dataset.name} has the target {lowest:g}, but Poisson loss takes no negative ones."
        )
    if model.loss == Poisson.name and model.intercept and mean == 0:
        raise InputError(f"Every target of {dataset.name} is 0, so Poisson loss has no finite intercept.")
