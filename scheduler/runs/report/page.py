"""The page shell: sections of text, tables and figures become one HTML file that opens offline.

Every string is escaped on its way in, so a name from a user stays text.
"""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from lambda_admm.core.version import VERSION
from lambda_admm.scheduler.runs.report.figures import style


@dataclass(frozen=True)
class Tag:
    """A small coloured label. `look` is measured, emulated, projected, good or warning."""

    text: str
    look: str


Cell = str | Sequence[Tag]


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    looks: Sequence[str] = ()  # one for each row, as for a Tag
    text_columns: int = 1  # so many columns come first and are set left; the rest are numbers


@dataclass(frozen=True)
class Plate:
    """A figure, saved as figures/NAME.svg and .pdf. `draw` is called with the plot style in force."""

    name: str
    draw: Callable[[], Figure]
    caption: str
    column: bool = False  # it is as wide as a paper's column, so the page sets two side by side


@dataclass(frozen=True)
class Facts:
    title: str
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Caution:
    text: str


Block = str | Table | Plate | Caution | Sequence[Card] | Sequence[Facts]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]  # a string is a paragraph


def write_page(
    folder: Path, title: str, subtitle: str, sections: Sequence[Section], tags: Sequence[Tag] = ()
) -> Path:
    """Write report.html and figures/ into the folder. The first section is set as the page's summary."""
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    plates = [block for section in sections for block in section.blocks if isinstance(block, Plate)]
    images = {plate.name: _save(plate, folder / "figures") for plate in plates}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    assets = files(__package__)
    html = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        tags=tags,
        sections=[section for section in sections if section.blocks],
        images=images,
        css=(assets / "page.css").read_text("utf-8"),
        version=VERSION,
    )
    path = folder / "report.html"
    path.write_text(html, "utf-8", errors="replace")  # a file name need not be valid Unicode
    return path


def _save(plate: Plate, folder: Path) -> str:
    """Save the figure's files, and return its SVG in base 64."""
    svg = folder / f"{plate.name}.svg"
    with style():
        figure = plate.draw()
        # Lay it out once: left to itself, each savefig would draw the whole figure twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(svg, metadata={"Date": None})
        # Text as outlines: publishers refuse the default Type 3 fonts, and embedding TrueType is slow.
        for text in figure.findobj(Text):
            text.set_path_effects([Normal()])
        figure.savefig(folder / f"{plate.name}.pdf", metadata={"CreationDate": None})
    return base64.b64encode(svg.read_bytes()).decode()
