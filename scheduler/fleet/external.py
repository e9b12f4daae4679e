"""Workers that come by themselves: whoever knocks with the run's token is given a shard."""

import os
import tempfile
from pathlib import Path
from typing import Any

from lambda_admm.core.errors import InputError, ProtocolError
from lambda_admm.core.wire.messages import Dismiss, Knock
from lambda_admm.core.wire.token import from_token, to_token
from lambda_admm.scheduler.fleet.platform import DOOR, Transport
from lambda_admm.scheduler.fleet.roster import Roster
from lambda_admm.scheduler.fleet.slots import Role, Seat


def invite(transport: Transport, path: Path) -> None:
    """Write the token, whole or not at all, to a file that only its owner can read."""
    token = to_token(transport.open_door())
    try:
        if path.exists() and not _holds_token(path):
            raise InputError(f"{path} exists already. Give --invite a new file for the token.")
        descriptor, scratch = tempfile.mkstemp(dir=path.parent)
        with os.fdopen(descriptor, "w") as file:
            file.write(token + "\n")
        Path(scratch).rename(path)
    except OSError as error:
        raise InputError(f"Cannot write the token to {path}: {error.strerror}.") from error


def _holds_token(path: Path) -> bool:
    """As it does after a run that was killed."""
    try:
        with path.open(errors="replace") as file:
            from_token(file.read(4096))
    except InputError:
        return False
    return True


def welcome(roster: Roster, data: Any) -> None:
    """Answer a knock with a spawn event, or with a dismissal if guests have every shard already."""
    transport = roster.platform.transport
    try:
        knocked = isinstance(transport.unpack(data), Knock)
    except ProtocolError:
        knocked = False
    seat = next(filter(_is_open, roster.seats), None) if knocked else None
    transport.send(DOOR, transport.pack(Dismiss() if seat is None else roster.enrol(seat, Role.GUEST)))


def _is_open(seat: Seat) -> bool:
    return seat.spare is None and seat.holder is not None and seat.holder.role is not Role.GUEST
