"""The parameter vector that methods work in, and each shard's view of it."""

from collections.abc import Sequence

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import ProtocolError


class Space:
    """x[j·K + k] for the j-th feature in use and output k, with the intercept as the last feature.

    A feature that no row uses has no place in x, and a shard sees only the features that its rows use. So
    memory and traffic follow the data, not the highest index.
    """

    def __init__(
        self, columns: Sequence[Ints], width: int, outputs: int, intercept: bool, forced: Ints
    ) -> None:
        """`forced` features get a place even if no row uses them."""
        self.width, self.outputs, self.intercept = width, outputs, intercept
        used = np.zeros(width, dtype=bool)
        for indices in (*columns, forced):
            used[indices] = True
        self.columns = np.flatnonzero(used)
        self.features = len(self.columns) + intercept
        self.size = self.features * outputs
        self.penalised = len(self.columns) * outputs  # x[penalised:] is the intercept

        place = np.empty(width, dtype=np.int32)
        place[self.columns] = np.arange(len(self.columns))
        last = np.arange(len(self.columns), self.features)
        # None stands for all of them, which spares a copy.
        self._features: list[Ints | None] = [
            None if len(c) == len(self.columns) else np.append(place[c], last) for c in columns
        ]
        self._coordinates = [None if f is None else self.coordinates(f) for f in self._features]
        self.uniform = all(features is None for features in self._features)

    def coordinates(self, features: Ints) -> Ints:
        return (
            features
            if self.outputs == 1
            else (features[:, None] * self.outputs + np.arange(self.outputs)).ravel()
        )

    def by_feature(self, values: np.ndarray) -> np.ndarray:
        """The largest of each feature's K values."""
        return values if self.outputs == 1 else values.reshape(-1, self.outputs).max(axis=1)

    def restrict(self, features: Ints) -> "Space":
        """The space of some ascending features, which include the intercept."""
        kept = features[: len(features) - self.intercept]
        ranks = (self.overlap(shard, kept)[1] for shard in range(len(self._features)))
        everything = np.arange(len(kept))
        columns = [everything if own is None else own for own in ranks]
        return Space(columns, len(kept), self.outputs, self.intercept, forced=everything)

    def positions(self, shard: int) -> Ints | None:
        """Where a shard's coordinates lie in x; None if it has them all."""
        return self._coordinates[shard]

    def feature_positions(self, shard: int) -> Ints | None:
        """The same for one number a feature."""
        return self._features[shard]

    def local(self, shard: int, x: Floats) -> Floats:
        positions = self._coordinates[shard]
        return x if positions is None else x.take(positions)

    def add(self, total: Floats, shard: int, local: Floats) -> None:
        scatter(total, self._coordinates[shard], local)

    def overlap(self, shard: int, features: Ints) -> tuple[Ints, Ints | None]:
        """The shard's own numbers for those of some features that it uses, and their ranks if not all."""
        own = self._features[shard]
        if own is None:
            return features, None
        if len(features) < len(own) // 16:
            numbers: Ints = np.searchsorted(own, features)
            ranks = np.flatnonzero(own.take(numbers, mode="clip") == features)
        else:  # A table is then faster than searching.
            table = np.full(self.features, -1, np.int32)
            table[own] = np.arange(len(own), dtype=np.int32)
            ranks = np.flatnonzero((numbers := table[features]) >= 0)
        return numbers[ranks], None if len(ranks) == len(features) else ranks

    def spread(self, per_feature: Floats, at_intercept: float) -> Floats:
        """From one number for each feature of the data to one for each coordinate."""
        return np.repeat(np.append(per_feature[self.columns], [at_intercept] * self.intercept), self.outputs)

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """Coefficients of shape (K, width), and K intercepts."""
        coef = np.zeros((self.outputs, self.width))
        coef[:, self.columns] = x[: self.penalised].reshape(-1, self.outputs).T
        return coef, x[self.penalised :].copy() if self.intercept else np.zeros(self.outputs)

    def pack(self, coef: Floats, intercept: Floats) -> Floats:
        return np.append(coef[:, self.columns].T, intercept if self.intercept else [])


def scatter(total: Floats, positions: Ints | None, part: Floats) -> None:
    """Add a worker's vector to its places in a total."""
    expected = total.shape if positions is None else positions.shape
    if part.shape != expected:
        raise ProtocolError(f"A reply holds an array of shape {part.shape} where {expected} was asked for.")
    if positions is None:
        total += part
    else:
        kernel.vectors.scatter_add(total, positions, part)
