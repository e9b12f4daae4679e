"""What has been spent on a fleet, against the limits on rounds, time and money."""

import time
from collections.abc import Callable

from lambda_admm.core.errors import StoppedShort
from lambda_admm.scheduler.fleet.fleet import Fleet
from lambda_admm.scheduler.settings import SolverSettings


class Budget:
    """Rounds count from now, and seconds from `began`. `enforce_cost` raises once the money is spent."""

    def __init__(
        self, fleet: Fleet, limits: SolverSettings, began: float, enforce_cost: Callable[[], None]
    ) -> None:
        self._fleet, self._limits, self._began, self._enforce_cost = fleet, limits, began, enforce_cost
        self._before = fleet.rounds

    @property
    def rounds(self) -> int:
        return self._fleet.rounds - self._before

    def enforce(self, rounds_ahead: int = 0) -> None:
        self._enforce_cost()
        if (rounds := self._limits.max_rounds) and self.rounds + rounds_ahead >= rounds:
            raise StoppedShort(
                "max_rounds", f"The limit of {rounds:,} rounds was reached. Raise --max-rounds."
            )
        if (limit := self._limits.max_seconds) and time.perf_counter() - self._began >= limit:
            raise StoppedShort(
                "max_seconds", f"The limit of {limit:g} seconds was reached. Raise --max-seconds."
            )

    def exceeded(self, rounds_ahead: int = 0) -> bool:
        try:
            self.enforce(rounds_ahead)
        except StoppedShort:
            return True
        return False
