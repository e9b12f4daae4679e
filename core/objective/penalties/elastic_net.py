"""L1, squared L2 and box constraints, alone or together, with a strength for each coordinate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.kernel.storage import Net, contiguous
from lambda_admm.core.objective.penalties.base import Face, Penalty


@dataclass(frozen=True)
class Orthant(Face):
    side: Ints  # the sign that each coordinate must keep, or 0 if it has no kink to cross
    penalty: "ElasticNetPenalty"

    def project(self, x: Floats) -> Floats:
        return x if self.penalty.smooth else kernel.vectors.net_project(self.penalty.net, x, self.side)

    def box(self) -> tuple[Floats, Floats]:
        return self.project(np.full(len(self.side), -np.inf)), self.project(np.full(len(self.side), np.inf))


@dataclass(frozen=True, eq=False)
class ElasticNetPenalty(Penalty):
    """Σ l1_j·|x_j| + l2_j·x_j²/2 on lower ≤ x ≤ upper. Each field is a number or a vector."""

    l1: Floats | float = 0.0
    l2: Floats | float = 0.0
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf

    separable = True

    @cached_property
    def net(self) -> Net:
        fields = self.l1, self.l2, self.lower, self.upper
        return Net(*(contiguous(f) if isinstance(f, np.ndarray) and f.ndim else float(f) for f in fields))

    @cached_property
    def smooth(self) -> bool:  # type: ignore[override]
        return not (np.any(self.l1) or self._boxed)

    @cached_property
    def _boxed(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def value(self, x: Floats) -> float:
        return kernel.vectors.net_value(self.net, x)

    def prox(self, v: Floats, step: Floats | float) -> Floats:
        x = v
        if np.any(step):
            threshold = step * self.l1
            x = (v - np.minimum(np.maximum(v, -threshold), threshold)) / (1 + step * self.l2)
        return np.clip(x, self.lower, self.upper) if self._boxed else x + 0.0

    def dual_scale(self, v: Floats) -> float:
        return kernel.vectors.net_dual_scale(self.net, v)

    def conjugate(self, v: Floats) -> float:
        return kernel.vectors.net_conjugate(self.net, v)

    def coercive(self, size: int) -> Mask:
        held = (self.l1 > 0) | (self.l2 > 0) | (np.isfinite(self.lower) & np.isfinite(self.upper))
        return np.broadcast_to(held, size)

    def face(self, x: Floats, gradient: Floats) -> Face:
        slope, free, side = kernel.vectors.net_face(self.net, x, gradient)
        return Orthant(slope, free, self.net.l2, side, self)

    def take(self, coordinates: Ints) -> Self:
        return type(self)(*(f[coordinates] if isinstance(f, np.ndarray) else f for f in self.net))
