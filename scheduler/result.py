"""What a fit or a path gives back, however it ends."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import FleetError, InputError, StoppedShort
from lambda_admm.scheduler.model import Model

CONVERGED = "converged"

R = TypeVar("R")
Scores = dict[str, Any]  # `Metrics.summary`, with the mean `loss` and the bins of `calibration`


@dataclass(frozen=True, kw_only=True)
class Result:
    """The best model found, and how good it provably is."""

    status: str  # "converged", or the reason why not
    advice: str | None  # what to do next, if it stopped short or has no proof
    objective: float
    gap: float | None  # objective − optimum is at most gap·|objective|; None where no bound exists
    rounds: int  # exchanges with the fleet, of any kind
    passes: float  # sweeps over the data, as a mean over the workers
    seconds: float
    workers: int
    replaced: int
    kernel: str
    method: str
    cost: dict[str, Any] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)  # how the data was read
    run: Path | None
    model: Model = field(repr=False)
    training: Scores | None = field(default=None, repr=False)  # on the rows fitted, if the run has a folder
    validation: Scores | None = field(default=None, repr=False)
    inference: dict[str, Any] | None = field(default=None, repr=False)  # what the standard errors rest on

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def coef(self) -> Floats:
        return self.model.coef

    @property
    def intercept(self) -> float | Floats:
        return self.model.intercept

    @property
    def standard_errors(self) -> Floats | None:
        """Of `coef`, if they were asked for. The intercept's is `model.intercept_error`."""
        return self.model.standard_errors

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.coef))

    def summary(self) -> dict[str, Any]:
        """Everything but the model, as `--json` prints it."""
        summary = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "model"}
        return {
            **summary,
            "nonzeros": self.nonzeros,
            "notes": list(self.notes),
            "run": self.run and str(self.run),
        }


@dataclass(frozen=True)
class PathResult:
    """One fit for each penalty, strongest first. Their rounds, passes and seconds count from the start.

    A path that stopped short has only the fits that it finished, and `held_out` once all folds have scores.
    Without folds, validation data is what is held out, and counts as the only fold.
    """

    varied: str  # "l1", or "l2" on a path that has no l1
    penalties: Floats
    results: Sequence[Result] = field(repr=False)
    held_out: Floats | None = field(repr=False)  # the mean held-out loss, by fold and penalty
    status: str  # "converged" if every fit did, those of the folds too; else why not
    rounds: int
    passes: float
    advice: str | None = None  # what to do next, if it stopped short
    notes: tuple[str, ...] = field(default=(), repr=False)  # doubts about the range of penalties
    run: Path | None = None
    folds: int | None = None  # of cross-validation
    # For each penalty, the held-out metrics as means over the folds; empty until all have scored it.
    metrics: Sequence[Scores] = field(default=(), repr=False)

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def _lowest(self) -> int | None:
        return None if self.held_out is None else int(np.nanargmin(self.held_out.mean(axis=0)))

    @property
    def best(self) -> Result | None:
        """The fit whose penalty had the lowest held-out loss."""
        return None if self._lowest is None else self.results[self._lowest]

    @property
    def best_penalty(self) -> float | None:
        return None if self._lowest is None else float(self.penalties[self._lowest])

    @property
    def model(self) -> Model:
        """That of the `best` fit."""
        if self.best is None:
            raise InputError(
                "This path chose no penalty, as it has no held-out scores. Give cv= or validate=, or take "
                "one of its `results`."
            )
        return self.best.model

    @property
    def best_metrics(self) -> Scores | None:
        """The held-out metrics at `best_penalty`."""
        return None if self._lowest is None or not self.metrics else self.metrics[self._lowest]

    def table(self) -> list[dict[str, Any]]:
        """The rows of path.csv."""
        losses = [None] * len(self.results) if self.held_out is None else self.held_out.mean(axis=0).tolist()
        metrics = self.metrics or [{}] * len(self.results)
        names = dict.fromkeys(name for scores in metrics for name in measures(scores))
        return [
            {
                self.varied: strength,
                **{name: getattr(result, name) for name in ("nonzeros", "objective", "gap", "status")},
                "held_out_loss": None if loss is None or np.isnan(loss) else loss,
                **{f"held_out_{name}": scores.get(name) for name in names},
            }
            for strength, result, loss, scores in zip(
                self.penalties.tolist(), self.results, losses, metrics, strict=True
            )
        ]

    def summary(self) -> dict[str, Any]:
        """As `--json` prints it."""
        names = ("status", "advice", "rounds", "passes", "best_penalty", "notes", "folds")
        chosen = self.best or self.results[-1]
        return {name: getattr(self, name) for name in names} | {
            "held_out": self.best_metrics,
            "training": chosen.training,
            "validation": chosen.validation,
            "path": self.table(),
            "run": self.run and str(self.run),
        }

    def verdict(self) -> str:
        """The outcome in words."""
        folds = "" if self.held_out is None or not self.folds else f" and {self.folds} folds"
        outcome = "Every fit converged." if self.converged else f"The path stopped short ({self.status})."
        words = (
            f"{len(self.results)} penalties{folds} took {self.passes:,.0f} passes over the data. {outcome}"
        )
        if self.best is None:
            return words
        return (
            f"{words} The held-out loss is lowest at {self.varied} = {self.best_penalty:.4g}, where "
            f"{self.best.nonzeros:,} coefficients are not 0."
        )


def measures(scores: Scores) -> dict[str, float]:
    """The metrics alone."""
    return {n: v for n, v in scores.items() if n not in ("rows", "labelled", "loss", "calibration")}


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, once what had been computed has been saved."""

    result: Any


class Ending:
    """Every way out of a run. As a context it catches a stop, which `deliver` passes on with the result."""

    def __init__(self) -> None:
        self.status = CONVERGED
        self.advice: str | None = None
        self._error: Interrupted | FleetError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> bool:
        if isinstance(error, StoppedShort):
            self.status, self.advice = error.status, str(error)
        elif isinstance(error, KeyboardInterrupt):
            self.status, self.advice, self._error = "interrupted", "The run was interrupted.", Interrupted()
        elif isinstance(error, FleetError):
            self.status, self.advice, self._error = "failed", str(error), error
        else:
            return False
        return True

    def deliver(self, result: R) -> R:
        """A budget's stop is an ordinary result. Ctrl-C and a failure are raised again, carrying it."""
        if self._error is None:
            return result
        self._error.result = result
        raise self._error
