"""The best point so far, with enough about the data to notice that it has changed."""

import zipfile
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.problem import Problem
from lambda_admm.scheduler.runs.folder import RunFolder

FORMAT = 1
AGREEMENT = 1e-10  # Another worker count adds the rows up in another order, so sums differ by rounding.


@dataclass(frozen=True)
class Checkpoint:
    """No worker's state is in it, so a run can go on with any number of workers."""

    x: Floats
    loss: Floats
    gradient: Floats  # NaN where it is not known, which no comparison then fails on
    counts: Ints  # rows and features
    columns: Ints
    labels: Floats  # the classes, or the mean
    null_gradient: Floats  # Every entry of the data, and every label, has a hand in these two.
    metric: Floats

    @classmethod
    def of(cls, problem: Problem, point: Point) -> Self:
        stats = problem.stats
        return cls(
            point.x,
            np.array(point.loss),
            point.gradient,
            np.array([stats.rows, stats.width]),
            problem.space.columns,
            stats.mean if stats.classes is None else stats.classes,
            problem.null.gradient,
            problem.metric,
        )

    def save(self, folder: RunFolder) -> None:
        with folder.replacing(folder.checkpoint_file) as file:
            np.savez(file, format=FORMAT, **vars(self))

    @classmethod
    def load(cls, folder: RunFolder) -> Self | None:
        """None if the run ended before its first checkpoint."""
        path = folder.checkpoint_file
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                if (version := int(stored["format"])) == FORMAT:
                    return cls(*(stored[field.name] for field in fields(cls)))
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is damaged ({error}). Delete it to resume from the beginning."
            ) from error
        raise InputError(
            f"{path} has format {version}, and this release reads {FORMAT}. Upgrade lambda-admm."
        )

    def check_shape(self, problem: Problem) -> None:
        now = self.of(problem, problem.null)
        if not np.array_equal(now.counts, self.counts):
            was, is_now = ("{:,} rows of {:,} features".format(*c.counts) for c in (self, now))
            raise _changed(problem, f"it had {was}, and has {is_now}")
        if not np.array_equal(now.columns, self.columns) or now.labels.shape != self.labels.shape:
            raise _changed(problem, "it uses other features or classes")

    def check_values(self, problem: Problem, point: Point) -> None:
        """`point` is this checkpoint's x, evaluated on the data as it is now."""
        now = self.of(problem, point)
        size = abs(problem.null.loss) + abs(problem.certifier.infimum)
        gradient_size = np.sqrt(problem.metric * size)
        sizes: dict[str, Floats | float] = {
            "loss": size,
            "gradient": gradient_size,
            "null_gradient": gradient_size,
            "metric": problem.metric,
            "labels": np.abs(self.labels) + problem.stats.spread,
        }
        if any(
            np.any(abs(getattr(now, name) - getattr(self, name)) > AGREEMENT * s) for name, s in sizes.items()
        ):
            raise _changed(problem, "its values or labels differ")


def _changed(problem: Problem, how: str) -> InputError:
    return InputError(
        f"{problem.dataset.name} has changed since this run began: {how}. Start a new fit instead."
    )
