"""Telling a slow worker from a heavy shard, a crowded host and a hiccup."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from lambda_admm.scheduler.fleet.rounds import Timing
from lambda_admm.scheduler.fleet.slots import Slot

# Equal workers that queue for a few cores finish evenly spread, the last at twice the median.
_SLOW = 2.5
_ROUNDS = 3
_WORTH_SECONDS = 0.5


@dataclass
class _Lag:
    rounds: int = 0
    seconds: float = 0.0
    worst: float = 0.0


def load_limit(slots: Sequence[Slot]) -> float:
    """The seconds of loading past which a worker is a straggler. There is none until most have loaded."""
    primaries = [slot.primary for slot in slots if slot.primary is not None and slot.primary.ready]
    if len(primaries) < 0.75 * len(slots):
        return math.inf
    return _SLOW * median_low(w.requested + w.cold_start - w.started for w in primaries) + _WORTH_SECONDS


class Stragglers:
    """Marks a slot as `straggling` once its primary has kept the others waiting, round after round."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._slots = slots
        self._lags: dict[int, _Lag] = {}
        self._worth: dict[int, float] = defaultdict(lambda: _WORTH_SECONDS)

    def observe(self, timings: Sequence[Timing]) -> None:
        delay = median_low(timing.delay for timing in timings)
        work = median_low(map(self._work, timings))
        for timing in timings:
            expected = delay * max(1.0, self._work(timing) / work)
            if not timing.typical:
                self._lags.pop(timing.shard, None)
            elif timing.delay > _SLOW * expected:
                self._blame(timing.shard, timing.delay - expected)
            elif lag := self._lags.get(timing.shard):
                lag.seconds -= 2 * delay
                if lag.seconds <= 0:
                    del self._lags[timing.shard]

    def _work(self, timing: Timing) -> float:
        """Entries swept, which no machine's speed affects. A request with no pass costs up to one."""
        return max(self._slots[timing.shard].entries, 1) * max(timing.passes, 1.0)

    def _blame(self, shard: int, excess: float) -> None:
        lag = self._lags.setdefault(shard, _Lag())
        lag.rounds += 1
        lag.seconds += excess
        lag.worst = max(lag.worst, excess)
        if lag.rounds >= _ROUNDS and lag.seconds - lag.worst > self._worth[shard]:
            self._slots[shard].straggling = True
            del self._lags[shard]
            self._worth[shard] *= 8  # if this backup does not cure it, the shard itself is the cause
