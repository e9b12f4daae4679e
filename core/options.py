"""Settings are frozen dataclasses. Each field is at once a keyword of `fit`, a flag and a key of run.json."""

import math
from collections.abc import Collection
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from lambda_admm.core.errors import InputError


def option(
    default: Any,
    help: str,
    *,
    choices: Collection[str] | None = None,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    flag: bool = True,
) -> Any:
    """Declare a setting. With `flag=False` it is a keyword only, and the command line does not offer it."""
    limits = {"choices": choices, "at_least": at_least, "above": above, "at_most": at_most}
    return field(default=default, metadata={"help": help, "flag": flag, **limits})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of settings, checked when it is made. A bad value is refused, never clamped."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            check(setting, getattr(self, setting.name))


def check(setting: Field[Any], value: Any) -> None:
    if not setting.metadata or (value is None and setting.default is None):
        return
    whole = setting.type in (int, int | None, "int", "int | None")
    if demand := _unmet_demand(value, whole, setting.metadata):
        raise InputError(f"{setting.name.replace('_', '-')} must be {demand}, not {value!r}.")


def _unmet_demand(value: Any, whole: bool, limits: Any) -> str | None:
    if limits["choices"] is not None and value not in list(limits["choices"]):
        return "one of " + ", ".join(limits["choices"])
    at_least, above, at_most = limits["at_least"], limits["above"], limits["at_most"]
    if at_least is None and above is None and at_most is None:
        return None
    if whole and not isinstance(value, Integral):
        return "a whole number"
    if not isinstance(value, Real) or not math.isfinite(value):
        return "a finite number"
    if at_least is not None and value < at_least:
        return f"at least {at_least:g}"
    if above is not None and value <= above:
        return f"above {above:g}"
    if at_most is not None and not value <= at_most:
        return f"at most {at_most:g}"
    return None
