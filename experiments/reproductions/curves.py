"""A run beside its bound, as numbers and as a figure."""

from collections.abc import Callable, Sequence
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
from lambda_admm.scheduler.runs.report.figures import column_legend, column_panel, log_scale, series
from lambda_admm.scheduler.runs.report.page import Plate, Section

FLOOR = 1e-12  # of a curve's first value; below it there is only rounding
POINTS = 400


@dataclass(frozen=True)
class Curve:
    label: str
    x: Floats
    y: Floats
    bound: Floats | None = None
    bound_is: str = "bound"  # or "rate", where it is not proved

    @property
    def floor(self) -> float | None:
        """The mean of the last quarter, if the quarter before was about as high."""
        before, last = (float(part.mean()) for part in np.array_split(self.y, 4)[2:])
        return last if before < 1.3 * last else None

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
    name: str, caption: str, curves: Sequence[Curve], y_label: str, x_label: str = "step", log_x: bool = False
) -> Plate:
    """One panel for a paper. A curve's bound is dashed, with the same marker left hollow."""

    def draw() -> Figure:
        figure, axes = column_panel()
        for index, curve in enumerate(curves):
            dashed: dict[str, Any] = {
                "linestyle": "--",
                "markerfacecolor": "white",
                "label": f"{curve.label}, {curve.bound_is}",
            }
            for y, look in ((curve.y, {"label": curve.label}), (curve.bound, dashed)):
                if y is not None:
                    shown = (y > FLOOR * curve.y[0]) & ((curve.x > 0) | (not log_x))
                    axes.plot(
                        np.where(shown, curve.x, np.nan), np.where(shown, y, np.nan), **series(index, **look)
                    )
        axes.set(xlabel=x_label, ylabel=y_label)
        log_scale(axes, most_ticks=6)
        if log_x:
            log_scale(axes, "x", most_ticks=6)
        else:
            axes.locator_params(axis="x", nbins=5)
        column_legend(figure)
        return figure

    return Plate(name, draw, caption, column=True)


def all_hold(*groups: Sequence[Curve]) -> bool:
    return all(curve.holds for curves in groups for curve in curves)


def floors(curves: Sequence[Curve]) -> str:
    """The level at which each noisy curve has settled, in words. One that is still falling has none."""
    return "; ".join(
        f"{curve.label}: " + ("still falling" if curve.floor is None else f"{curve.floor:.2g}")
        for curve in curves
    )
