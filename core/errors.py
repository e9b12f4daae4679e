"""The errors a user can meet. Each message names the cause, the place and the way out."""

from typing import Any


class LambdaAdmmError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(LambdaAdmmError, ValueError):
    """The data or the settings are wrong; trying again unchanged cannot help. Exit status 2."""


class FleetError(LambdaAdmmError, RuntimeError):
    """The workers could not be started or kept alive. Exit status 1."""

    result: Any = None  # what had been computed until then, if anything


class Advice(UserWarning):
    """A note that a Python caller should not miss. The command line prints it among the other notes."""


class ProtocolError(LambdaAdmmError):
    """A message or a spawn event is malformed, and was refused before use."""


class StoppedShort(LambdaAdmmError):
    """A budget ran out. The job catches this, keeps the best model and reports `status`."""

    def __init__(self, status: str, advice: str) -> None:
        super().__init__(advice)
        self.status = status
