"""The iteration, its stopping rule and its choice of ρ. Boyd et al., 2011, sections 3.1 to 3.4."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.linalg import norm

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError, StoppedShort
from lambda_admm.core.options import Options, option
from lambda_admm.scheduler.splitting.anderson import Anderson
from lambda_admm.scheduler.splitting.problem import NoAnswer, SplitProblem, edges

IMBALANCE = 10  # between the residuals, each over its tolerance, at which ρ is doubled or halved
RHO_RANGE = 1e12  # ρ stays within this factor of where it began
SMALL_UNITS = 1e-3  # a residual that has never reached this gets a smaller atol, in proportion
STEADY = 1e-5  # a relative change in a residual that counts as none
LEVERAGE = 1e6  # how far a probe looks beyond the iterate
FIRST_PROBE = 20  # iterations

# From v and ρ, to x and each worker's sum of f.
XStep = Callable[[Floats, float], tuple[Floats, list[float | None]]]


@dataclass(frozen=True, kw_only=True)
class Rule(Options):
    rho: float = option(1.0, "The first ρ.", above=0)
    adaptive: bool = option(True, "Balance the residuals by changing ρ.")
    anderson: int = option(10, "The iterations that are extrapolated from; 0 for plain ADMM.", at_least=0)
    tol: float = option(1e-6, "The residuals' relative tolerance.", at_least=1e-12)
    atol: float = option(1e-9, "Their absolute tolerance, for each entry.", at_least=0)


@dataclass(frozen=True)
class Iterate:
    """All that the next iteration of plain ADMM depends on."""

    x: Floats
    z: Floats
    y: Floats  # ρ·u, which needs no rescaling when ρ changes
    r: Floats
    s: Floats
    rho: float  # of the next iteration
    objective: float = math.nan
    number: int = 0
    direction: int = 0  # of ρ's last change
    patience: int = 1  # iterations between changes of ρ
    changed: int = 0  # when ρ last did
    next_probe: int = FIRST_PROBE

    @classmethod
    def first(cls, problem: SplitProblem, z: Floats, rho: float) -> Self:
        x, y = np.zeros(edges(problem.x_shapes)[-1]), np.zeros(len(problem.c))
        return cls(x, z, y, y, x, rho)


class Admm:
    def __init__(self, problem: SplitProblem, x_step: XStep, rule: Rule) -> None:
        self._problem, self._x_step, self._rule = problem, x_step, rule
        self._least_rho, self._most_rho = rule.rho / RHO_RANGE, rule.rho * RHO_RANGE
        self._peaks = np.zeros(2)  # of the two residuals

    def iterates(self, now: Iterate) -> Iterator[tuple[Iterate, bool]]:
        """Each iterate, and whether it meets the rule. Raises `StoppedShort` once it is clear that none will.

        A step's residuals measure its optimality wherever it began, so it may begin at an extrapolated point.
        """
        anderson, start, least = Anderson(self._rule.anderson), now, math.inf
        while True:
            before, now = now, self._step(start)
            # The fixed-point residual, which no plain step lengthens.
            change = now.r - self._problem.b_times(now.z - start.z)
            if start is not before and norm(change) > (1 + STEADY) * least:
                start = now = replace(before, number=now.number)
                anderson.forget()
                yield now, False
                continue
            primal, dual = self._over_tolerances(now)
            met, least = primal <= 1 and dual <= 1, float(norm(change))
            now = self._balance(now, primal, dual) if self._rule.adaptive and not met else now
            yield now, met
            start = now = self._examine(now, before, primal, dual)
            if now.rho != before.rho:
                anderson.forget()
            elif (ahead := anderson.extrapolate(np.concatenate([now.z, now.y]), change)) is not None:
                start = replace(now, z=ahead[: len(now.z)], y=ahead[len(now.z) :])

    def _step(self, now: Iterate) -> Iterate:
        problem, rho, c = self._problem, now.rho, self._problem.c
        u, old_bz = now.y / rho, problem.b_times(now.z)
        try:
            x, values = self._x_step(c - old_bz - u, rho)
            ax = problem.a_times(_bounded(x))
            z = _bounded(problem.minimise_z(c - ax - u, rho))
        except NoAnswer as step:
            raise _no_answer(str(step), now) from None
        bz = problem.b_times(z)
        r, s = ax + bz - c, rho * problem.a_transposed(bz - old_bz)
        objective = problem.objective(values, z)
        return replace(now, x=x, z=z, y=now.y + rho * r, r=r, s=s, objective=objective, number=now.number + 1)

    def _over_tolerances(self, now: Iterate) -> tuple[float, float]:
        problem, rule = self._problem, self._rule

        bz = problem.b_times(now.z)
        sizes = np.array([norm(now.r), norm(now.s)])
        self._peaks = np.maximum(self._peaks, sizes)
        absolute = np.sqrt([len(now.r), len(now.s)]) * rule.atol * np.minimum(1, self._peaks / SMALL_UNITS)
        terms = [max(map(norm, (problem.a_times(now.x), bz, problem.c))), norm(problem.dual_scale(now.y))]
        rounding = [0, 1e-15 * now.rho * norm(problem.dual_scale(bz))]
        primal, dual = sizes / np.maximum(absolute + rule.tol * np.array(terms) + rounding, 1e-150)
        return float(primal), float(dual)

    def _balance(self, now: Iterate, primal: float, dual: float) -> Iterate:
        """ADMM is proved to converge only at a constant ρ, so each reversal makes changes rarer."""
        direction = (primal > IMBALANCE * dual) - (dual > IMBALANCE * primal)
        rho = now.rho * 2.0**direction
        due = now.number - now.changed >= now.patience
        if not (direction and due and self._least_rho <= rho <= self._most_rho):
            return now
        patience = now.patience * (2 if direction == -now.direction else 1)
        return replace(now, rho=rho, direction=direction, patience=patience, changed=now.number)

    def _examine(self, now: Iterate, before: Iterate, primal: float, dual: float) -> Iterate:
        """Spend a round on a residual that has stopped falling, but ever more seldom."""
        apart, sliding = primal > 1 and _steady(now.r, before.r), dual > 1 and _steady(now.s, before.s)
        if now.number < now.next_probe or not (apart or sliding):
            return now
        with suppress(InputError):  # The user's solver may fail at so extreme a ρ, which shows nothing.
            if apart:
                self._probe_feasibility(now)
            else:
                self._probe_boundedness(now, before.rho)
        return replace(now, next_probe=now.number + now.number // 4)

    def _probe_feasibility(self, now: Iterate) -> None:
        """A residual that stands still may only be waiting for the multipliers to grow, as in any LP.

        So push along it far harder. If neither side gives way, it is the normal of a plane between them.
        """
        distance = float(norm(now.r))
        rho = min(LEVERAGE * max(float(norm(now.y)) / distance, now.rho), self._most_rho)
        pushed = self._step(replace(now, y=rho * now.r, rho=rho))
        moved = norm(pushed.r - now.r) + norm(self._problem.b_times(pushed.z - now.z))
        if moved <= STEADY * distance:
            raise StoppedShort(
                "infeasible",
                f"The constraints cannot all be met: the residual stays at {distance:.6g}, even at rho = "
                f"{rho:.1e}.{self._furthest(now.r)} The result is as near as they come.",
            )

    def _probe_boundedness(self, now: Iterate, rho: float) -> None:
        """A far smaller ρ takes a far longer step, at whose end the objective may fall as steeply as here."""
        far = self._step(replace(now, rho=rho / LEVERAGE))
        if _steady(far.s, now.s):
            raise StoppedShort(
                "unbounded",
                f"The objective has no minimum: it still falls at the same rate {norm(far.z - now.z):.1e} "
                "further on. Look for a missing constraint or a wrong sign.",
            )

    def _furthest(self, r: Floats) -> str:
        shares = np.add.reduceat(r**2, edges(self._problem.v_shapes)[:-1])
        return f" No part is further from agreeing than part {shares.argmax()}." if len(shares) > 2 else ""


def _no_answer(step: str, now: Iterate) -> Exception:
    """A step's constraints do not depend on its arguments, so only its first None can be about them."""
    if now.number:
        return InputError(
            f"{step} returned None at rho = {now.rho:.3g}, although it has met its constraints before. Its "
            "solver has probably failed: scale the problem, or fix rho with adaptive=False."
        )
    return StoppedShort(
        "infeasible",
        f"{step} returned None, which says that its own constraints cannot be met. If they can, see that it "
        "returns its answer.",
    )


def _steady(residual: Floats, before: Floats) -> bool:
    return bool(norm(residual - before) <= STEADY * norm(before))


def _bounded(iterate: Floats) -> Floats:
    if np.abs(iterate).max() > 1e100:  # Much further, and the norms would overflow.
        raise StoppedShort(
            "diverged",
            "The iterates have passed 1e100. Check that the problem is convex, and that each step returns "
            "its minimiser.",
        )
    return iterate
