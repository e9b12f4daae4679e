"""The time that bytes take, for the projection and the quote alike."""

import math
from typing import NamedTuple, Self

LATENCY_MS = 2.0
BANDWIDTH_MB = 125.0
LAMBDA_MB = 78.0  # a second, in or out of one function


class Network(NamedTuple):
    latency: float  # seconds for a round trip
    bandwidth: float  # bytes a second through the scheduler's link, which all workers share
    worker_bandwidth: float = LAMBDA_MB * 1e6

    @classmethod
    def stated(cls, latency_ms: float | None, bandwidth_mb: float | None) -> Self:
        return cls(
            (LATENCY_MS if latency_ms is None else latency_ms) / 1e3, (bandwidth_mb or BANDWIDTH_MB) * 1e6
        )

    def exchange(self, workers: int, nbytes: float, message_cpu: float) -> float:
        """Seconds for a round's messages. Each worker's take `nbytes`, and `message_cpu` of the scheduler."""
        carrying = nbytes * max(workers / self.bandwidth, 1 / self.worker_bandwidth)
        return self.latency + carrying + workers * message_cpu

    def download(self, workers: int, nbytes: float) -> float:
        """Seconds for the workers to fetch a data set from S3 between them."""
        return nbytes / workers / self.worker_bandwidth


LOOPBACK = Network(0.0, math.inf, math.inf)
