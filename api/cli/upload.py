"""`lambda-admm upload`."""

from contextlib import closing
from typing import Any

import click

from lambda_admm.cli.options import SectionedCommand, given, settings_options
from lambda_admm.scheduler.settings import Settings

_FLAGS = {"stack", "region", "profile", "loss"}  # The loss decides whether a table's target holds classes.
_OTHERS = {setting.name for group, setting in Settings.options() if group != "table"} - _FLAGS


@click.command("upload", cls=SectionedCommand)
@click.argument("data")
@settings_options(exclude=_OTHERS)
def command(data: str, **flags: Any) -> None:
    """Store DATA in the stack's bucket as binary shards, and print the address to give `fit`.

    What is there already is not sent again. Any number of workers can share the result.
    """
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    from lambda_admm.data import open_dataset
    from lambda_admm.scheduler.backends.aws.stack import Stack
    from lambda_admm.scheduler.backends.aws.upload import upload

    settings = Settings.from_keywords(**given(flags))
    stack = Stack.find(settings.aws)
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), DownloadColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Converting", total=None)

        def advance(done: int, total: int) -> None:
            bar.update(task, description="Uploading", completed=done, total=total)

        with closing(open_dataset(data, None, None, settings)) as dataset:
            stored = upload(dataset, stack, progress=advance)
    for line in (*dataset.notes, stored):
        click.echo(line, err=True)
    click.echo(stored.address)
