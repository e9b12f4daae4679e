"""The folds of cross-validation: dealing them, and scoring the one that is held out."""

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.core.errors import InputError
from lambda_admm.core.tasks.statistics import HoldOut, ScoreHeldOut
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.problem.statistics import Statistics


class Folds:
    def __init__(self, stats: Statistics, count: int, name: str) -> None:
        self._classes, self._count = stats.classes, count
        rows = _class_rows(stats)
        self._before = (rows.cumsum(axis=0) - rows).tolist()
        if rows.sum(axis=0).max() < count or rows.sum(axis=0).min() < 2:
            raise InputError(
                f"{name} is too small for {count} folds: that takes two rows of every class, and {count} of "
                "one, with a weight above 0. Lower --cv, or leave out the rarest classes."
            )

    def hold_out(self, fleet: Fleet, fold: int | None) -> None:
        """None brings every row back. The problem must then be built anew."""
        fleet.set_up(
            "rows", lambda shard: HoldOut(fold, self._count, self._classes, tuple(self._before[shard]))
        )


def held_out_loss(session: Session) -> float:
    x = session.best.x
    scores = session.fleet.gather(lambda shard: ScoreHeldOut(session.space.local(shard, x)))
    loss = sum(np.inf if score.loss is None else score.loss for score in scores)
    return loss / max(sum(score.weight for score in scores), np.finfo(float).tiny)


def _class_rows(stats: Statistics) -> Ints:
    """Rows that have weight, by shard and class. Regression has one class."""
    if stats.classes is None:
        return np.array([[part.weighted_rows] for part in stats.shards])
    rows = np.zeros((len(stats.shards), len(stats.classes)), dtype=np.int64)
    for counts, part in zip(rows, stats.shards, strict=True):
        counts[np.searchsorted(stats.classes, part.classes)] = part.class_rows
    return rows
