"""A worker's half of ADMM on a user's own problem: it calls each of its parts' x-steps.

The multipliers stay with the scheduler, so a replacement needs only the parts.
"""

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.packed import Packed
from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.imports import Imported
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace, expect

Shape = tuple[int, ...]


@dataclass(frozen=True)
class OwnFunction:
    """A user's function, whose failures and results are put in the user's terms."""

    function: Callable[..., Any]
    place: str = ""  # such as " for part 3"
    data: tuple[Any, ...] = ()  # its last argument, if it has one

    def __str__(self) -> str:
        return f"{getattr(self.function, '__name__', self.function)}{self.place}"

    def minimiser(self, v: Floats, rho: float, shape: Shape) -> Floats | None:
        """What `function(v, rho)` returns, flattened. None says that its constraints cannot be met."""
        found, when = self._call(f" at rho = {rho:.3g}", v.copy(), rho), f"At rho = {rho:.3g}"
        if found is None:
            return None
        x = self._numbers(found, shape)
        if not np.isfinite(x).all():
            entry = np.unravel_index(np.isfinite(x).argmin(), shape)
            raise InputError(
                f"{when}, {self} returned {x[entry]} in entry {', '.join(map(str, entry))}. It must return "
                "finite numbers, or None if its constraints cannot be met."
            )
        return x.ravel()

    def value(self, x: Floats) -> float:
        return float(self._numbers(self._call("", x.copy()), ()))

    def _call(self, when: str, *arguments: Any) -> Any:
        try:
            return self.function(*arguments, *self.data)
        except MemoryError:  # The fleet has its own advice for this.
            raise
        except Exception as error:
            frames = error.__traceback__ and error.__traceback__.tb_next
            story = "".join(traceback.format_exception(type(error), error, frames, limit=-20)).rstrip()
            raise InputError(f"{self} raised {type(error).__name__}{when}:\n\n{story}") from error

    def _numbers(self, found: Any, shape: Shape) -> Floats:
        wanted = f"an array of shape {shape}" if shape else "one number"
        try:
            array = np.asarray(found)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            kind = array.dtype if isinstance(found, np.ndarray) else type(found).__name__
            raise InputError(f"{self} returned {kind} where {wanted} is needed, of real numbers.")
        if array.shape != shape and not array.size == math.prod(shape) == 1:
            raise InputError(f"{self} returned an array of shape {array.shape} where {wanted} is needed.")
        return array.astype(float).reshape(shape)


class Here(Imported):
    """A function for a worker in this process, which need not be importable. It is never encoded."""

    function: Any = None

    def load(self) -> Any:
        return self.function


class Part(Record):
    number: int
    step: Imported
    value: Imported | None  # f
    data: Packed | None
    v_shape: tuple[int, ...]
    x_shape: tuple[int, ...]


@dataclass
class _Held:
    parts: list[tuple[Part, OwnFunction, OwnFunction | None]] = field(default_factory=list)


class HoldParts(Request[None]):
    parts: tuple[Part, ...]

    def run(self, workspace: Workspace) -> None:
        held = workspace.state(_Held).parts = []
        for part in self.parts:
            bound = f" for part {part.number}", (part.data.unpack(),) if part.data else ()
            value = OwnFunction(part.value.load(), *bound) if part.value else None
            held.append((part, OwnFunction(part.step.load(), *bound), value))


class Solved(Record):
    x: Floats | None  # of each part in turn
    value: float | None  # Σ f(x), if it is known and finite
    infeasible: int | None = None  # the part that has no x


class SolveParts(Request[Solved]):
    """x = argmin f(x) + (ρ/2)·‖Ax − v‖² for each part that the worker holds."""

    v: Floats  # of each part in turn
    rho: float
    length: int  # of the reply's x

    def run(self, workspace: Workspace) -> Solved:
        parts, rest, xs, total = workspace.state(_Held).parts, self.v, [], 0.0
        for part, step, value in parts:
            v, rest = np.split(rest, [math.prod(part.v_shape)])
            if (x := step.minimiser(v.reshape(part.v_shape), self.rho, part.x_shape)) is None:
                return Solved(None, None, part.number)
            xs.append(x)
            total += value.value(x.reshape(part.x_shape)) if value else 0.0
            workspace.count(1 / len(parts))
        return Solved(np.concatenate(xs), total if math.isfinite(total) else None)

    def check(self, reply: Solved) -> None:
        expect(self.length if reply.infeasible is None else None, reply.x)
