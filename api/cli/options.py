"""Turns each setting into a flag, so that the two cannot drift apart."""

import os
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import Field
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin

import click
from click.core import ParameterSource

from lambda_admm.scheduler.settings import PerFeature, Settings

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

HEADINGS = {
    "model": "The problem",
    "solver": "The method",
    "table": "Reading tables",
    "fleet": "The workers",
    "aws": "AWS",
    "gradient": "Gradient methods",
}


class SectionedCommand(click.Command):
    """Lists flags under the heading of their settings group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        homes = {setting.name: HEADINGS[group] for group, setting in Settings.options()}
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(homes.get(parameter.name or "", "Options"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


class _PerFeature(click.ParamType):
    """`0`, `1,1,2`, `age=0,job=*=2`, or `@FILE` that holds one of these, with commas or line breaks."""

    name = "numbers"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> PerFeature:
        try:
            text = Path(value[1:]).read_text(encoding="utf-8-sig") if value.startswith("@") else value
            items = [item.strip() for line in text.splitlines() for item in line.split(",") if item.strip()]
            if any("=" in item for item in items):
                return {name.strip(): float(number) for name, _, number in (i.rpartition("=") for i in items)}
            numbers = [float(item) for item in items]
        except (OSError, ValueError) as error:
            self.fail(f"{error}. Give a number, a list (1,1,2), names (age=0,height=2) or @FILE.", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


def settings_options(exclude: Collection[str] = ()) -> Callable[[Decorated], Decorated]:
    """Add a flag for every setting, but for the settings and groups named."""

    def decorate(function: Decorated) -> Decorated:
        for group, setting in reversed(list(Settings.options())):
            if setting.metadata["flag"] and setting.name not in exclude and group not in exclude:
                function = _flag(setting)(function)
        return function

    return decorate


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that the user passed."""
    source = click.get_current_context().get_parameter_source
    return {name: value for name, value in flags.items() if source(name) is not ParameterSource.DEFAULT}


def new_folder(kind: str) -> Path:
    """A name for output that the user gave none."""
    return Path("runs") / f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}"


def _flag(setting: Field[Any]) -> Callable[[Decorated], Decorated]:
    name = setting.name.replace("_", "-")
    common = {"default": setting.default, "help": setting.metadata["help"], "show_default": True}
    if setting.type == PerFeature:
        return click.option(f"--{name}", type=_PerFeature(), **common)
    if get_origin(setting.type) is tuple:
        return click.option(f"--{name}", multiple=True, help=setting.metadata["help"])
    kind = next((kind for kind in get_args(setting.type) if kind is not NoneType), setting.type)
    if kind is bool:
        return click.option(f"--{name}/--no-{name}", **common)
    if choices := setting.metadata["choices"]:
        if len(choices) > 4:
            common.update(metavar="NAME", help=f"{common['help']} One of {', '.join(choices)}.")
        return click.option(f"--{name}", type=click.Choice(list(choices)), **common)
    return click.option(f"--{name}", type=kind, **common)
