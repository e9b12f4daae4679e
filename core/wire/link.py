"""The worker's end of a transport."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from lambda_admm.core.errors import LambdaAdmmError
from lambda_admm.core.record import Record
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.messages import Order, Report


class LinkClosed(LambdaAdmmError):
    """The scheduler is gone, or does not want this worker. The worker leaves quietly."""


class Link(ABC):
    """Carries messages in order, to and from the scheduler. Two threads use it, never at once."""

    _progress: Callable[[], None] = staticmethod(lambda: None)

    def watch(self, progress: Callable[[], None]) -> None:
        """Have `progress` called, within `send` and `receive`, while a long message is on its way.

        It may itself send a short one.
        """
        self._progress = progress

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Send one message, or raise `LinkClosed`."""

    @abstractmethod
    def receive(self, timeout: float) -> codec.Buffer | None:
        """The next message, or None after `timeout` seconds (which may be 0). May raise `LinkClosed`."""

    @abstractmethod
    def close(self) -> None:
        """Give what was sent a moment to leave, then release everything: Lambda freezes what is left."""

    def pack(self, report: Report) -> Any:
        return codec.encode(report)

    def unpack(self, data: Any) -> Order:
        return codec.decode(data, Order)


class Address(Record):
    """How one worker reaches the scheduler. Declare its secret fields with `field(repr=False)`."""

    def connect(self) -> Link:
        """Open the link. May raise `LinkClosed`, for one because a duplicate has used this address."""
        raise NotImplementedError
