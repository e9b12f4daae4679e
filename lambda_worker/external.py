"""A worker that nobody launched: it asks to join with a run's token, and is given a spawn event."""

from contextlib import closing

from lambda_admm.core.errors import FleetError
from lambda_admm.core.wire.link import LinkClosed
from lambda_admm.core.wire.messages import JoinRequest
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.core.wire.token import from_token


def request_shard(token: str, timeout: float = 30.0) -> SpawnEvent:
    """Ask for a shard. The event is then for the handler, like any other."""
    try:
        with closing(from_token(token).connect()) as link:
            link.send(link.pack(JoinRequest()))
            # In steps, because a link notices a refusal only between them.
            answers = (link.receive(timeout / 60) for _ in range(60))
            answer = next((data for data in answers if data is not None), None)
            if answer is None:
                raise FleetError(
                    f"The run did not answer within {timeout:g} s. Check that it is still going, "
                    "and that its --bind and --advertise can be reached from here."
                )
            order = link.unpack(answer)
    except LinkClosed:
        raise FleetError("The token was refused: its run has ended. Use the new run's token.") from None
    if not isinstance(order, SpawnEvent):
        raise FleetError("The run has no shard to spare. Start it with more --workers.")
    return order
