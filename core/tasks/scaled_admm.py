"""A worker's half of scaled ADMM: the dual update and an inexact x-step."""

from dataclasses import dataclass, field

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace, expect
from lambda_admm.core.tasks.evaluate import Evaluate, Evaluation
from lambda_admm.core.tasks.inner import Subproblem
from lambda_admm.core.tasks.inner.fista import ScaledFista
from lambda_admm.core.tasks.inner.lbfgs import Lbfgs

GRADIENT_SHRINK = 0.3
SHARED_CURVATURE = 0.01  # the share of the fleet's mean curvature in each worker's penalty


class Proposal(Record):
    """A worker's vote on the next z, which is the prox of Σ target / Σ weight."""

    at_z: Evaluation
    target: Floats  # R·x̂ + y
    weight: Floats  # R, the diagonal penalty
    disagreement: float  # ‖x − z‖² in the metric R
    dual_size: float  # ‖y‖² in the metric 1/R


@dataclass
class _State:
    target: Floats | None = None
    weight: Floats | None = None
    curvature: Floats | None = None
    fista: ScaledFista = field(default_factory=ScaledFista)
    lbfgs: Lbfgs = field(default_factory=Lbfgs)


class SolveLocal(Request[Proposal]):
    """Minimise f(x) + y·(x − z) + ½‖x − z‖²_R roughly, from z, so the first pass also evaluates z."""

    at_z: Evaluate
    mean_curvature: Floats | None  # when given, R is rebuilt from the Hessian's diagonal at z
    scale: float  # R = scale·(diagonal + a little of the mean)
    relaxation: float
    steps: int
    lbfgs: bool

    def run(self, workspace: Workspace) -> Proposal:
        state, z = workspace.state(_State), self.at_z.x
        # y + R·(x̂ − z), with the R that the last target was made with. So R may change freely.
        dual = (
            np.zeros(len(z))
            if state.target is None or state.weight is None
            else state.target - state.weight * z
        )
        at_z = self.at_z.run(workspace)
        if self.mean_curvature is not None and at_z.diagonal is not None:
            state.curvature = at_z.diagonal + SHARED_CURVATURE * self.mean_curvature
        assert state.curvature is not None
        weight = self.scale * state.curvature

        def augment(x: Floats, value: float, gradient: Floats) -> tuple[float, Floats]:
            pull = weight * (x - z)
            return value + float((x - z) @ (dual + pull / 2)), gradient + dual + pull

        def objective(x: Floats) -> tuple[float, Floats]:
            return augment(x, *workspace.loss.value_and_gradient(x))

        at_start, metric = augment(z, at_z.loss, at_z.gradient), state.curvature + weight
        problem = Subproblem(objective, z, at_start, metric, weight, self.steps, GRADIENT_SHRINK)
        with np.errstate(over="ignore", invalid="ignore"):  # The solvers step back from an overflow.
            x = (state.lbfgs if self.lbfgs else state.fista).minimise(problem)
        state.target, state.weight = weight * (z + self.relaxation * (x - z)) + dual, weight
        return Proposal(
            at_z, state.target, weight, float(weight @ (x - z) ** 2), float(dual @ (dual / weight))
        )

    def check(self, reply: Proposal) -> None:
        self.at_z.check(reply.at_z)
        expect(len(self.at_z.x), reply.target, reply.weight)


class RestoreProposal(Request[None]):
    """Give a replacement what its predecessor last proposed; its dual follows from that and the next z."""

    target: Floats
    weight: Floats
    scale: float

    def run(self, workspace: Workspace) -> None:
        state = workspace.state(_State)
        state.target, state.weight, state.curvature = self.target, self.weight, self.weight / self.scale


class ProbedProposal(Record):
    probe: Evaluation | None
    proposal: Proposal


class SolveAndProbe(Request[ProbedProposal]):
    """Workers that do not wait for each other see different z, so the certificate's point travels apart."""

    probe: Evaluate | None
    solve: SolveLocal

    def run(self, workspace: Workspace) -> ProbedProposal:
        probe = self.probe.run(workspace) if self.probe else None
        return ProbedProposal(probe, self.solve.run(workspace))

    def check(self, reply: ProbedProposal) -> None:
        self.solve.check(reply.proposal)
        expect(len(self.probe.x) if self.probe else None, reply.probe.gradient if reply.probe else None)
