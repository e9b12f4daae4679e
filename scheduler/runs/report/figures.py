"""The look of every figure. Nothing here touches pyplot or leaves matplotlib's settings changed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

INK, MUTED, FAINT = "#1c2430", "#667085", "#e4e7ec"
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
PALETTE = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, INK)
WIDTH = 9.6  # inches; the page shows a figure at about this size
COLUMN = 3.4  # inches: one column of a two-column paper

_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # a "$" in a name is a dollar sign
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.02,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.6,
    "lines.markersize": 5.5,
    "errorbar.capsize": 2.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.wspace": 0.04,
    "savefig.dpi": 200,
    "svg.hashsalt": "lambda-admm",  # the same records give the same file
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def style() -> Iterator[None]:
    """Figures must be drawn and saved inside this; `page.write_page` sees to it."""
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield


def panels(
    columns: int = 1, rows: int = 1, *, height: float = 3.3, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its axes in reading order. `height` is in inches a row."""
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def column_panel() -> tuple[Figure, Axes]:
    """One panel at a paper's column width, with no title. `column_legend` finishes it."""
    figure = Figure(figsize=(COLUMN, 2.3), layout="constrained")
    axes = figure.subplots()
    axes.tick_params(labelsize=7.5, labelcolor=INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(8)
    return figure, axes


def series(index: int, **changes: Any) -> dict[str, Any]:
    """The look of a line that its marker tells from the others in black and white. Markers are staggered."""
    return {
        "color": PALETTE[index],
        "marker": "os^Dvx+"[index],
        "markevery": (0.035 * index, 0.16),
        "markersize": 4,
        "markeredgewidth": 0.8,
        "linewidth": 1.0,
        **changes,
    }


def column_legend(figure: Figure) -> None:
    """Every line, under the panel. The figure grows by the legend, so that all panels are the same size."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    columns = 2 if max(map(len, labels)) <= 24 else 1
    figure.legend(loc="outside lower center", ncols=columns, fontsize=7.5, columnspacing=1, handlelength=2.6)
    figure.set_figheight(figure.get_figheight() + 0.16 * -(-len(labels) // columns))


def legend(figure: Figure, columns: int = 5) -> None:
    """One legend under the whole figure, where it can cover nothing. A repeated label appears once."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update({label: handle for handle, label in zip(handles, labels, strict=True)})
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def log_scale(axes: Axes, which: str = "y", most_ticks: int = 7) -> None:
    """Make an axis logarithmic once its data is drawn, with labels that need no mathtext."""
    axis: Axis = axes.yaxis if which == "y" else axes.xaxis
    axes.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        low, high = low / 2, high * 2
        axes.set(**{f"{which}lim": (low, high)})
    steps = (1, 2, 5) if high / low < 10 ** (most_ticks / 3) else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=most_ticks))
    axis.set_minor_locator(NullLocator())
    plain = low > 5e-5 and high < 1e6
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}" if plain else _power(value)))


def _power(value: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return ("" if mantissa == "1" else f"{mantissa}×") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
