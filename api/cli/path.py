"""`lambda-admm path`."""

from pathlib import Path
from typing import Any

import click

from lambda_admm.cli.display import run_and_show
from lambda_admm.cli.dry_run import dry_run_option, show
from lambda_admm.cli.options import SectionedCommand, given, new_folder, settings_options
from lambda_admm.fitting import path


@click.command("path", cls=SectionedCommand)
@click.argument("data")
@click.option("--penalties", default="20", show_default=True, help="How many, or which: 10,1,0.1.")
@click.option("--cv", type=int, metavar="FOLDS", help="Cross-validate, and keep the best model.")
@click.option("--validate", metavar="DATA", help="Score each fit on this data; without --cv, choose by it.")
@click.option("--out", type=Path, metavar="DIR", help="A new folder for the results. Default: one in runs/.")
@dry_run_option
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@settings_options(exclude=("gradient", "method", "inner_solver", "inner_steps", "quorum"))
def command(
    data: str, penalties: str, cv: int | None, out: Path | None, dry_run: bool, as_json: bool, **flags: Any
) -> None:
    """Fit DATA at falling penalties on one fleet, from where all coefficients are 0 down to --l1.

    With --l1 0 the path varies l2 instead, down to --l2.
    """
    try:
        chosen = int(penalties) if penalties.isdecimal() else [float(item) for item in penalties.split(",")]
    except ValueError as error:
        raise click.BadParameter(
            "give a count, or numbers with commas between.", param_hint="--penalties"
        ) from error
    if dry_run:
        show(path(data, penalties=chosen, cv=cv, out=out, dry_run=True, **given(flags)), as_json)
        return
    folder = out or new_folder("path")
    run_and_show(
        lambda watch: path(data, penalties=chosen, cv=cv, out=folder, watch=watch, **given(flags)), as_json
    )
