"""A regularisation path as a folder: its table, its coefficients, the chosen model and a page of plots."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lambda_admm.scheduler.result import PathResult
from lambda_admm.scheduler.runs.report.figures import BLUE, INK, MUTED, PALETTE, legend, log_scale, panels
from lambda_admm.scheduler.runs.report.page import Plate, Section, Table, write_page

FORMAT = 1
DRAWN = 150  # coefficient lines; more would hide each other


def write(path: PathResult, name: str, folder: Path) -> Path:
    """Write path.csv, path.npz, model.npz and report.html, and return the last."""
    (path.best or path.results[-1]).model.save(folder / "model.npz")
    coef, intercept = np.array([r.coef for r in path.results]), np.array([r.intercept for r in path.results])
    np.savez_compressed(
        folder / "path.npz", format=FORMAT, penalties=path.penalties, coef=coef, intercept=intercept
    )
    rows = path.table()
    with (folder / "path.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)

    cells = [
        ["" if v is None else f"{v:.6g}" if isinstance(v, float) else str(v) for v in r.values()]
        for r in rows
    ]
    plate = Plate("path", partial(_draw, path), "The penalty weakens from left to right.")
    table = Table([column.replace("_", " ") for column in rows[0]], cells, text_columns=0)
    sections = [Section("Summary", [path.verdict()]), Section("The path", [plate, table])]
    return write_page(folder, "Regularisation path", name, sections)


def _draw(path: PathResult) -> Figure:
    figure, axes = panels(2, height=3.9)
    _coefficients(axes[0], path)
    if path.held_out is None:
        axes[1].plot(path.penalties, [result.nonzeros for result in path.results], "o-", color=BLUE)
        axes[1].set(title="Size of the model", ylabel="coefficients that are not 0")
    else:
        error = path.held_out.std(axis=0, ddof=1) / np.sqrt(len(path.held_out))
        axes[1].errorbar(path.penalties, path.held_out.mean(axis=0), error, fmt="o-", color=BLUE)
        axes[1].set(title="Cross-validation", ylabel="held-out loss per row, ± standard error")
    for panel in axes:
        if path.best_penalty is not None:
            panel.axvline(
                path.best_penalty, color=INK, linestyle=":", linewidth=1, label="lowest held-out loss"
            )
        if path.penalties.min() > 0:
            log_scale(panel, "x")
        panel.invert_xaxis()
        panel.set_xlabel(f"strength of {path.varied}")
    legend(figure, columns=4)
    return figure


def _coefficients(axes: Axes, path: PathResult) -> None:
    last = path.results[-1]
    order = np.argsort(-np.abs(last.coef.ravel()), kind="stable")[:DRAWN]
    lines = np.array([result.coef.ravel()[order] for result in path.results])
    names = [name for name, _ in last.model.largest(len(PALETTE) - 1)]
    for line in lines.T[len(names) :]:
        axes.plot(path.penalties, line, color=MUTED, alpha=0.35, linewidth=0.7)
    for line, name, colour in zip(lines.T, names, PALETTE, strict=False):
        axes.plot(path.penalties, line, color=colour, label=f" {name[:30]}")  # A leading "_" would hide it.
    title = "Coefficients" if last.coef.size <= DRAWN else f"The {DRAWN} largest coefficients"
    axes.set(title=title, ylabel="coefficient")
