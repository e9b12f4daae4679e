"""Settle whether 1,234 is about one or about a thousand, and whether 01/02 is in January or February."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from lambda_admm.core.data.tables.encoding import Column
from lambda_admm.core.data.tables.notations import NOTATIONS, NUMBER, Notation
from lambda_admm.core.data.tables.profile import Example, Profile
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.settings.table import TableSettings


def settle(
    columns: Sequence[Column],
    profiles: Mapping[str, Profile],
    settings: TableSettings,
    delimiter: str | None,
    notes: list[str],
    fitted: bool = False,
) -> list[Column]:
    """Give each column the style that its flag, its own cells or the other columns show, in that order.

    Failing those, a column that is already `fitted` keeps its style.
    """
    settled = {column.name: column for column in columns}
    for notation in NOTATIONS.values():
        given = getattr(settings, notation.setting)
        found = {
            c.name: profiles[c.name].evidence[notation].examples for c in columns if c.kind == notation.kind
        }
        shown = {name: given or _own_style(name, notation, examples) for name, examples in found.items()}
        elsewhere = set(shown.values()) - {None}
        for name, examples in found.items():
            style, doubt = shown[name], examples.get("either")
            if style is None and doubt is not None:
                if len(elsewhere) == 1:
                    (style,) = elsewhere
                else:
                    style = settled[name].style if fitted else _default(name, notation, doubt, delimiter)
                if not (profiles[name].plain and style == "point"):
                    notes.append(_reading(name, notation, style or "", doubt))
            settled[name] = replace(settled[name], style=style or notation.styles[0])
    return list(settled.values())


def _own_style(name: str, notation: Notation, examples: Mapping[str, Example]) -> str | None:
    styles = [style for style in notation.styles if style in examples]
    if len(styles) == 2:
        first, second = (examples[style] for style in styles)
        raise InputError(
            f"Column {name!r} writes {notation.kind}s in two ways: {first.text!r} at {first.place}, but "
            f"{second.text!r} at {second.place}. Correct one of them, or give --categorical {name!r}."
        )
    return styles[0] if styles else None


def _default(name: str, notation: Notation, doubt: Example, delimiter: str | None) -> str:
    # Those who write decimal commas separate their columns with something else, mostly a semicolon.
    if notation is NUMBER and (delimiter == "," or (delimiter != ";" and "," not in doubt.text)):
        return "point"
    choices = " or ".join(f"--{notation.setting} {style}" for style in notation.styles)
    raise InputError(
        f"{doubt.place}: the {notation.kind} {doubt.text!r} in column {name!r} can be read in two ways, and "
        f"no other cell shows which. Give {choices}."
    )


def _reading(name: str, notation: Notation, style: str, doubt: Example) -> str:
    other = notation.styles[style == notation.styles[0]]
    value = f"{notation.parse(pa.array([doubt.text.strip()]), style)[0]:g}" if notation is NUMBER else style
    return (
        f"In column {name!r}, {doubt.text!r} is read as {value}. If not, give --{notation.setting} {other}."
    )
