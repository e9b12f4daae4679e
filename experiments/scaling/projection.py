"""The wall clock of fleets that this host cannot run at their true speed.

    seconds = start-up + CPU time of the slowest worker × wall clock per CPU second
              + rounds × (latency + W × (bytes / bandwidth + scheduler CPU per message) + fixed time a round)

CPU time, rounds and bytes stay true when the host is oversubscribed, so every size that ran informs them.
Wall-clock times are taken from the sizes that were not oversubscribed or, failing those, from the smallest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lambda_admm.experiments.scaling.point import Point
from lambda_admm.experiments.scaling.timing import Parts
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.fleet.platform import Usage
from lambda_admm.scheduler.result import CONVERGED
from lambda_admm.scheduler.settings.aws import AwsSettings

LARGEST = 4096
TOLERANCE = 0.25
LATENCY_MS = 2.0
BANDWIDTH_MB = 125.0


class Network(NamedTuple):
    latency: float  # seconds for a round trip
    bandwidth: float  # bytes a second through the scheduler's link, which all workers share

    @classmethod
    def stated(cls, latency_ms: float | None, bandwidth_mb: float | None) -> Self:
        return cls(
            (LATENCY_MS if latency_ms is None else latency_ms) / 1e3, (bandwidth_mb or BANDWIDTH_MB) * 1e6
        )


LOOPBACK = Network(0.0, math.inf)


class Check(NamedTuple):
    """The projection for one size, fitted without it, beside what was measured there."""

    point: Point
    fitted_on: Sequence[int]
    seconds: float
    seconds_given_counts: float  # told the rounds and passes, as it is for an oversubscribed size

    @property
    def error(self) -> float:
        return self.seconds / self.point.seconds - 1

    @property
    def error_given_counts(self) -> float:
        return self.seconds_given_counts / self.point.seconds - 1


@dataclass(frozen=True)
class Projection:
    """A model fitted on two or more sizes in ascending order."""

    points: Sequence[Point]
    weak: bool
    network: Network

    @classmethod
    def fit(cls, points: Sequence[Point], weak: bool, network: Network) -> Self | None:
        """None unless two sizes ran as fleets of workers."""
        usable = [point for point in points if point.passes and point.work.mean_cpu and point.is_fleet]
        return cls(usable, weak, network) if len(usable) > 1 else None

    def points_beyond(self) -> list[Point]:
        """The oversubscribed sizes, and larger powers of two for as long as each worker would have a row."""
        most = LARGEST if self.weak else min(LARGEST, self.points[-1].typical.rows or LARGEST)
        sizes = {2**power for power in range(most.bit_length())} | {point.workers for point in self.points}
        first = self.sound[-1].workers + 1 if self.sound else self.points[0].workers
        return [self.point(size) for size in sorted(sizes) if size >= first]

    def hold_out(self) -> list[Check]:
        """Predict each size that ran at its true speed from the smaller ones alone, on the link it had."""
        checks = []
        for count, point in enumerate(self.points):
            if count > 1 and not point.oversubscribed:
                smaller = self.points[:count]
                model = Projection(smaller, self.weak, self._link)
                given_counts = sum(model.parts(point.workers, point.rounds, _passes(point)))
                fitted_on = [other.workers for other in smaller]
                checks.append(Check(point, fitted_on, model.point(point.workers).seconds, given_counts))
        return checks

    def point(self, workers: int) -> Point:
        rounds, passes, run = self.rounds(workers), self.passes(workers), self.points[-1].typical
        parts = self.parts(workers, rounds, passes)
        seconds, messages = sum(parts), round(rounds * workers)
        sent, received = (round(messages * size) for size in self.message_bytes)
        usage = Usage(workers * seconds, workers, sent, received)
        dollars = cost.estimate(usage, run.memory, AwsSettings(price=tuple(run.settings["price"])))["dollars"]
        status = "max_rounds" if rounds >= run.round_limit else CONVERGED
        return Point(workers, "projected", seconds, parts, rounds, passes, dollars, status)

    @property
    def sound(self) -> list[Point]:
        return [point for point in self.points if not point.oversubscribed]

    @property
    def stretch(self) -> float:
        """Seconds of wall clock that a worker needs for a second of CPU."""
        if not self.sound:
            return 1 / self.points[0].typical.share
        return float(np.median([point.parts.compute / point.work.mean_cpu for point in self.sound]))

    @property
    def message_cpu(self) -> float:
        """The scheduler's CPU seconds for a request and its reply.

        It also spends CPU on waiting, which long rounds with few messages overstate, so the least is truest.
        """
        return min(point.work.scheduler_cpu / (point.rounds * point.workers) for point in self.points)

    @property
    def message_bytes(self) -> tuple[float, float]:
        """The mean size of a request, and of a reply."""
        last = self.points[-1]
        messages = last.rounds * last.workers
        return last.work.sent / messages, last.work.received / messages

    def rounds(self, workers: int) -> float:
        """More workers are never assumed to need fewer rounds, nor more than the run may take."""
        last = self.points[-1]
        rounds = self._follow(workers, [point.rounds for point in self.points], slopes=(0, 1))
        return min(rounds, max(last.typical.round_limit, *(point.rounds for point in self.points)))

    def passes(self, workers: int) -> float:
        """A round is never assumed to take fewer passes than one, unless it was seen to."""
        each = [_passes(point) / point.rounds for point in self.points]
        return self.rounds(workers) * max(self._follow(workers, each, slopes=(-1, 0)), min(1.0, *each))

    def parts(self, workers: int, rounds: float, passes: float) -> Parts:
        timed = self.sound or self.points[:1]
        pass_cpu = [point.work.mean_cpu / _passes(point) for point in self.points]
        compute = passes * self._by_shard_size(workers, self.points, pass_cpu) * self.stretch
        return Parts(
            startup=self._by_shard_size(workers, timed, [point.parts.startup for point in timed]),
            compute=compute,
            stragglers=compute * self._imbalance(workers),
            communication=rounds * (self._exchange(workers, self.network) + self.overhead),
            scheduler=rounds * timed[-1].parts.scheduler / timed[-1].rounds,
        )

    def _exchange(self, workers: int, network: Network) -> float:
        return network.latency + workers * (sum(self.message_bytes) / network.bandwidth + self.message_cpu)

    @property
    def overhead(self) -> float:
        """What every round took beyond the model of its messages, such as the waits of an S3 mailbox."""
        spare = (p.parts.communication / p.rounds - self._exchange(p.workers, self._link) for p in self.sound)
        return max(min(spare, default=0.0), 0.0)

    @property
    def _link(self) -> Network:
        """The network that the runs themselves had."""
        return self.network if self.points[0].typical.on_lambda else LOOPBACK

    def _imbalance(self, workers: int) -> float:
        """By how much the slowest worker exceeds the mean: like the largest of W normal draws, √(ln W)."""
        shared = [point for point in self.points if point.workers > 1]
        excess = [(p.work.slowest_cpu / p.work.mean_cpu - 1) / math.sqrt(math.log(p.workers)) for p in shared]
        return float(np.median(excess)) * math.sqrt(math.log(workers))

    def _by_shard_size(self, workers: int, points: Sequence[Point], values: Sequence[float]) -> float:
        """A time that is a fixed part plus a part in proportion to the rows that a worker holds."""
        if self.weak or len(points) == 1:
            return values[-1]
        fixed, shared = _line([1 / point.workers for point in points], values)
        return fixed + shared / workers

    def _follow(self, workers: int, values: Sequence[float], slopes: tuple[float, float]) -> float:
        """A count: interpolated between the sizes that ran, and a power of W beyond the largest."""
        sizes, logs = np.log([point.workers for point in self.points]), np.log(values)
        slope = np.clip(np.polyfit(sizes, logs, 1)[0], *slopes)
        beyond = max(math.log(workers) - sizes[-1], 0.0)
        return math.exp(np.interp(math.log(workers), sizes, logs) + slope * beyond)


def _passes(point: Point) -> float:
    assert point.passes, "Projection.fit takes only points with a count of passes"
    return point.passes


def _line(x: ArrayLike, y: ArrayLike) -> tuple[float, float]:
    """(a, b) of y ≈ a + b·x with a, b ≥ 0, by least relative error."""
    columns = np.column_stack([np.ones(np.size(x)), x]) / np.maximum(y, 1e-12)[:, None]
    both = np.linalg.lstsq(columns, np.ones(len(columns)))[0]
    alone = np.diag(columns.sum(axis=0) / (columns**2).sum(axis=0))
    a, b = both if both.min() >= 0 else min(alone, key=lambda line: float(np.linalg.norm(columns @ line - 1)))
    return float(a), float(b)
