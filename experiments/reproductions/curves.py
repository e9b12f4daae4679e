"""A run beside its bound, as numbers and as a figure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Setup
from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.scheduler.methods.gradient.policies.watch import Check, Iterations, LogWith
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.prox_gradient.placement import DataLoss
from lambda_admm.scheduler.runs.report.figures import PALETTE, legend, log_scale, panels
from lambda_admm.scheduler.runs.report.page import Plate, Section

FLOOR = 1e-12  # of a curve's first value; below it there is only rounding
POINTS = 400


@dataclass(frozen=True)
class Curve:
    label: str
    x: Floats
    y: Floats
    bound: Floats | None = None

    @property
    def holds(self) -> bool:
        return self.bound is None or bool(np.all(self.y <= self.bound + FLOOR * self.y[0]))


class Finding(NamedTuple):
    section: Section
    verdict: str
    holds: bool | None = None  # whether every bound held, if there were any


class Trace(NamedTuple):
    k: Floats
    error: Floats  # the mean over the seeds
    setup: Setup


def trace(
    method: ProxGradient,
    problem: Quadratic | DataLoss,
    error: Callable[[Check], float],
    steps: int,
    seeds: int = 1,
    every: int | None = None,
    **options: Any,
) -> Trace:
    watch: dict[str, Any] = {
        "until": Iterations(steps),
        "log": LogWith("error", error),
        "every": every or -(-steps // POINTS),
    }
    runs = [method.solve(problem, seed=seed, **watch, **options) for seed in range(seeds)]
    return Trace(
        np.array(runs[0].log["k"], float), np.mean([run.log["error"] for run in runs], axis=0), runs[0].setup
    )


def excess(problem: Quadratic) -> Callable[[Check], float]:
    """f − f*, without the cancellation of subtracting one from the other."""
    return lambda check: float((check.x - problem.minimiser) @ check.gradient / 2)


def plate(
    name: str,
    caption: str,
    groups: Mapping[str, Sequence[Curve]],
    y_label: str,
    x_label: str = "step",
    log_x: bool = False,
) -> Plate:
    """A panel for each group. A label keeps its colour across them, and its bound is dashed."""
    labels = list(dict.fromkeys(curve.label for curves in groups.values() for curve in curves))

    def draw() -> Figure:
        figure, axes = panels(len(groups), sharey=True)
        for panel, (title, curves) in zip(axes, groups.items(), strict=True):
            for curve in curves:
                colour, floor = PALETTE[labels.index(curve.label)], FLOOR * curve.y[0]
                shown = (curve.x > 0) | (not log_x)
                panel.plot(
                    curve.x[shown],
                    np.where(curve.y > floor, curve.y, np.nan)[shown],
                    color=colour,
                    label=curve.label,
                )
                if curve.bound is not None:
                    bound = np.where(curve.bound > floor, curve.bound, np.nan)
                    panel.plot(curve.x[shown], bound[shown], "--", color=colour, linewidth=1.1)
            panel.set(title=title, xlabel=x_label)
        for panel in axes:
            log_scale(panel)
            if log_x:
                log_scale(panel, "x")
        axes[0].set_ylabel(y_label)
        legend(figure)
        return figure

    return Plate(name, draw, caption)


def all_hold(*groups: Mapping[str, Sequence[Curve]]) -> bool:
    return all(curve.holds for group in groups for curves in group.values() for curve in curves)
