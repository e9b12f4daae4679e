"""A method is one policy of each kind."""

from dataclasses import dataclass
from typing import ClassVar

from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.encode import Encoder, ErrorFeedback
from lambda_admm.core.gradient.policy import Policy
from lambda_admm.core.gradient.sample import Blocks, Rows, Sampler, Shards, Whole
from lambda_admm.scheduler.methods.gradient.policies.anchor import Anchor
from lambda_admm.scheduler.methods.gradient.policies.boost import Boost, Saga
from lambda_admm.scheduler.methods.gradient.policies.prox import NoProx, Prox
from lambda_admm.scheduler.methods.gradient.policies.smooth import Smooth
from lambda_admm.scheduler.methods.gradient.policies.step import Constant, Step

KINDS = {"boost": Boost, "smooth": Smooth, "step": Step, "prox": Prox, "encoder": Encoder, "anchor": Anchor}


@dataclass(frozen=True, kw_only=True)
class Method:
    """x⁺ = prox(x − γ·d/metric), for d = boost(g) and g = the sampled gradient, encoded and decoded."""

    sublinear: ClassVar[bool] = False  # it closes in ever more slowly, so a long pause is no stall

    boost: Boost = Boost()
    smooth: Smooth = Smooth()
    step: Step = Constant()
    prox: Prox = NoProx()
    sampler: Sampler | None = None  # Whole, or Shards for a boost that remembers each worker's gradient
    encoder: Encoder = Encoder()
    anchor: Anchor = Anchor()
    average: bool = False  # answer with the running mean of the iterates

    def __post_init__(self) -> None:
        for slot, kind in {**KINDS, "sampler": Sampler}.items():
            given = getattr(self, slot)
            if not isinstance(given, kind) and (slot, given) != ("sampler", None):
                hint = f" Write {given.__name__}(…), with brackets." if isinstance(given, type) else ""
                raise InputError(f"{slot} must be a policies.{kind.__name__}, not {given!r}.{hint}")
        if not self.prox.euclidean and type(self.smooth) is not Smooth:
            self._refuse(self.smooth, self.prox, "a mirror step has its own metric, and cannot take another")
        if isinstance(self.sampler, Blocks):
            if not self.prox.separable:
                self._refuse(
                    self.sampler, self.prox, "that prox cannot act on one block of coordinates alone"
                )
            if self.boost.remembers_workers:
                self._refuse(self.sampler, self.boost, "that boost needs every coordinate of each gradient")
        for policy in self.policies:
            if policy.needs_exact and not isinstance(self.sampler or self.rows, Whole):
                self._refuse(policy, self.sampler or self.boost, "it needs the whole gradient at every step")
            if policy.needs_exact and not self.encoder.lossless:
                self._refuse(policy, self.encoder, "it needs the gradient uncompressed")
        if self.step.needs_exact and not self.prox.euclidean:
            self._refuse(self.step, self.prox, "its test of a step is for the Euclidean distance")
        if self.step.needs_exact and type(self.boost).direction is not Boost.direction:
            self._refuse(
                self.step, self.boost, "it searches along the gradient, which that boost turns away from"
            )

    @property
    def policies(self) -> tuple[Policy, ...]:
        """Those that act on the server."""
        return self.boost, self.smooth, self.step, self.prox, self.anchor

    @property
    def rows(self) -> Sampler:
        """Which rows each gradient covers."""
        if self.sampler is None:
            return Shards() if self.boost.remembers_workers else Whole()
        return self.sampler.of_rows

    def inexact(self, all_parts_each_step: bool) -> str | None:
        """Why the method only reaches a neighbourhood of the optimum, if it does."""
        if isinstance(self.rows, Rows) and not isinstance(self.boost, Saga):
            return "its gradients come from a sample of the rows"
        if isinstance(self.rows, Shards) and not (self.boost.remembers_workers or all_parts_each_step):
            return "each of its steps sees only one worker's rows"
        if isinstance(self.sampler, Blocks) and type(self.boost) is not Boost:
            return "it boosts gradients of sampled coordinates"
        if not (self.encoder.lossless or isinstance(self.encoder, ErrorFeedback)):
            return "its gradients are compressed without error feedback"
        if self.smooth.forgets:
            return "its steps do not shrink with the gradient"
        return None

    @staticmethod
    def _refuse(one: object, other: object, reason: str) -> None:
        raise InputError(f"{type(one).__name__} cannot be combined with {type(other).__name__}: {reason}.")
