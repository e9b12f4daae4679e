"""Puts the problem that is given to `ProxGradient.solve` where its executor needs it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.shard import Source
from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.imports import Imported
from lambda_admm.core.gradient.problems.base import SmoothLoss
from lambda_admm.core.gradient.problems.functions import (
    Function,
    Functions,
    RowFunction,
    checked_size,
    resolve,
)
from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.core.gradient.problems.recipes import (
    FunctionsRecipe,
    QuadraticRecipe,
    Recipe,
    RowFunctionRecipe,
)
from lambda_admm.core.tasks.probe import BlankSource
from lambda_admm.scheduler.backends.local.platform import process_platform
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.job import Job
from lambda_admm.scheduler.methods.gradient.executors.paramserver import Remote
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised, Prox, Separable
from lambda_admm.scheduler.methods.gradient.workload import LinearWorkload, Workload, borrow
from lambda_admm.scheduler.problem.space import Space
from lambda_admm.scheduler.problem.statistics import gather_statistics
from lambda_admm.scheduler.runs.log import Listener
from lambda_admm.scheduler.settings import Settings

_MODEL_SETTINGS = ("intercept", "huber_delta")


class DataLoss:
    """A loss summed over the rows of the data set that `opener` gives. `policies.Data` is its public form."""

    def __init__(
        self,
        opener: Callable[[Settings], Dataset],
        *,
        loss: str | Function = "logistic",
        size: int | None = None,
        **settings: Any,
    ) -> None:
        self.opener = opener
        self.function = None if isinstance(loss, str) and ":" not in loss else resolve(loss)
        self.size = checked_size(size) if self.function else 0
        if size is not None and not self.function:
            raise InputError(f"size is for your own loss; the {loss} loss takes its size from the data.")
        # Any loss that reads labels as numbers will do to open the data for the user's own.
        self.settings = {"loss": "squared" if self.function else loss, **settings}
        Settings.from_keywords(**self.settings)
        for group, setting in Settings.options():
            if setting.name in settings and group != "table" and setting.name not in _MODEL_SETTINGS:
                raise InputError(f"Data does not take {setting.name}: give that to solve, or as a policy.")


def certifies(problem: SmoothLoss | DataLoss, prox: Prox) -> bool:
    """Whether the pair has a duality gap."""
    return isinstance(problem, DataLoss) and not problem.function and bool(_penalty_settings(prox))


def prepare(
    stack: ExitStack,
    problem: SmoothLoss | DataLoss,
    prox: Prox,
    start: ArrayLike | None,
    settings: Settings,
    precondition: bool | None,
    watch: Listener | None,
) -> tuple[Workload, int | None]:
    """The workload and its number of workers. Whatever it opens stays open until `stack` closes."""
    local, workers = settings.gradient.executor != "paramserver", settings.fleet.workers

    def open_job(dataset: Dataset) -> Job:
        # Workers of the parameter server are processes even for an array: that is what was asked for.
        on_threads = not local and dataset.in_memory and settings.fleet.backend == "local"
        platform = process_platform(settings.fleet) if on_threads else None
        # The layout has been checked already, against the real method.
        return stack.enter_context(Job.open(dataset, settings.replace(max_delay=None), watch, platform))

    if isinstance(problem, SmoothLoss):
        x, prox, loss = _start(start, np.zeros(problem.size)), prox.placed(problem.size, 0), problem
        if local:
            return Workload(loss, prox, x), workers
        recipes = [_recipe(part) for part in problem.deal(workers or 1)]
        settings = settings.replace(workers=len(recipes))
        remote = Remote(
            open_job(_NoRows()).deployment.fleet, recipes, [None] * len(recipes), problem.convexity()
        )
        return Workload(remote, prox, x), len(recipes)
    if not isinstance(problem, DataLoss):
        raise InputError(
            f"solve takes a policies.Data, Quadratic or Functions, not {type(problem).__name__}."
        )

    imported = Imported.of(problem.function) if problem.function and not local else None
    settings = settings.replace(**problem.settings, **(_penalty_settings(prox) or {"l1": 0.0}))
    job = open_job(stack.enter_context(closing(problem.opener(settings))))
    workers = workers if local else job.deployment.fleet.size
    if problem.function:
        x = _start(start, np.zeros(problem.size))
        return Workload(
            _own_loss(job, problem.function, imported, len(x)), prox.placed(len(x), 0), x
        ), workers
    return _linear(job, prox, start, local, precondition), workers


def _linear(
    job: Job, prox: Prox, start: ArrayLike | None, local: bool, precondition: bool | None
) -> Workload:
    session = job.session()
    null, stats, own = session.begin().x, session.stats, session.space
    columns = [stats.columns(shard) for shard in range(session.fleet.size)]
    space = Space(columns, own.width, own.outputs, own.intercept, forced=np.arange(own.width))
    placed = prox.placed(space.size, space.size - space.penalised)
    if precondition and not isinstance(placed, Penalised):
        raise InputError(f"{type(prox).__name__} cannot be preconditioned. Leave out precondition.")
    x = _start(start, np.append(np.zeros(space.penalised), null[own.penalised :]))
    precondition = isinstance(placed, Penalised) if precondition is None else precondition
    return LinearWorkload(
        session, space, placed, x, local, precondition, certifies=bool(_penalty_settings(prox))
    )


def _own_loss(job: Job, function: Function, imported: Imported | None, size: int) -> SmoothLoss | Remote:
    fleet = job.deployment.fleet
    stats = gather_statistics(fleet, job.dataset, job.settings.model)
    base = stats.index_base or 0
    if imported is None:
        return RowFunction.of(function, size, borrow(fleet).shard, base, stats.width)
    return Remote(
        fleet, [RowFunctionRecipe(imported, size, base, stats.width)] * fleet.size, [None] * fleet.size
    )


def _recipe(part: SmoothLoss) -> Recipe:
    if type(part) is Quadratic:
        return QuadraticRecipe(part.hessians, part.slopes)
    if type(part) is Functions:
        return FunctionsRecipe(tuple(map(Imported.of, part.functions)), part.size)
    raise InputError(f"A {type(part).__name__} cannot be sent to other processes. Give it as Functions.")


def _penalty_settings(prox: Prox) -> dict[str, float]:
    """The prox as settings of `fit`, if it is a penalty that `fit` can certify."""
    terms = prox.terms() if isinstance(prox, Separable) else {}
    if any(np.ndim(term) for term in terms.values()) or not (terms.get("l1") or terms.get("l2")):
        return {}
    return {"l1": 0.0} | {name: float(term) for name, term in terms.items() if np.isfinite(term)}


def _start(given: ArrayLike | None, default: Floats) -> Floats:
    x = default if given is None else np.array(given, float)
    if x.shape != default.shape or not np.isfinite(x).all():
        raise InputError(f"start must be {len(default):,} finite numbers; this one has the shape {x.shape}.")
    return x


class _NoRows(Dataset):
    """For a loss that travels whole, and needs no data."""

    name, nbytes, width = "a loss without data", 0, 0

    def sources(self, workers: int) -> Sequence[Source]:
        return [BlankSource()] * workers
