"""Runs a plan's trials one after another, leaving out those that an earlier sitting finished."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.errors import InputError, LambdaAdmmError, StoppedShort
from lambda_admm.experiments.scaling.plan import LOADS, Plan, Trial
from lambda_admm.experiments.scaling.weak import portion
from lambda_admm.scheduler import job
from lambda_admm.scheduler.datasets import SyntheticDataset
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.result import Result
from lambda_admm.scheduler.runs.folder import RunFolder
from lambda_admm.scheduler.runs.log import Listener
from lambda_admm.scheduler.settings import Settings

_TINY = Spec.parse("synthetic:n=100,d=10,density=0.3")
_OUR_FILES = ("runs", "figures", "report.html", "summary.csv", "projection.csv", "run.json")


class Sweep:
    def __init__(self, dataset: Dataset, plan: Plan, folder: Path) -> None:
        self.dataset, self.plan, self.folder = dataset, plan, folder
        self.spent = 0.0  # dollars, in this sitting

    @classmethod
    @contextmanager
    def open(cls, dataset: Dataset, plan: Plan, folder: Path) -> Iterator[Self]:
        """Become the folder's only writer, and continue the sweep that it holds."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"Cannot use {folder} for a sweep: {error.strerror}.") from error
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise InputError(f"Another process is running the sweep in {folder}. Let it end.") from error
            if earlier := Plan.load(folder):
                _refuse_older_tables(dataset, earlier, folder)
                plan = plan.continuing(earlier, folder)
            elif clashes := [name for name in _OUR_FILES if (folder / name).exists()]:
                raise InputError(f"{folder / clashes[0]} is not part of a sweep. Choose a new --out.")
            plan.save(folder)
            yield cls(dataset, plan, folder)
        finally:
            os.close(lock)

    def pending(self) -> list[Trial]:
        return [trial for trial in self.plan.trials() if not trial.finished(self.folder)]

    def settings_of(self, trial: Trial) -> Settings:
        load = {"inner_steps": LOADS[trial.load]} if trial.load else {}
        return Settings.from_keywords(**{**self.plan.settings, **load, "workers": trial.workers})

    def job_of(self, trial: Trial) -> tuple[Dataset, Settings]:
        plan = self.plan
        dataset = portion(self.dataset, trial.workers, plan.sizes[-1]) if plan.weak else self.dataset
        return dataset, self.settings_of(trial)

    def warm_up(self) -> None:
        """A tiny local fit, untimed. The first trial would otherwise pay for the scheduler's imports, which
        flatters every speedup measured against it."""
        alike = {name: self.plan.settings[name] for name in ("method", "executor", "l1", "l2")}
        with suppress(LambdaAdmmError):  # The trials will meet the same error, and report it.
            job.run(SyntheticDataset(_TINY), Settings.from_keywords(**alike, workers=1, max_rounds=50))

    def run(self, trial: Trial, watch: Listener | None = None) -> Result | LambdaAdmmError:
        """A failure is recorded and returned, so that it loses no other trial.

        A trial that was cut short starts again: half a run has no wall clock worth comparing.
        """
        folder = trial.folder(self.folder)
        if folder.exists():
            shutil.rmtree(folder)
        try:
            dataset, settings = self.job_of(trial)
            result = job.run(dataset, self._within_budget(settings), out=folder, watch=watch)
        except LambdaAdmmError as error:
            self.plan = replace(self.plan, failures={**self.plan.failures, trial.name: str(error)})
            self.plan.save(self.folder)
            return error
        self.spent += result.cost["dollars"]
        return result

    def _within_budget(self, settings: Settings) -> Settings:
        """`max_cost` is for the whole sweep, so each run gets what the earlier ones left."""
        if (budget := settings.aws.max_cost) is None:
            return settings
        if self.spent >= budget:
            raise StoppedShort("max_cost", f"The sweep has spent its --max-cost of ${budget:g}.")
        return settings.replace(max_cost=budget - self.spent)


def _refuse_older_tables(dataset: Dataset, earlier: Plan, folder: Path) -> None:
    """Under other rules a table may give other features, and the first release did not time its reading."""
    if dataset.for_fleet() is dataset:
        return
    records = (RunFolder(t.folder(folder)).record() for t in earlier.trials() if t.finished(folder))
    if any(record["data"].get("encoding_version", 1) != dataset.encoding_version for record in records):
        raise InputError(
            f"{folder} holds a sweep from a release that read tables in another way, so new runs could not "
            "be compared with its own. Choose a new --out; `lambda-admm report` still opens this one."
        )
