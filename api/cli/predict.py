"""`lambda-admm predict`: apply a run's model to data."""

import json
import sys
from contextlib import nullcontext
from typing import Any

import click

from lambda_admm.cli.display import progress
from lambda_admm.cli.options import SectionedCommand, given, settings_options
from lambda_admm.predicting import score
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.runs.log import Event
from lambda_admm.scheduler.runs.report.words import figures
from lambda_admm.scheduler.scoring.outputs import Output
from lambda_admm.scheduler.settings import Settings

_READING = {
    *("target", "weight", "offset", "exposure", "drop", "missing"),
    *("header_line", "delimiter", "decimal", "dates", "encoding"),
}
_UNUSED = {setting.name for group, setting in Settings.options() if group not in ("fleet", "aws")} - _READING


class _Destination(click.types.StringParamType):
    """As it was typed, since a final slash makes it a folder."""

    name = "file"


@click.command("predict", cls=SectionedCommand)
@click.argument("run")
@click.argument("data")
@click.option(
    "--out",
    type=_Destination(),
    metavar="FILE|FOLDER/|s3://…/",
    help="A file, which is Parquet if it ends in .parquet and otherwise CSV; or a new folder of parts.",
)
@click.option(
    "--copy", multiple=True, metavar="COLUMN", help="Columns to put before the predictions, as they are."
)
@click.option("--probabilities", is_flag=True, help="Add a column with the probability of each class.")
@click.option("--json", "as_json", is_flag=True, help="Print the metrics as JSON, in place of the CSV.")
@settings_options(exclude=_UNUSED)
def command(
    run: str,
    data: str,
    out: str | None,
    copy: tuple[str, ...],
    probabilities: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Predict each row of DATA with the model in the run folder RUN.

    The predictions are CSV, one row for each row of DATA and in its order, on standard output. Where DATA
    holds the target, metrics follow on standard error.
    """
    from lambda_admm.scheduler.scoring.files import Stored, Stream

    model, settings = Model.load(run), Settings.from_keywords(**given(flags))
    streaming = out is None and not as_json
    if out is not None:
        output: Output = Stored(probabilities, out, settings)
    else:
        output = Stream(probabilities, sys.stdout.write) if streaming else Output()
    # Progress is not mixed with rows, which may be going to the same terminal or log.
    quiet = streaming and (sys.stdout.isatty() or not sys.stderr.isatty())
    with nullcontext(_tell_note) if quiet else progress() as watch:
        scored = score(
            model, data, output, settings, probabilities and (streaming or bool(out)), copy, watch=watch
        )
    sys.stdout.flush()
    for note in scored.notes:
        click.echo(f"Note: {note}", err=True)
    if as_json:
        click.echo(json.dumps({**scored.summary, "notes": scored.notes}))
    else:
        click.echo(_sentence(scored.summary, out), err=True)


def _tell_note(event: Event) -> None:
    if event["event"] == "note":
        click.echo(event["text"], err=True)


def _sentence(summary: dict[str, float], out: str | None) -> str:
    done, labelled = (
        f"Predicted {summary['rows']:,} rows" + (f" into {out}." if out else "."),
        summary["labelled"],
    )
    return f"{done} On the {labelled:,} with a target: {figures(summary)}." if labelled else done
