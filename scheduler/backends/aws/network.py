"""How workers are to reach the scheduler. Most first runs would fail here, so what cannot work is refused."""

import ipaddress
from typing import NamedTuple

from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.backends.router import split_address
from lambda_admm.scheduler.settings.fleet import FleetSettings

_OR_MAIL = "or use --transport s3, which needs no open port."


class Listening(NamedTuple):
    bind: str
    advertise: str | None


def listening(settings: FleetSettings, stack: Stack) -> Listening | None:
    """Where to listen for ZeroMQ connections; None if messages are to go through the bucket."""
    address = settings.advertise or settings.bind
    if settings.transport == "s3" or (settings.transport is None and address is None):
        return None
    if address is None:
        if stack.emulator:
            return Listening("127.0.0.1", None)
        raise InputError(
            f"Workers on Lambda need to know where to connect. Give --advertise HOST:PORT, {_OR_MAIL}"
        )
    host, port = split_address(address, "advertise" if settings.advertise else "bind")
    try:
        ip = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        ip = None
    out_of_reach = ip and (ip.is_loopback or ip.version == 6 or not (ip.is_global or stack.in_vpc))
    if out_of_reach and not stack.emulator:
        raise InputError(
            f"Workers on Lambda cannot connect to {host}. Give --advertise a public IPv4 address or name, "
            f"deploy the stack into this machine's VPC, {_OR_MAIL}"
        )
    # A public address is seldom one of the machine's own, so by default listen on all of them.
    interface = host if ip and ip.is_loopback else "0.0.0.0"
    return Listening(settings.bind or f"{interface}:{port or 0}", settings.advertise)
