"""A regularisation path, and cross-validation along it, on one fleet that loads its data once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError
from lambda_admm.core.tasks.statistics import HoldOut, ScoreHeldOut
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.job import Job
from lambda_admm.scheduler.methods.newton import polish
from lambda_admm.scheduler.methods.newton.memory import Memory
from lambda_admm.scheduler.methods.newton.quasi_newton import secant
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.problem.statistics import Statistics
from lambda_admm.scheduler.result import CONVERGED, Result
from lambda_admm.scheduler.runs.log import Listener
from lambda_admm.scheduler.settings import Settings

SPAN = 100  # the strongest penalty over the weakest, where only one of them is known


@dataclass(frozen=True)
class PathResult:
    """One fit for each penalty, strongest first. Their rounds, passes and seconds count from the start."""

    varied: str  # "l1", or "l2" on a path that has no l1
    penalties: Floats
    results: Sequence[Result] = field(repr=False)
    held_out: Floats | None = field(repr=False)  # the mean held-out loss, by fold and penalty
    status: str  # "converged" if every fit did, those of the folds too; else the first other status
    rounds: int
    passes: float

    @property
    def best(self) -> Result | None:
        """The fit whose penalty had the lowest held-out loss."""
        return None if self.held_out is None else self.results[self.held_out.mean(axis=0).argmin()]

    @property
    def best_penalty(self) -> float | None:
        return None if self.held_out is None else float(self.penalties[self.held_out.mean(axis=0).argmin()])

    def table(self) -> list[dict[str, Any]]:
        """The rows of path.csv."""
        losses = [None] * len(self.results) if self.held_out is None else self.held_out.mean(axis=0).tolist()
        return [
            {
                self.varied: strength,
                **{name: getattr(result, name) for name in ("nonzeros", "objective", "gap", "status")},
                "held_out_loss": loss,
            }
            for strength, result, loss in zip(self.penalties.tolist(), self.results, losses, strict=True)
        ]

    def verdict(self) -> str:
        """The outcome in words."""
        folds = "" if self.held_out is None else f" and {len(self.held_out)} folds"
        outcome = (
            "Every fit converged." if self.status == CONVERGED else f"Some stopped short ({self.status})."
        )
        words = (
            f"{len(self.results)} penalties{folds} took {self.passes:,.0f} passes over the data. {outcome}"
        )
        if self.best is None:
            return words
        return (
            f"{words} The held-out loss is lowest at {self.varied} = {self.best_penalty:.4g}, where "
            f"{self.best.nonzeros:,} coefficients are not 0."
        )


def trace(
    dataset: Dataset,
    settings: Settings,
    penalties: int | Sequence[float],
    cv: int | None,
    watch: Listener | None = None,
) -> PathResult:
    if settings.solver.method != "admm":
        raise InputError(
            f"A path needs the default method, not {settings.solver.method}. Leave out --method."
        )
    if cv is not None and not (isinstance(cv, Integral) and cv >= 2):
        raise InputError(f"cv must be a number of folds, at least 2, not {cv!r}.")
    varied = "l2" if settings.model.l1 == 0 else "l1"
    with Job.open(dataset, settings, watch) as job:
        # Set-up requests run in the order of first use, and the fold must come before the loss.
        job.deployment.fleet.set_up("fold", HoldOut(None, 0, None, np.empty(0, dtype=np.int64)))
        whole = job.session()
        strengths = _grid(whole, varied, penalties)
        if cv is not None:
            _check_folds(whole.stats, cv, dataset.name)
        results = [result for _, result in _walk(job, whole, varied, strengths, whole.stats.weight)]
        statuses, scores = [result.status for result in results], []
        for fold in range(cv or 0):
            assert cv is not None
            _hold_out(whole, fold, cv)
            for session, result in _walk(job, job.session(), varied, strengths, whole.stats.weight):
                statuses.append(result.status)
                scores.append(_held_out_loss(session))
        status = next((status for status in statuses if status != CONVERGED), CONVERGED)
        held_out = np.reshape(scores, (cv, -1)) if cv else None
        return PathResult(
            varied, strengths, results, held_out, status, whole.fleet.rounds, whole.fleet.passes
        )


def _walk(
    job: Job, base: Session, varied: str, strengths: Floats, weight: float
) -> Iterator[tuple[Session, Result]]:
    """Each fit starts from the one before, or from where the last few point, whichever is lower."""
    l1, l2 = job.settings.model.strengths
    point, memory = base.problem.null, Memory(base.problem.metric)
    share = base.stats.weight / weight  # The objective is a sum, so fewer rows take a weaker penalty.
    solved: dict[float, Floats] = {}
    for strength in strengths:
        chosen = {"l1": l1, "l2": l2, varied: strength}
        session = job.session(base, **{name: share * value for name, value in chosen.items()})
        point = session.begin(point)
        # A kept Hessian block already predicts the next answer, and costs no round.
        if len(solved) >= 2 and memory.block is None and not session.progress.certified:
            face = session.penalty.face(point.x, point.gradient)
            entering = -face.slope / (memory.diagonal + face.ridge)
            guess = session.evaluate(
                face.project(np.where(point.x, _extrapolate(solved, strength), entering))
            )
            if guess is session.best:
                memory.pairs(slice(None)).append(secant(base.problem.centring, point, guess))
        yield session, job.solve(session, partial(polish, memory=memory))
        point = session.best
        solved = dict([*solved.items(), (strength, point.x)][-4:])


def _extrapolate(solved: dict[float, Floats], strength: float) -> Floats:
    """A coefficient's path is smooth while it is not 0; one that has just entered goes on in a line."""

    def through(nodes: list[float]) -> Floats:
        weights = [np.prod([(strength - b) / (a - b) for b in nodes if b != a]) for a in nodes]
        return np.array(weights) @ np.array([solved[node] for node in nodes])

    nodes = list(solved)
    return np.where(solved[nodes[0]], through(nodes), through(nodes[-2:]))


