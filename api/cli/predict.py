"""`lambda-admm predict`: apply a run's model to data."""

import csv
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import click
import numpy as np

from lambda_admm.cli.options import given, settings_options
from lambda_admm.core.data.spreadsheet import inert
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import replacing
from lambda_admm.metrics import Metrics
from lambda_admm.predicting import Scored, score
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.settings import Settings

_READING = {
    "target",
    "offset",
    "exposure",
    "drop",
    "missing",
    "header_line",
    "delimiter",
    "decimal",
    "dates",
    "encoding",
}
_UNUSED = {setting.name for _, setting in Settings.options()} - _READING - {"region", "profile"}


@click.command("predict")
@click.argument("run")
@click.argument("data")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the CSV to this file.")
@click.option("--probabilities", is_flag=True, help="Add a column with the probability of each class.")
@click.option("--json", "as_json", is_flag=True, help="Print the metrics as JSON, in place of the CSV.")
@settings_options(exclude=_UNUSED)
def command(run: str, data: str, out: Path | None, probabilities: bool, as_json: bool, **flags: Any) -> None:
    """Predict each row of DATA with the model in the run folder RUN.

    The predictions are CSV, one row for each row of DATA, on standard output. Where DATA holds the target,
    metrics follow on standard error.
    """
    model, settings = Model.load(run), Settings.from_keywords(**given(flags))
    if out and out.exists() and Path(data).exists() and out.samefile(data):
        raise InputError(f"--out would overwrite {data}, the data itself. Name another file.")
    metrics, notes = Metrics(model), list[str]()
    with _destination(out, as_json) as file:
        for batch, scored in enumerate(score(model, data, settings, notes)):
            metrics.add(scored.margins, scored.truth)
            if file is not None:
                columns = _columns(model, scored, probabilities)
                writer = csv.writer(file, lineterminator="\n")
                writer.writerows([] if batch else [columns])
                writer.writerows(zip(*columns.values(), strict=True))
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    if as_json:
        click.echo(json.dumps({**metrics.summary(), "notes": notes}))
    else:
        click.echo(_sentence(metrics.summary(), out), err=True)


@contextmanager
def _destination(out: Path | None, as_json: bool) -> Iterator[TextIO | None]:
    if out is None:
        yield None if as_json else sys.stdout
        return
    with replacing(out) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file


def _columns(model: Model, scored: Scored, probabilities: bool) -> dict[str, list[Any]]:
    predictions = model.predictions(scored.margins).tolist()
    if model.classes is not None:
        written = {label: inert(str(label)) for label in model.classes.tolist()}
        predictions = [written[label] for label in predictions]
    columns = {"prediction": predictions}
    if probabilities:
        table = np.exp(model.log_probabilities(scored.margins))
        columns |= {
            f"p({label})": column.tolist() for label, column in zip(model.classes, table.T, strict=True)
        }
    return columns


def _sentence(summary: dict[str, float], out: Path | None) -> str:
    rows, labelled = summary.pop("rows"), summary.pop("labelled")
    done = f"Predicted {rows:,} rows" + (f" into {out}." if out else ".")
    figures = ", ".join(f"{name.replace('_', ' ')} {value:.6g}" for name, value in summary.items())
    return f"{done} On the {labelled:,} with a target: {figures}." if labelled else done
