"""One fit, from a data set to a result, with its budgets kept and its best model saved on every way out."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from lambda_admm.core.errors import FleetError, StoppedShort
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.backends.deployment import Deployment, deploy
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet.platform import Platform
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.problem.problem import build_problem
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.result import CONVERGED, Interrupted, Result
from lambda_admm.scheduler.runs.checkpoint import Checkpoint
from lambda_admm.scheduler.runs.folder import RunFolder
from lambda_admm.scheduler.runs.log import EventLog, Listener
from lambda_admm.scheduler.runs.recorder import Recorder
from lambda_admm.scheduler.settings import Settings

_DRIVERS = {"admm": "admm.scaled", "admm-textbook": "admm.textbook", "admm-async": "admm.asynchronous"}
UNPROVED = (
    "The method met its own stopping rule, which does not prove --tol and can be met far from the optimum. "
    "For a proof, resume the run with --method admm."
)


def run(
    dataset: Dataset,
    settings: Settings,
    *,
    out: str | Path | None = None,
    start: Model | None = None,
    resume: bool = False,
    watch: Listener | None = None,
    platform: Platform | None = None,
) -> Result:
    """Fit, writing a run folder at `out` if one is named. With `resume`, go on from its checkpoint."""
    if not resume:  # A resumed run may have changed its method.
        settings.refuse_unused()
    folder = None if out is None else RunFolder(out)
    with ExitStack() as stack:
        recorder = stack.enter_context(Recorder.open(folder, dataset, settings, resume)) if folder else None
        checkpoint = Checkpoint.load(folder) if folder and resume else None
        job = stack.enter_context(Job.open(dataset, settings, watch, platform, recorder))
        job.log.emit("resumed" if resume else "started", workers=job.deployment.workers, data=dataset.name)
        session = job.session()
        if checkpoint is None:
            session.begin(session.problem.parameters(start) if start else None)
        else:
            checkpoint.check_shape(session.problem)
            checkpoint.check_values(session.problem, session.begin(checkpoint.x))
        return job.solve(session)


class Job:
    """A fleet that holds a data set, and the log and budgets of the sessions on it."""

    deployment: Deployment

    def __init__(
        self, dataset: Dataset, settings: Settings, log: EventLog, recorder: Recorder | None
    ) -> None:
        self.dataset, self.settings, self.log, self._recorder = dataset, settings, log, recorder
        self._solving = False

    @classmethod
    @contextmanager
    def open(
        cls,
        dataset: Dataset,
        settings: Settings,
        watch: Listener | None = None,
        platform: Platform | None = None,
        recorder: Recorder | None = None,
    ) -> Iterator["Job"]:
        log = EventLog([listener for listener in (recorder and recorder.write, watch) if listener])
        job = cls(dataset, settings, log, recorder)
        for note in dataset.notes:
            log.emit("note", text=note)
        with deploy(dataset, settings, log.emit, platform) as job.deployment:
            yield job

    def session(self, previous: Session | None = None, **changes: Any) -> Session:
        """A session that has yet to `begin`. Given a previous one, it is of the same problem."""
        fleet = self.deployment.fleet
        problem = (
            build_problem(fleet, self.dataset, self.settings.model) if previous is None else previous.problem
        )
        settings = self.settings.replace(**changes) if changes else self.settings
        penalty = problem.regulariser.penalty(problem.space, *settings.model.strengths)
        return Session(fleet, problem, penalty, settings, self._observe)

    def solve(self, session: Session, method: Callable[[Session], None] | None = None) -> Result:
        if method is None:
            driver = _DRIVERS.get(self.settings.solver.method, "gradient.method")
            method = import_module(f"lambda_admm.scheduler.{driver}").solve
        if self._recorder:
            self._recorder.describe(session.problem)
        try:
            self._solving = True
            self._observe(session)
            method(session)
        except StoppedShort as stop:
            return self._conclude(session, stop.status, str(stop))
        except KeyboardInterrupt:
            raise Interrupted(self._conclude(session, "interrupted", "The run was interrupted.")) from None
        except FleetError as error:
            self._conclude(session, "failed", str(error))
            raise
        finally:
            self._solving = False
        return self._conclude(session, CONVERGED, None if session.progress.certified else UNPROVED)

    def _observe(self, session: Session, /, **figures: Any) -> None:
        progress, settings = session.progress, self.settings
        if progress.best is None:
            return
        self.log.annotate(session.phase, progress.objective, progress.gap, **figures)
        if not self._solving:
            return
        if self._recorder:
            self._recorder.checkpoint(session.problem, progress, self.log)
        if progress.certified:
            return
        cost.enforce_budget(
            session.fleet.usage(), settings.fleet.memory, settings.aws, self.deployment.platform
        )
        if (rounds := settings.solver.max_rounds) is not None and session.fleet.rounds >= rounds:
            raise StoppedShort(
                "max_rounds", f"The limit of {rounds:,} rounds was reached. Raise --max-rounds."
            )
        if (limit := settings.solver.max_seconds) is not None and self.log.seconds >= limit:
            raise StoppedShort(
                "max_seconds", f"The limit of {limit:g} seconds was reached. Raise --max-seconds."
            )

    def _conclude(self, session: Session, status: str, advice: str | None) -> Result:
        (fleet, platform, workers), settings = self.deployment, self.settings
        answer = session.progress.answer()
        self.log.flush()
        result = Result(
            status=status,
            advice=advice,
            objective=answer.objective,
            gap=session.progress.gap,
            rounds=fleet.rounds,
            passes=fleet.passes,
            seconds=self.log.seconds,
            workers=workers,
            replaced=fleet.replaced,
            kernel=fleet.kernel,
            method=settings.solver.method,
            cost=cost.estimate(fleet.usage(), settings.fleet.memory, settings.aws, platform),
            notes=tuple(self.dataset.notes),
            run=self._recorder.folder.path if self._recorder else None,
            model=session.problem.model(answer.x),
        )
        if self._recorder:
            self._recorder.conclude(session.problem, answer, result)
        return result
