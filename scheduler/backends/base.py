"""What a job asks of a back end."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import ClassVar

from lambda_admm.core.data.shard import Source
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet.platform import Platform
from lambda_admm.scheduler.fleet.slots import Emit
from lambda_admm.scheduler.settings import Settings

Connection = tuple[Platform, Sequence[Source]]  # for one fleet, and sources that its workers can load


class Placement(Enum):
    """Where a method needs the data."""

    SHARDED = auto()  # on workers of whatever kind suits it
    PROCESSES = auto()  # on workers that share no memory
    IN_PROCESS = auto()  # whole, on one thread of this process


class Backend(ABC):
    name: ClassVar[str]
    uses: ClassVar[tuple[str, ...]] = ()  # the settings that it reads, of those that not every back end does

    @abstractmethod
    def default_workers(self, dataset: Dataset) -> int: ...

    def fleet_size(self, dataset: Dataset, settings: Settings, beside: int = 0) -> int:
        """The workers asked for, or else as many as suit the data and `beside` more bytes, within limits."""
        return settings.fleet.workers or self.default_workers(dataset)

    @abstractmethod
    def connect(
        self, dataset: Dataset, settings: Settings, workers: int, placement: Placement, emit: Emit
    ) -> AbstractContextManager[Connection]:
        """All that can be refused is refused before anything is spent."""
