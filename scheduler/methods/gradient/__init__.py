"""Runs the proximal-gradient family: on one thread, on several, on the fleet, or with simulated delays."""

from dataclasses import dataclass, fields

from lambda_admm.scheduler.backends.base import Placement
from lambda_admm.scheduler.methods.base import Method
from lambda_admm.scheduler.methods.multipliers import refuse_kinks
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.settings import Settings
from lambda_admm.scheduler.settings.gradient import GradientSettings


@dataclass
class GradientMethod(Method):
    """A preset, as a method of `fit`. The family is imported only when one is used."""

    name: str
    uses = tuple(setting.name for setting in fields(GradientSettings))

    def placement(self, settings: Settings) -> Placement:
        from lambda_admm.scheduler.methods.gradient.method import in_process

        refuse_kinks(settings.model.loss, self.name)
        return Placement.IN_PROCESS if in_process(settings) else Placement.SHARDED

    def solve(self, session: Session) -> None:
        from lambda_admm.scheduler.methods.gradient.method import solve

        solve(session)
