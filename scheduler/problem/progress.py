"""The best point so far, and how far from the optimum it can be at worst."""

import math

from lambda_admm.core.arrays import Ints
from lambda_admm.core.objective.penalties import Penalty
from lambda_admm.scheduler.problem.certificate import Bound
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.problem import Problem

ROUNDING = 1e-13  # the relative error allowed for in a sum over the rows; it is added to every gap
NEAR_ROUNDING = 1e-14  # a residual that no step can be relied on to lower


class Progress:
    """Every lower bound stays valid, so the gap is between the best objective and bound of any rounds."""

    def __init__(self, problem: Problem, penalty: Penalty, tol: float) -> None:
        self._problem, self._penalty, self._tol = problem, penalty, tol
        space = problem.space
        held = penalty.coercive(space.size)[: space.penalised]
        self._all_held, self._some_held = bool(held.all()), bool(held.all() or held.any())
        self.best: Point | None = None
        self._lead: tuple[Point, Ints] | None = None
        self.bound = problem.certifier.infimum
        self.residual = math.inf  # of the best point; it stands in for the gap where there is no bound

    def note(self, point: Point) -> Bound | None:
        """Take a point into account. Returns its bound if the exact form of it could end the run."""
        if not math.isfinite(point.objective):
            return None
        # Near the optimum, objectives differ by rounding alone, and the later point has the smaller gradient.
        if self.best is None or point.objective <= self.best.objective + ROUNDING * self.scale:
            self.best, self._lead = point, None
            if not self._all_held:
                self.residual = self.kkt_residual(point) / math.sqrt(self.scale)
        if not self._some_held:
            return None
        bound = self._problem.certifier.bound(point, self._penalty)
        self.raise_bound(bound.given(bound.interpolated))
        return (
            bound if not self.certified and self._gap(bound.given(bound.extrapolated)) <= self._tol else None
        )

    def note_restricted(self, point: Point, coordinates: Ints) -> None:
        """Take into account a point whose gradient is known only on some coordinates."""
        self._lead = (point, coordinates)

    @property
    def objective(self) -> float:
        """The lowest so far."""
        assert self.best is not None
        return (
            self.best.objective if self._lead is None else min(self.best.objective, self._lead[0].objective)
        )

    def answer(self) -> Point:
        """The point of lowest objective. Unlike `best`, its gradient may have gaps."""
        assert self.best is not None
        if self._lead is None or self.objective == self.best.objective:
            return self.best
        return self._lead[0].widen(self._lead[1], len(self.best.x))

    def kkt_residual(self, point: Point) -> float:
        """The length of the shortest subgradient."""
        if not math.isfinite(point.objective):
            return math.inf
        return self._problem.length(self._penalty.face(point.x, point.gradient).slope)

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:  # False for a NaN
            self.bound = float(bound)

    @property
    def scale(self) -> float:
        """What the gap is relative to."""
        return max(0.0 if self.best is None else abs(self.objective), self._problem.floor)

    @property
    def gap(self) -> float | None:
        """With a feature unpenalised, a useful bound exists only once its gradient is 0 to rounding."""
        if self.best is None or not self._some_held:
            return None
        gap = self._gap(self.bound)
        return gap if self._all_held or gap <= self._tol else None

    @property
    def distance(self) -> float:
        """The gap, or the scaled optimality residual where there is none."""
        gap = self.gap
        if gap is None:  # Where a certificate may yet come, hold out for it.
            return self.residual * (self._tol / NEAR_ROUNDING if self._some_held else 1)
        return gap

    @property
    def certified(self) -> bool:
        return self.distance <= self._tol

    def _gap(self, bound: float) -> float:
        return float(max(self.objective - bound, 0.0) / self.scale) + ROUNDING
