"""`lambda-admm resume`."""

from pathlib import Path
from typing import Any

import click

from lambda_admm.cli.display import run_and_show
from lambda_admm.cli.options import SectionedCommand, given, settings_options
from lambda_admm.fitting import resume


@click.command("resume", cls=SectionedCommand)
@click.argument("run", type=Path)
@click.option("--data", help="Where the run's data is now, if it has moved.")
@click.option("--validate", metavar="DATA", help="The validation data, if it has moved or is new.")
@click.option("--standard-errors", is_flag=True, help="Add them to a fit, even one that has finished.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@settings_options(exclude=("model", "table"))
def command(run: Path, data: str | None, as_json: bool, **flags: Any) -> None:
    """Go on with the fit or path in RUN. Flags replace its settings; its budgets are not carried over."""
    run_and_show(lambda watch: resume(run, data, watch=watch, **given(flags)), as_json)
