"""Telling when the scheduler's own network link, which all workers share, is what a run waits for."""

from collections.abc import Sequence
from statistics import median_low

from lambda_admm.scheduler.fleet.rounds import Timing
from lambda_admm.scheduler.fleet.slots import Emit, advise

_LEAST_BYTES = 200_000  # in a round; fewer wait for latency, and not for bandwidth
_FAST = 50e6  # bytes a second; beyond it the scheduler's CPU is the likelier limit
_WORTH_SAYING = 10  # heartbeats of waiting


class Bandwidth:
    def __init__(self, emit: Emit, heartbeat: float) -> None:
        self._emit, self._heartbeat = emit, heartbeat
        self._seconds = self._waited = 0.0
        self._bytes = 0
        self._said = False

    def limits(self, timings: Sequence[Timing]) -> bool:
        """Whether the link set this round's pace. Once it has set the run's, the user is told."""
        size = sum(timing.sent + timing.received for timing in timings)
        waited = median_low(timing.delay - timing.compute for timing in timings)
        computed = median_low(timing.compute for timing in timings)
        self._seconds += waited + computed
        if waited < max(computed, self._heartbeat / 2, size / _FAST) or size < _LEAST_BYTES:
            return False
        self._waited += waited
        self._bytes += size
        if not self._said and self._waited > max(_WORTH_SAYING * self._heartbeat, self._seconds / 2):
            self._said = True
            advise(
                self._emit,
                f"This machine's network link limits the run: {self._waited:,.0f} s of "
                f"{self._seconds:,.0f} s so far went on carrying {self._bytes / 1e6:,.1f} MB of messages. "
                "Use fewer --workers, or run the command near them: "
                "on AWS, that is on an instance in the stack's region.",
            )
        return True
