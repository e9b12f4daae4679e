"""How master threads add up replies: field by field, each vector in its shard's places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.core.record import Record
from lambda_admm.scheduler.problem.space import Space, scatter


@dataclass(frozen=True)
class Placement:
    """The length of a total, and where each shard's vector lies in it (None: it fills it)."""

    size: int
    positions: Callable[[int], Ints | None]


@dataclass(frozen=True)
class Sum:
    """A fold whose total is a record of the replies' own type. Vectors lie in x unless `placed` elsewhere."""

    space: Space
    placed: Mapping[str, Placement] = field(default_factory=dict)
    kept: dict[int, Any] | None = None  # if given, it receives each shard's reply

    def start(self) -> Any:
        return None

    def add(self, total: Any, shard: int, reply: Any) -> Any:
        if self.kept is not None:
            self.kept[shard] = reply
        return self._add(total, shard, reply, "")

    def merge(self, first: Any, second: Any) -> Any:
        return second if first is None else self._add(first, None, second, "")

    def _add(self, total: Any, shard: int | None, part: Any, name: str) -> Any:
        if isinstance(part, Record):
            sums = {key: self._add(getattr(total, key, None), shard, v, key) for key, v in vars(part).items()}
            return replace(part, **sums)  # type: ignore[type-var]
        if isinstance(part, np.ndarray):
            placement = self.placed.get(name) or Placement(self.space.size, self.space.positions)
            total = np.zeros(placement.size) if total is None else total
            scatter(total, None if shard is None else placement.positions(shard), part)
            return total
        if isinstance(part, tuple):  # What cannot be added in place is listed, in shard order.
            return (total or ()) + part
        return total if part is None else part + (total or 0)
