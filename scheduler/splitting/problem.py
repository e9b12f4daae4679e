"""The one form that the iteration knows: minimise Σ f_i(x_i) + g(z) subject to A_i·x_i + B_i·z = c_i."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.packed import Packed
from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.imports import Imported
from lambda_admm.core.tasks.subproblem import Here, OwnFunction, Part, Shape

Function = Callable[..., Any] | str  # or its name, as "module:name"


class NoAnswer(Exception):
    """The step that this names has returned None."""


class SplitProblem(ABC):
    """Vectors are flat here, with the parts' shares one after another."""

    name: str
    x_shapes: Sequence[Shape]
    v_shapes: Sequence[Shape]  # of each part's constraints
    z_shape: Shape
    c: Floats

    def __init__(
        self,
        x_step: Function | Sequence[Function],
        z_step: Function | None,
        parts: Iterable[Any] | None,
        f: Function | Sequence[Function] | None,
        g: Function | None,
    ) -> None:
        self._data: Sequence[Packed | None]
        if parts is None:
            self._data = [None] * (len(x_step) if isinstance(x_step, list | tuple) else 1)
        elif isinstance(parts, str | Mapping) or not isinstance(parts, Iterable):
            raise InputError(f"parts must be a list with each part's data, not a {type(parts).__name__}.")
        else:
            self._data = [Packed.of(part, f"parts[{number}]") for number, part in enumerate(parts)]
        self.count = len(self._data)
        if not self.count:
            raise InputError("There are no parts. Give at least one.")
        self._x_steps = self._for_each_part(x_step, "The x-step")
        self._values = None if f is None else self._for_each_part(f, "f")
        self._z_step = None if z_step is None else OwnFunction(_resolve(z_step, "The z-step"))
        self._g = None if g is None else OwnFunction(_resolve(g, "g"))

    @abstractmethod
    def a_times(self, x: Floats) -> Floats: ...

    @abstractmethod
    def b_times(self, z: Floats) -> Floats: ...

    @abstractmethod
    def a_transposed(self, y: Floats) -> Floats: ...

    @abstractmethod
    def dual_scale(self, y: Floats) -> Floats:
        """|A|ᵀ|y|: the size of Aᵀy before its terms cancel, as they do entirely where f = 0."""

    @abstractmethod
    def minimise_z(self, w: Floats, rho: float) -> Floats:
        """argmin g(z) + (ρ/2)·‖Bz − w‖²."""

    @abstractmethod
    def constraints(self) -> Any:
        """What defines A, B and c, as plain data."""

    def parts(self, imported: bool) -> list[Part]:
        """What the workers hold. With `imported`, the functions are named for other processes to import."""
        functions = {id(function): function for function in (*self._x_steps, *(self._values or ()))}
        names = {key: Imported.of(f) if imported else Here("", None, f) for key, f in functions.items()}
        values = [names[id(f)] for f in self._values] if self._values else [None] * self.count
        columns = zip(self._x_steps, values, self._data, self.v_shapes, self.x_shapes, strict=True)
        return [Part(number, names[id(step)], *rest) for number, (step, *rest) in enumerate(columns)]  # type: ignore[arg-type]

    def objective(self, values: Sequence[float | None], z: Floats) -> float:
        """From the workers' sums of f. NaN if it is not known."""
        if None in values or not (self._values or self._g):
            return math.nan
        return sum(filter(None, values)) + (self._g.value(z.reshape(self.z_shape)) if self._g else 0.0)

    def by_part(self, flat: Floats, shapes: Sequence[Shape]) -> Floats | list[Floats]:
        pieces = np.split(flat, edges(shapes)[1:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def digest(self) -> str:
        """Of the data and the constraints. Code is left out, so that a run can go on once it is fixed."""
        digest = hashlib.sha256()
        for packed in (Packed.of(self.constraints(), "The constraints"), *self._data):
            digest.update(packed.outline.encode() if packed else b"-")
            for buffer in packed.buffers if packed else ():
                digest.update(buffer.data)
        return digest.hexdigest()

    def _own_z(self, v: Floats, rho: float) -> Floats:
        assert self._z_step is not None
        if (z := self._z_step.minimiser(v, rho, self.z_shape)) is None:
            raise NoAnswer(str(self._z_step))
        return z

    def _for_each_part(self, given: Function | Sequence[Function], name: str) -> list[Callable[..., Any]]:
        if not isinstance(given, list | tuple):
            return [_resolve(given, name)] * self.count
        if len(given) != self.count:
            raise InputError(f"{name} lists {len(given):,} functions, but there are {self.count:,} parts.")
        return [_resolve(function, name) for function in given]


def edges(shapes: Sequence[Shape]) -> list[int]:
    """Where each part's share of a flat vector begins, and where the last ends."""
    return np.cumsum([0, *map(math.prod, shapes)]).tolist()


def _resolve(given: Any, name: str) -> Callable[..., Any]:
    function = Imported(given).load() if isinstance(given, str) else given
    if not callable(function):
        raise InputError(f'{name} must be a function or a "module:name" path to one, not {given!r}.')
    return function
