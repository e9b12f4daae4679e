"""`lambda-admm destroy`."""

from typing import Any

import click

from lambda_admm.cli.deploy import say, stack_options
from lambda_admm.cli.options import SectionedCommand, given
from lambda_admm.scheduler.settings.aws import AwsSettings


@click.command("destroy", cls=SectionedCommand)
@click.option("--yes", is_flag=True, help="Delete uploaded data without asking.")
@stack_options
def command(yes: bool, **flags: Any) -> None:
    """Delete the stack, with its functions, logs and buckets. It asks before deleting uploaded data."""
    from lambda_admm.scheduler.backends.aws.deploy.stacks import destroy

    destroy(AwsSettings(**given(flags)), lambda question: yes or click.confirm(question, err=True), say)
    say("Destroyed.")
