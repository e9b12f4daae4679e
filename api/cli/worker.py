"""`lambda-admm worker`."""

from typing import BinaryIO

import click

MAX_TOKEN_BYTES = 1 << 16


@click.command("worker")
@click.argument("token", type=click.File("rb"), metavar="TOKEN_FILE")
def command(token: BinaryIO) -> None:
    """Join a running fit, and serve one of its shards until the run ends.

    TOKEN_FILE is the file that `fit --invite` wrote, or - for standard input. The run's data must be readable
    here at the same address. Leave at any time with Ctrl-C: the run starts another worker.
    """
    from lambda_admm.lambda_worker.external import request_shard
    from lambda_admm.lambda_worker.handler import handler

    event = request_shard(token.read(MAX_TOKEN_BYTES).decode("ascii", "replace"))
    click.echo(f"Serving shard {event.shard}.", err=True)
    click.echo(handler(event.to_json(), None)["left"], err=True)
