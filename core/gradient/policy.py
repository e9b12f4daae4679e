"""What all policies share: their base class, and what they are told before a run and at each step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, dataclass_transform

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError


@dataclass(frozen=True)
class Setup:
    """The constants of a run, worked out from the data before its first step. The loss is f = Σ f_n."""

    start: Floats  # x₀, or one server's share of it
    gradient: Floats  # ∇f(x₀), whole
    smoothness: float  # L; for a loss dealt to workers, the sum of theirs
    term_smoothness: float  # of the estimate from the rows that the sampler draws; L if it takes them all
    convexity: float = 0.0  # μ, or 0 where none is known
    penalty_convexity: float = 0.0  # μ_h
    noise: float = 0.0  # √E‖estimate − ∇f‖², measured at x₀
    block_smoothness: Floats | None = None  # l_b, where the sampler draws blocks
    block_weight: float = 1.0  # by how much drawing a block adds to the smoothness
    parts: int = 1  # into how many the loss is dealt
    max_delay: int = 0  # τ̄: no gradient in use is older
    usual_delay: int = 0  # how old they are if all workers are equally quick
    lock_free: bool = False  # several threads share each policy's state

    @property
    def sampled_smoothness(self) -> float:
        """Of the estimate that the sampler draws, blocks and all."""
        return self.term_smoothness * self.block_weight


@dataclass(frozen=True)
class Iterate:
    """The method after k steps. Gradients are taken at y, which is x unless the boost looks ahead."""

    k: int
    x: Floats
    y: Floats


@dataclass(frozen=True)
class CoordinateBlock:
    """The coordinates that were drawn, and 1 over the chance of drawing them."""

    span: slice
    weight: float


@dataclass(frozen=True)
class Report:
    """One worker's estimate of its own part's gradient at `at.y`."""

    worker: int
    at: Iterate
    gradient: Floats
    value: float | None = None  # of its part, if the estimate is exact
    terms: int = 0  # how many it evaluated
    block: CoordinateBlock | None = None


@dataclass
class Now:
    """The step being taken. It is filled in as it passes from one policy to the next."""

    setup: Setup
    current: Iterate
    reports: Sequence[Report]
    gradient: Floats  # an unbiased estimate of ∇f, or after an aggregating boost its sum
    delay: int  # τ_k, the age of the oldest gradient in use
    metric: Floats | float = 1.0  # what the smoother divides by
    loss: Callable[[Floats], float] = field(init=False)  # f, at the cost of a pass
    penalty: Callable[[Floats], float] = field(init=False)  # h
    trial: Callable[[float], Floats] = field(init=False)  # where a step of this size would lead

    @property
    def k(self) -> int:
        """Steps taken so far."""
        return self.current.k

    @property
    def stale(self) -> Iterate:
        """The iterate that the oldest of this step's reports was computed at."""
        return min((report.at for report in self.reports), key=lambda iterate: iterate.k)

    @property
    def value(self) -> float:
        """f where the gradient was taken. Only for policies that set `needs_exact`."""
        return sum(report.value or 0.0 for report in self.reports)


@dataclass_transform(frozen_default=True, eq_default=False)
class Policy:
    """Frozen settings. What changes during a run lives in the state that `start` returns."""

    # It treats each coordinate alone, so x may be split among servers or updated without a lock.
    separable: ClassVar[bool] = True
    # It compares values or gradients across steps, so they must be whole, fresh and uncompressed.
    needs_exact: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclass(frozen=True, eq=False)(cls)

    def start(self, setup: Setup) -> Any:
        """A new state for one run. It is passed to every later call, which may change it in place."""
        return None


_DEMANDS: dict[str, Callable[[Any], bool]] = {
    "above 0": lambda v: 0 < v < np.inf,
    "at least 0": lambda v: 0 <= v < np.inf,
    "in [0, 1)": lambda v: 0 <= v < 1,
    "in [0, 1]": lambda v: 0 <= v <= 1,
    "in (0, 1)": lambda v: 0 < v < 1,
    "in (0, 1]": lambda v: 0 < v <= 1,
    "in (1, 2]": lambda v: 1 < v <= 2,
    "a whole number above 0": lambda v: isinstance(v, Integral) and int(v) > 0,
    "a whole number, at least 0": lambda v: isinstance(v, Integral) and int(v) >= 0,
}


def require(owner: object, demand: str, *names: str) -> None:
    """Refuse settings that do not meet a demand. One left as None is worked out later, and passes."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not (isinstance(value, Real) and _DEMANDS[demand](value)):
            raise InputError(f"{type(owner).__name__}: {name} must be {demand}, not {value!r}.")
