"""What both kinds of step share: the current point, the line search, and knowing when to give up."""

import math
from collections.abc import Callable

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import StoppedShort
from lambda_admm.core.tasks.evaluate import Evaluate, Evaluation
from lambda_admm.scheduler.problem.point import Point
from lambda_admm.scheduler.problem.progress import ROUNDING
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.problem.totals import Placement

SUFFICIENT = 1e-4  # the share of the predicted decrease that a step must deliver
BACKTRACKS = 40
PATIENCE = 30  # rounds that improve neither the objective nor the gap, beyond as many as came before
ROUND_LIMIT = 10_000


class Search:
    def __init__(self, session: Session, outer: "Search | None" = None) -> None:
        """A search on a few features takes over the damping and the patience of its `outer` one."""
        self.session, self.point = session, session.best
        self.face = session.penalty.face(self.point.x, self.point.gradient)
        # A loss with flats can have a Hessian that says nothing about a long step.
        at_first = float(session.stats.loss.has_flats) * (1e-3 if session.warm else 1.0)
        self.damping: float = outer.damping if outer else at_first
        self._record = (self.point.objective, session.progress.distance)
        self._improved = session.fleet.rounds
        self._began: int = outer._began if outer else self._improved

    @property
    def kkt_residual(self) -> float:
        return self.session.problem.length(self.face.slope)

    def kkt_residual_outside(self, coordinates: Ints) -> float:
        slope = self.face.slope.copy()
        slope[coordinates] = 0
        return self.session.problem.length(slope)

    def evaluate(
        self, x: Floats, diagonal: bool = False, block: Ints | None = None
    ) -> tuple[Point, Evaluation]:
        """One round, which can also fetch the Hessian's diagonal or its block on some features."""
        session, space = self.session, self.session.space

        def ask(shard: int) -> Evaluate:
            features = None if block is None else space.overlap(shard, block)[0]
            return Evaluate(space.local(shard, x), diagonal, features, self.damping)

        evaluation = session.total(ask, None if block is None else {"block": self._triangle(block)})
        point = session.observe(x, evaluation)
        session.exact_dual_bound()
        return point, evaluation

    def jump(self, x: Floats, damping: float) -> None:
        """Move to a point that a search on fewer features has found."""
        self._accept(self.evaluate(x)[0])
        self.damping = damping

    def approach(self, target: Floats, block: Ints | None = None) -> Evaluation | None:
        x = self.point.x
        return self.advance(lambda t: target if t == 1 else x + t * (target - x), block=block)

    def advance(
        self, path: Callable[[float], Floats], diagonal: bool = False, block: Ints | None = None
    ) -> Evaluation | None:
        """Backtrack along a path. Curvature rides with the first try, and is returned if that one held."""
        here, length = self.point, 1.0
        penalty, rounding = here.objective - here.loss, ROUNDING * self.session.progress.scale
        for tries in range(BACKTRACKS):
            x = path(length)
            move, penalty_change = x - here.x, self.session.penalty.value(x) - penalty
            predicted = float(here.gradient @ move) + penalty_change
            if predicted > rounding:  # A projection has bent the path uphill.
                length /= 2
                continue
            point, evaluation = self.evaluate(x) if tries else self.evaluate(x, diagonal, block)
            change = point.objective - here.objective
            # By convexity, a point where the objective still falls is lower, even if rounding hides that.
            falling = math.isfinite(change) and point.gradient @ move + penalty_change <= 0
            if change <= SUFFICIENT * predicted + rounding or falling or self.session.progress.certified:
                self._accept(point)
                self.damping = self.damping / 10 if length == 1 else min(1.0, self.damping / length)
                return None if tries else evaluation
            length *= min(max(-predicted / (2 * (change - predicted)), 0.1), 0.5)
        raise self._stalled()

    def _accept(self, point: Point) -> None:
        progress, rounds = self.session.progress, self.session.fleet.rounds
        self.point, self.face = point, self.session.penalty.face(point.x, point.gradient)
        if progress.certified:
            return
        objective, distance = self._record
        if (
            point.objective < objective - 10 * ROUNDING * progress.scale
            or progress.distance < 0.99 * distance
        ):
            self._record, self._improved = (point.objective, progress.distance), rounds
        elif rounds - self._improved > PATIENCE + self._improved - self._began:
            raise self._stalled()
        if rounds - self._began >= (self.session.settings.solver.max_rounds or ROUND_LIMIT):
            raise StoppedShort(
                "max_rounds",
                "Progress is slow. Centre columns that are nearly constant, or raise --max-rounds, "
                "--block-mb or the penalty.",
            )

    def _stalled(self) -> StoppedShort:
        return StoppedShort(
            "stalled",
            "Rounding errors prevent a proof of this tolerance. Centre or rescale columns with very large "
            "values, or raise --tol or the penalty.",
        )

    def _triangle(self, features: Ints) -> Placement:
        space = self.session.space
        side = len(features) * space.outputs

        def positions(shard: int) -> Ints | None:
            ranks = space.overlap(shard, features)[1]
            if ranks is None:
                return None
            rows = space.coordinates(ranks)
            return np.add.outer(rows * (rows + 1) // 2, rows)[np.tri(len(rows), dtype=bool)]

        return Placement(side * (side + 1) // 2, positions)
