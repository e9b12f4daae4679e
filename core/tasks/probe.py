"""A shard and a request that involve no data: for checking a fleet, and timing it alone."""

import time

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data import matrix
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace, expect


class BlankSource(Source):
    """One row with no features, whose label tells the shards apart."""

    label: float = 0.0

    def load(self) -> Shard:
        return Shard(matrix.dense(np.empty((1, 0))), np.empty(0, np.int64), np.array([self.label]))


class Echoed(Record):
    payload: Floats
    label: float


class Echo(Request[Echoed]):
    """Send the payload back, after being busy for `seconds` of CPU time."""

    payload: Floats
    seconds: float = 0.0

    def run(self, workspace: Workspace) -> Echoed:
        until = time.thread_time() + self.seconds
        while self.seconds and time.thread_time() < until:
            workspace.count(0.0)
        return Echoed(self.payload, float(workspace.shard.labels[0]))

    def check(self, reply: Echoed) -> None:
        expect(len(self.payload), reply.payload)