def _grid(session: Session, varied: str, penalties: int | Sequence[float]) -> Floats:
    if not isinstance(penalties, Integral):
        strengths = np.sort(np.ravel(np.asarray(penalties, dtype=float)))[::-1]
        if not len(strengths) or not np.all(np.isfinite(strengths) & (strengths >= 0)):
            raise InputError(
                f"penalties must be a count, or finite numbers of at least 0, not {penalties!r}."
            )
        return strengths
    if (count := int(penalties)) < 2:
        raise InputError(f"A path needs at least 2 penalties, not {count}. For one, use fit.")
    problem, model = session.problem, session.settings.model
    if varied == "l2":
        if not model.l2:
            raise InputError("A path needs a penalty to vary. Leave out --l1 0, or give --l2.")
        return np.geomspace(model.l2 * SPAN**2, model.l2, count)
    strongest = problem.regulariser.strongest(problem.space, problem.null.gradient)
    if model.l1 is not None and model.l1 >= strongest:
        raise InputError(
            f"l1 = {model.l1:g} is where the path would end, but every coefficient is already 0 at "
            f"{strongest:g}. Give a smaller --l1, or none."
        )
    return np.geomspace(strongest, model.l1 or strongest / SPAN, count)


def _check_folds(stats: Statistics, folds: int, name: str) -> None:
    rows = _class_rows(stats).sum(axis=0)
    if rows.max() < folds or rows.min() < 2:
        raise InputError(
            f"{name} is too small for {folds} folds: that takes two rows of every class, and {folds} of one. "
            "Lower --cv, or leave out the rarest classes."
        )


def _class_rows(stats: Statistics) -> np.ndarray:
    """Rows by shard and class. Regression has one class."""
    if stats.classes is None:
        return np.array([[part.rows] for part in stats.shards])
    rows = np.zeros((len(stats.shards), len(stats.classes)), dtype=np.int64)
    for counts, part in zip(rows, stats.shards, strict=True):
        counts[np.searchsorted(stats.classes, part.classes)] = part.class_rows
    return rows


def _hold_out(whole: Session, fold: int, folds: int) -> None:
    rows = _class_rows(whole.stats)
    before = rows.cumsum(axis=0) - rows
    whole.fleet.set_up("fold", lambda shard: HoldOut(fold, folds, whole.stats.classes, before[shard]))


def _held_out_loss(session: Session) -> float:
    x = session.best.x
    scores = session.fleet.gather(lambda shard: ScoreHeldOut(session.space.local(shard, x)))
    loss = sum(np.inf if score.loss is None else score.loss for score in scores)
    return loss / max(sum(score.weight for score in scores), np.finfo(float).tiny)
