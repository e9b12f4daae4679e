"""One worker's rows, and the address that it loads them from."""

from dataclasses import dataclass

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.matrix import Matrix
from lambda_admm.core.record import Record


@dataclass(frozen=True)
class Shard:
    """Rows as they stand in the data: no index base or class has been decided yet. There may be none."""

    matrix: Matrix
    columns: Ints  # ascending; the data's own index of each matrix column, so that unused ones cost nothing
    labels: Floats
    weights: Floats | None = None
    offsets: Floats | None = None  # added to each row's margin
    groups: Floats | None = None  # whole numbers below 2⁵³; rows that share one belong in one fold


class Source(Record):
    """Where a shard comes from. It travels in the spawn event, and always loads the same rows."""

    def load(self) -> Shard:
        """Read or generate the rows. Bad data raises `InputError`, naming the place."""
        raise NotImplementedError
