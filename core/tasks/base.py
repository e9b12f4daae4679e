"""A request, and the worker's state that it runs against."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.record import Record

if TYPE_CHECKING:
    from lambda_admm.core.data.shard import Shard
    from lambda_admm.core.objective.shard_loss import ShardLoss

Reply = TypeVar("Reply", bound=Record | None)
State = TypeVar("State")


class Workspace:
    """All that a worker holds. The scheduler can rebuild every part of it."""

    loss: ShardLoss  # set by the `Configure` request

    def __init__(self, shard: Shard) -> None:
        self.whole_shard = shard
        self.shard = shard  # the same, unless cross-validation is holding some rows out
        self.aside: Workspace | None = None  # holds a second data set, for validation
        self.passes = 0.0  # sweeps over the data so far
        self._states: dict[type, Any] = {}

    def count(self, passes: float) -> None:
        self.passes += passes

    def hurried(self) -> bool:
        """Whether the worker's time is so nearly up that an iteration should return what it has."""
        return False

    def state(self, kind: type[State], create: Callable[[], State] | None = None) -> State:
        """What a method keeps between requests, made on first use."""
        if kind not in self._states:
            self._states[kind] = (create or kind)()
        return self._states[kind]

    def forget(self) -> None:
        """Drop every method's state, because the loss that it belongs to has changed."""
        self._states.clear()


class Request(Record, Generic[Reply]):
    """Something a worker is asked to do. Its arrays may be read-only, and must not be changed."""

    def run(self, workspace: Workspace) -> Reply:
        raise NotImplementedError

    def check(self, reply: Reply) -> None:
        """Raise `ProtocolError` if the reply's shapes do not answer this request."""


def expect(length: int | None, *vectors: np.ndarray | None) -> None:
    """For `Request.check`: each vector must have this length, or be absent if the length is None."""
    wanted = None if length is None else (length,)
    for vector in vectors:
        if (shape := None if vector is None else vector.shape) != wanted:
            raise ProtocolError(f"A reply holds an array of shape {shape} where {wanted} was asked for.")
