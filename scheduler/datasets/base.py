"""The scheduler's handle on data that it never has to hold."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from lambda_admm.core.data.shard import Source


class Dataset(ABC):
    """Rows that can be dealt to any number of workers, each row to exactly one."""

    name: str  # what messages and reports call it
    address: str | None = None  # opens it again from any folder; None for data in memory
    nbytes: int  # roughly, once loaded; it guides the default worker count
    in_memory: bool = False  # its sources hold arrays of this process, so threads should serve them
    width: int | None = None  # None for LIBSVM text, whose index base and width only the workers can see
    feature_names: Sequence[str] | None = None
    class_names: Sequence[Any] | None = None  # where the target is not numeric, label k stands for the k-th
    encoding: Mapping[str, Any] | None = None  # how a table became numbers, as JSON; stored with the model
    notes: Sequence[str] = ()  # what the user should know about how the data was read

    @abstractmethod
    def sources(self, workers: int) -> Sequence[Source]:
        """One source for each worker. Some may hold no rows."""

    def close(self) -> None:  # noqa: B027
        """Remove whatever scratch files the data needed."""
