"""Anchors say which point a step is taken from."""

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Now, Policy, require


class Anchor(Policy):
    """From the current point, however old the gradient is. The base of the others."""

    def origin(self, now: Now) -> Floats:
        return now.current.y

    def blend(self, now: Now, target: Floats) -> Floats:
        """The new x, given where the step led."""
        return target


class Stale(Anchor):
    """From the point x̃ that the gradient was taken at: x⁺ = (1 − θ)·x + θ·prox(x̃ − γ·d)."""

    theta: float = 1.0

    def __post_init__(self) -> None:
        require(self, "in (0, 1]", "theta")

    def origin(self, now: Now) -> Floats:
        return now.stale.y

    def blend(self, now: Now, target: Floats) -> Floats:
        return (1 - self.theta) * now.current.x + self.theta * target


class Start(Anchor):
    """Always from x₀, as in dual averaging."""

    def origin(self, now: Now) -> Floats:
        return now.setup.start
