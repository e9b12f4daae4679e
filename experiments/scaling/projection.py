"""The wall clock of fleets that this host cannot run at their true speed.

    seconds = start-up + CPU time of the slowest worker × wall clock per CPU second
              + rounds × (the exchange of messages, as `Network` models it + fixed time a round)

CPU time, rounds and bytes stay true when the host is oversubscribed, so every size that ran informs them.
Wall-clock times are taken from the sizes that were not oversubscribed or, failing those, from the smallest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lambda_admm.experiments.scaling.network import LOOPBACK, Network
from lambda_admm.experiments.scaling.point import Point
from lambda_admm.experiments.scaling.timing import Parts
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.backends.aws.memory import LOADING_COPIES
from lambda_admm.scheduler.fleet.platform import Usage
from lambda_admm.scheduler.result import CONVERGED
from lambda_admm.scheduler.settings.aws import AwsSettings
from lambda_admm.scheduler.settings.fleet import MEMORY_PER_CORE

LARGEST = 4096
TOLERANCE = 0.25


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
    nbytes: int = 0  # of the data that the largest fleet had
    growth: float = 1.0  # the rows to project to, as a multiple of those that ran

    @classmethod
    def fit(cls, points: Sequence[Point], weak: bool, network: Network, nbytes: int = 0) -> Self | None:
        """None unless two sizes ran as fleets of workers."""
        usable = [point for point in points if point.passes and point.work.mean_cpu and point.is_fleet]
        return cls(usable, weak, network, nbytes) if len(usable) > 1 else None

    def points_beyond(self) -> list[Point]:
        """The oversubscribed sizes, and larger powers of two for as long as each worker would have a row."""
        most = LARGEST if self.weak else min(LARGEST, self.points[-1].typical.rows or LARGEST)
        sizes = {2**power for power in range(most.bit_length())} | {point.workers for point in self.points}
        first = self.sound[-1].workers + 1 if self.sound else self.points[0].workers
        return [self.point(size) for size in sorted(sizes) if size >= first]

    def with_more_rows(self, growth: float) -> list[Point]:
        """Every power of two at which that many times the rows would fit the workers' memory."""
        model, memory = replace(self, growth=growth), self.points[-1].typical.memory or MEMORY_PER_CORE
        points = (model.point(2**power) for power in range(LARGEST.bit_length()))
        return [point for point in points if (point.peak_memory or 0) <= memory * 2**20]

    def peak_memory(self, workers: int) -> float | None:
        """A worker's, in bytes: the last size's, and more as far as a shard is larger than there."""
        last = self.points[-1]
        if last.peak_memory is None or self.weak:
            return last.peak_memory
        larger = self.nbytes * (self.growth / workers - 1 / last.workers)
        return last.peak_memory + LOADING_COPIES * max(larger, 0.0)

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
        peak = self.peak_memory(workers)
        return Point(workers, "projected", seconds, parts, rounds, passes, dollars, status, peak_memory=peak)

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
        compute = passes * self._pass_cpu(workers, pass_cpu) * self.stretch
        return Parts(
            startup=self._startup(workers, timed),
            compute=compute,
            stragglers=compute * self._imbalance(workers),
            communication=rounds * (self._exchange(workers, self.network) + self.overhead),
            scheduler=rounds * timed[-1].parts.scheduler / timed[-1].rounds,
        )

    def _pass_cpu(self, workers: int, measured: Sequence[float]) -> float:
        """A shard larger than any that ran takes at least its share of the largest one's time."""
        fitted, larger = self._by_shard_size(workers, self.points, measured), self.points[0].workers / workers
        return max(fitted, measured[0] * self.growth * larger) if self.growth * larger > 1 else fitted

    def _startup(self, workers: int, timed: Sequence[Point]) -> float:
        """On this host the data was at hand. Lambdas must fetch it, unless they generate it."""
        last = timed[-1]
        seconds = self._by_shard_size(workers, timed, [point.parts.startup for point in timed])
        if self.growth > 1:  # A line through small shards can hide the loading, so it is also scaled itself.
            loading = last.typical.timing.loading
            scaled = loading * (self.growth * last.workers / workers - 1)
            seconds = max(seconds, last.parts.startup + scaled)
        if last.typical.on_lambda or last.typical.generated:
            return seconds
        sharing = self.points[-1].workers if self.weak else workers
        return seconds + self.network.download(sharing, self.growth * self.nbytes)

    def _exchange(self, workers: int, network: Network) -> float:
        return network.exchange(workers, sum(self.message_bytes), self.message_cpu)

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
        return fixed + shared * self.growth / workers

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
