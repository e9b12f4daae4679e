"""How a method is laid out on an executor. What cannot work there is refused before anything starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.sample import Shards, Whole
from lambda_admm.scheduler.methods.gradient.policies.anchor import Anchor
from lambda_admm.scheduler.methods.gradient.policies.boost import Aggregated
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.settings.fleet import FleetSettings
from lambda_admm.scheduler.settings.gradient import GradientSettings

Delays = Sequence[int] | Callable[[int], int]

IMAGINED_WORKERS = 4  # where one thread plays them all
LAPS = 4  # By default a worker may fall this many turns behind the others.


@dataclass(frozen=True)
class Layout:
    executor: str
    workers: int
    dealt: bool  # each worker holds a part of the loss, and not all of it
    barrier: bool  # every step waits for every worker
    max_delay: int
    usual_delay: int
    servers: int
    seed: int
    delays: Delays | None = None  # the script of a simulation

    @property
    def parts(self) -> int:
        return self.workers if self.dealt else 1


def lay_out(
    method: Method,
    executor: str,
    workers: int | None,
    settings: GradientSettings,
    delays: Delays | None = None,
) -> Layout:
    whole, asked = isinstance(method.rows, Whole), settings.max_delay
    by_part = isinstance(method.rows, Shards) or method.boost.remembers_workers
    if delays is not None:
        asked = _longest(delays, executor, asked)
    _refuse_misfits(method, executor, settings.servers, asked)

    if executor == "serial":
        count = (workers or (IMAGINED_WORKERS if isinstance(method.rows, Shards) else 1)) if by_part else 1
        barrier = whole or asked == 0
        bound = usual = (
            min(count - 1, asked or count) if isinstance(method.boost, Aggregated) and not barrier else 0
        )
    elif executor == "simulated":
        count = workers or IMAGINED_WORKERS
        bound = usual = (
            (0 if any(p.needs_exact for p in method.policies) else count) if asked is None else asked
        )
        barrier = bound == 0 and (whole or isinstance(method.boost, Aggregated))
        count = count if by_part else 1
    else:
        count = workers or 1
        barrier = count == 1 or asked == 0 or (whole and asked is None and executor != "inconsistent")
        bound = 0 if barrier else asked or LAPS * count
        usual = min(bound, (count - 1) * (1 + isinstance(method.boost, Aggregated)))
    dealt = by_part or barrier or executor == "paramserver"
    return Layout(executor, count, dealt, barrier, bound, usual, settings.servers, settings.seed, delays)


def wants_processes(fleet: FleetSettings) -> bool:
    return fleet.backend != "local" or any((fleet.memory, fleet.lifetime, fleet.invite))


def refuse_remote_settings(executor: str, fleet: FleetSettings) -> None:
    if executor != "paramserver" and wants_processes(fleet):
        raise InputError(
            f"The {executor} executor runs in this process, so backend, memory, lifetime and invite cannot "
            "apply to it. Use the paramserver executor."
        )


def _longest(delays: Delays, executor: str, asked: int | None) -> int:
    if executor != "simulated":
        raise InputError(
            f'Scripted delays need executor="simulated"; on {executor} they are measured instead.'
        )
    if callable(delays):
        if asked is None:
            raise InputError("Delays given as a function need max_delay, the largest that it returns.")
        return asked
    if not len(delays):
        raise InputError("The script of delays is empty.")
    return max(delays) if asked is None else asked


def _refuse_misfits(method: Method, executor: str, servers: int, max_delay: int | None) -> None:
    if servers > 1 and executor != "paramserver":
        raise InputError(f"Only the paramserver executor splits x among servers, not {executor}.")
    for policy in method.policies:
        name = type(getattr(policy, "penalty", policy)).__name__
        if not policy.separable and servers > 1:
            raise InputError(f"{name} ties coordinates together, so x cannot be split. Use one server.")
        if not policy.separable and executor == "inconsistent":
            raise InputError(
                f"{name} ties coordinates together, so it cannot run without a lock. "
                "Use the consistent executor."
            )
        if policy.needs_exact and max_delay:
            raise InputError(f"{name} needs fresh gradients, so max-delay must be 0.")
    if executor == "inconsistent" and (type(method.anchor) is not Anchor or method.average):
        raise InputError(
            "Without a lock no two threads agree on x, so there is no iterate to average or to step from. "
            "Use the consistent executor."
        )
    if executor == "inconsistent" and max_delay is not None:
        raise InputError("Without a lock, delays cannot be bounded. Leave out max-delay, or use consistent.")
    dealt = executor == "paramserver" or method.boost.remembers_workers
    if max_delay and dealt and isinstance(method.rows, Whole):
        raise InputError(
            "No one worker holds the whole gradient, so every step must wait for all of them. "
            "Leave out max-delay, or use a method that works on shards, such as piag."
        )
