"""From the settings, which speak of features, to a penalty on the parameter vector."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.penalties import ElasticNetPenalty, GroupLasso, Penalty
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.space import Space
from lambda_admm.scheduler.problem.statistics import Statistics
from lambda_admm.scheduler.settings import ModelSettings, PerFeature


class Regulariser:
    """The bounds, weights, groups and scales of the features, checked once and usable at any strength."""

    def __init__(self, model: ModelSettings, stats: Statistics, names: Sequence[str] | None) -> None:
        self._stats, self._names, self._penalises = stats, names, any(model.strengths)
        self._lower = self._resolve("lower", model.lower, -np.inf)
        self._upper = self._resolve("upper", model.upper, np.inf)
        self._weights = self._resolve("penalty-weights", model.penalty_weights, 1.0)
        self._scale = _deviations(stats) if model.standardize else np.broadcast_to(1.0, stats.width)
        self._boxed = model.lower is not None or model.upper is not None
        self._groups = (
            None if model.groups is None else self._number(self._resolve("groups", model.groups, np.nan))
        )
        if model.penalty_weights is not None:
            self._refuse(
                ~np.isfinite(self._weights) | (self._weights < 0), "has a negative or infinite penalty weight"
            )
        if self._boxed:
            empty = (self._lower > self._upper) | (self._lower == np.inf) | (self._upper == -np.inf)
            self._refuse(empty, "has no value between its lower and upper bound")
        if self._groups is not None:
            if self._boxed:
                raise InputError("groups cannot be combined with lower or upper. Leave out one of them.")
            first = np.unique(self._groups, return_index=True)[1]
            self._refuse(
                self._weights != self._weights[first][self._groups],
                "differs in penalty weight from its group",
            )

    def forced(self) -> Ints:
        """The features that may not be 0."""
        return np.flatnonzero((self._lower > 0) | (self._upper < 0) if self._boxed else [])

    def unconstrained(self, space: Space) -> Mask:
        """The features of the space that have neither a penalty nor a bound."""
        at = space.columns
        return (
            np.isinf(self._lower[at]) & np.isinf(self._upper[at]) & (self._weights[at] * self._penalises == 0)
        )

    def pinned(self, space: Space) -> Penalty:
        """The limit of a growing l1: each penalised coefficient stays as near 0 as its bounds allow."""
        lower, upper = self._box(space)
        held, rest = space.spread(self._weights, 0.0) > 0, np.clip(0, lower, upper)
        return ElasticNetPenalty(0.0, 0.0, np.where(held, rest, lower), np.where(held, rest, upper))

    def moves_when_pinned(self) -> bool:
        """Whether that limit may differ from the null model, whose intercept is not always exact."""
        exact = self._stats.targets.plain and self._stats.loss.max_slope is None
        return bool(len(self.forced()) or not self._weights.all() or not exact)

    def strongest(self, space: Space, point: Point) -> float:
        """The l1 below which the first penalised coefficient leaves `point`, the optimum of `pinned`."""
        tiny, (lower, upper) = 1e-100, self._box(space)
        penalty = self.penalty(space, tiny, 0.0, boxed=False)
        may_move = np.where(point.gradient > 0, point.x > lower, point.x < upper)
        return tiny / penalty.dual_scale(-point.gradient * (may_move & penalty.coercive(space.size)))

    def _box(self, space: Space) -> tuple[Floats, Floats]:
        return space.spread(self._lower, -np.inf), space.spread(self._upper, np.inf)

    def penalty(self, space: Space, l1: float, l2: float, boxed: bool = True) -> Penalty:
        weights, scale = space.spread(self._weights, 0.0), space.spread(self._scale, 1.0)
        if self._groups is not None:
            sizes = np.bincount(self._groups)[self._groups]
            groups = space.spread(self._groups.astype(float), len(self._groups)).astype(np.intp)
            return GroupLasso(groups, l1 * weights * space.spread(np.sqrt(sizes), 0.0), l2 * weights, scale)
        box = self._box(space) if self._boxed and boxed else ()
        return ElasticNetPenalty(
            l1 * weights * scale if l1 else 0.0, l2 * weights * scale**2 if l2 else 0.0, *box
        )

    def _resolve(self, setting: str, given: PerFeature, default: float) -> Floats:
        width = self._stats.width
        try:
            numbers = np.array(list(given.values()) if isinstance(given, Mapping) else given, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{setting} must be numbers, not {given!r:.60}.") from error
        if given is None:
            return np.broadcast_to(default, width)
        if np.isnan(numbers).any():
            raise InputError(f"{setting} holds a NaN.")
        if isinstance(given, Mapping):
            values = np.full(width, default)
            for pattern, number in zip(given, numbers, strict=True):
                values[self._match(setting, pattern)] = number
            return values
        if numbers.shape not in ((), (width,)):
            raise InputError(f"{setting} has {numbers.size:,} numbers, but the data has {width:,} features.")
        return np.broadcast_to(numbers, width)

    def _match(self, setting: str, pattern: str) -> list[int]:
        names = [self.name(feature) for feature in range(self._stats.width)]
        found = [j for j, name in enumerate(names) if name == pattern or fnmatchcase(name, pattern)]
        if not found:
            raise InputError(f"{setting} names {pattern!r}, but the features are {', '.join(names[:8])}, ….")
        return found

    def name(self, feature: int) -> str:
        return str(feature + (self._stats.index_base or 0)) if self._names is None else self._names[feature]

    def _refuse(self, wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            raise InputError(f"Feature {self.name(int(wrong.argmax()))} {reason}.")

    @staticmethod
    def _number(groups: Floats) -> Ints:
        """Number the groups from 0. A feature that was given none is a group of its own."""
        return np.unique(groups, return_inverse=True, equal_nan=False)[1]


def _deviations(stats: Statistics) -> Floats:
    """Each column's standard deviation, and 1 for a column that is constant."""
    variance = stats.column_moments()[1]
    return np.sqrt(np.where(variance > 0, variance, 1.0))
