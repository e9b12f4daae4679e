"""Terminators and loggers, which see the run at each check."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Policy, Setup, require

CONVERGED = "converged"


@dataclass(frozen=True)
class Snapshot:
    """The run after k steps, as far as can be seen without a gradient."""

    k: int
    x: Floats
    objective: float  # f + h
    passes: float


@dataclass(frozen=True)
class Check(Snapshot):
    """The run after k steps."""

    gradient: Floats  # of f, exactly
    mapping: float  # L·‖x − prox(x − ∇f/L)‖, which is 0 only at the optimum
    gap: float | None  # certified and relative, where there is one
    seconds: float
    gradient_bytes: int  # that workers have sent; for the parameter server, as counted at its socket
    delays: Counter[int]  # how many steps had each delay
    inflated: bool = False  # the gap is small only because a constant makes the objective large
    nodes: Floats | None = None  # in a decentralised method, a row for each node; x is their mean
    exchanges: int = 0  # how often they have heard from their neighbours


class Terminator(Policy):
    """The base of terminators. Your own needs only `reached`."""

    status: ClassVar[str] = CONVERGED
    is_budget: ClassVar[bool] = False  # it is sure to end the run, so no other limit is needed

    def reached(self, state: Any, check: Check) -> bool:
        raise NotImplementedError

    def accuracy(self, check: Check) -> float | None:
        """The relative error that reaching it claims but does not prove, if any. The run tests that claim."""
        return None

    def steps_left(self, k: int, seconds: float) -> float:
        """How many more steps may be taken before the next check. It is asked at every step."""
        return math.inf


class Iterations(Terminator):
    status, is_budget = "iterations", True
    count: int

    def __post_init__(self) -> None:
        require(self, "a whole number, at least 0", "count")

    def reached(self, state: None, check: Check) -> bool:
        return check.k >= self.count

    def steps_left(self, k: int, seconds: float) -> float:
        return self.count - k


class Time(Terminator):
    status, is_budget = "time", True
    seconds: float

    def __post_init__(self) -> None:
        require(self, "above 0", "seconds")

    def reached(self, state: None, check: Check) -> bool:
        return check.seconds >= self.seconds

    def steps_left(self, k: int, seconds: float) -> float:
        return math.inf if seconds < self.seconds else 0


class Value(Terminator):
    """The objective is at most `target`."""

    target: float

    def reached(self, state: None, check: Check) -> bool:
        return check.objective <= self.target


class Tolerance(Terminator):
    """The base of those that compare a check with the first, or with the one before."""

    tol: float = 1e-8

    def __post_init__(self) -> None:
        require(self, "at least 0", "tol")

    def start(self, setup: Setup) -> list[Check]:
        return []

    def reached(self, seen: list[Check], check: Check) -> bool:
        first, last = (seen[0], seen[-1]) if seen else (check, None)
        seen[:] = first, check
        return self.within(check, last if last and last.k < check.k else None, first)

    def within(self, check: Check, last: Check | None, first: Check) -> bool:
        raise NotImplementedError

    def accuracy(self, check: Check) -> float | None:
        return self.tol


class ValueChange(Tolerance):
    """The objective changed by at most tol of itself since the last check."""

    def within(self, check: Check, last: Check | None, first: Check) -> bool:
        return last is not None and abs(check.objective - last.objective) <= self.tol * abs(check.objective)

    def accuracy(self, check: Check) -> float:
        return self.tol**0.5  # Many such changes may be still to come.


class IterateChange(Tolerance):
    """x moved by at most tol·‖x‖ since the last check."""

    def within(self, check: Check, last: Check | None, first: Check) -> bool:
        return last is not None and bool(
            np.linalg.norm(check.x - last.x) <= self.tol * np.linalg.norm(check.x)
        )


class GradientMapping(Tolerance):
    """The gradient mapping is at most tol of what it was at the start."""

    def within(self, check: Check, last: Check | None, first: Check) -> bool:
        return check.mapping <= self.tol * first.mapping


class DualityGap(Tolerance):
    """The certified relative gap is at most tol."""

    tol: float = 1e-6

    def within(self, check: Check, last: Check | None, first: Check) -> bool:
        return check.gap is not None and check.gap <= self.tol and not check.inflated

    def accuracy(self, check: Check) -> None:
        return None


class StopWhen(Terminator):
    """`callback(check)` is true."""

    status = "callback"
    callback: Callable[[Check], bool]

    def reached(self, state: None, check: Check) -> bool:
        return bool(self.callback(check))


class Logger(Policy):
    """The base of loggers. What `read` returns at each check is added to the outcome's `log`."""

    def read(self, state: Any, check: Check) -> dict[str, Any]:
        raise NotImplementedError


class LogValue(Logger):
    def read(self, state: None, check: Check) -> dict[str, Any]:
        return {"objective": check.objective, "gap": check.gap}


class LogIterate(Logger):
    def read(self, state: None, check: Check) -> dict[str, Any]:
        return {"x": check.x}


class LogGradient(Logger):
    def read(self, state: None, check: Check) -> dict[str, Any]:
        return {"gradient": check.gradient, "mapping": check.mapping}


class LogTraffic(Logger):
    def read(self, state: None, check: Check) -> dict[str, Any]:
        return {"gradient_bytes": check.gradient_bytes, "delays": check.delays}


class LogWith(Logger):
    """`callback(check)`, under this name."""

    name: str
    callback: Callable[[Check], Any]

    def read(self, state: None, check: Check) -> dict[str, Any]:
        return {self.name: self.callback(check)}
