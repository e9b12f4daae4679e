"""`lambda-admm fit --method …` for the gradient methods: a preset, changed by the flags, on a session."""

from dataclasses import replace

from lambda_admm.core.errors import InputError, StoppedShort
from lambda_admm.core.gradient import encode
from lambda_admm.core.gradient.sample import Blocks, Rows, Sampler
from lambda_admm.scheduler.methods.gradient.layout import (
    Layout,
    lay_out,
    refuse_remote_settings,
    wants_processes,
)
from lambda_admm.scheduler.methods.gradient.policies import step
from lambda_admm.scheduler.methods.gradient.policies.boost import Saga
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.methods.gradient.policies.presets import LOCK_FREE, PRESETS, THEORY
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised
from lambda_admm.scheduler.methods.gradient.policies.watch import Check, Terminator
from lambda_admm.scheduler.methods.gradient.run import Watch, run
from lambda_admm.scheduler.methods.gradient.workload import LinearWorkload
from lambda_admm.scheduler.problem.session import Session
from lambda_admm.scheduler.settings import Settings
from lambda_admm.scheduler.settings.gradient import GradientSettings

STEPS: dict[str, step.Step] = {
    "constant": step.Constant(),
    "decaying": step.Decaying(),
    "backtracking": step.Backtracking(),
    "barzilai-borwein": step.BarzilaiBorwein(),
    "adadelay": step.AdaDelay(),
    "delay-adaptive": step.DelayAdaptive(),
}


def in_process(settings: Settings) -> bool:
    """Whether the job should load one shard, on a thread. Settings that cannot work are refused here."""
    return _lay_out(_compose(settings), settings, settings.fleet.workers).executor != "paramserver"


def solve(session: Session) -> None:
    if session.progress.certified and session.progress.gap is not None:
        return
    settings, prox = session.settings, Penalised(session.penalty)
    method, local = replace(_compose(settings), prox=prox), in_process(settings)
    layout = _lay_out(method, settings, settings.fleet.workers if local else session.fleet.size)
    work = LinearWorkload(session, session.space, prox, session.start, local, settings.gradient.precondition)
    watch = Watch([_Certified(session)], session.budget, max_passes=settings.gradient.max_passes)
    outcome = run(method, layout, work, watch)
    if not outcome.converged:
        raise StoppedShort(outcome.status, outcome.advice or "")


class _Certified(Terminator):
    session: Session

    def reached(self, state: None, check: Check) -> bool:
        return self.session.progress.certified

    def accuracy(self, check: Check) -> float | None:
        return self.session.settings.solver.tol if check.gap is None else None


def _lay_out(method: Method, settings: Settings, workers: int | None) -> Layout:
    executor = settings.gradient.executor or _default_executor(method, settings)
    refuse_remote_settings(executor, settings.fleet)
    return lay_out(method, executor, workers, settings.gradient)


def _default_executor(method: Method, settings: Settings) -> str:
    options = settings.gradient
    if wants_processes(settings.fleet) or options.servers > 1 or options.encoder != "identity":
        return "paramserver"
    if settings.solver.method in LOCK_FREE:
        return "inconsistent"
    if settings.fleet.workers is None:
        return "serial"
    by_rows = isinstance(method.boost, Saga) and settings.model.groups is None and options.max_delay is None
    return "inconsistent" if by_rows else "paramserver"


def _compose(settings: Settings) -> Method:
    name, options = settings.solver.method, settings.gradient
    preset = PRESETS[name]
    return replace(
        preset,
        step=_step(name, options),
        sampler=_sampler(preset.sampler, options),
        encoder=_encoder(options),
    )


def _step(name: str, options: GradientSettings) -> step.Step:
    if options.step == "theory" and name not in THEORY:
        raise InputError(f"{name} has no theory step. These have: {', '.join(THEORY)}.")
    rule = PRESETS[name].step if options.step is None else STEPS.get(options.step) or THEORY[name]
    if options.step_size is None:
        return rule
    if isinstance(rule, step.Constant) or (options.step and isinstance(rule, step.Backtracking)):
        return replace(rule, gamma=options.step_size)
    if options.step is None:
        return step.Constant(options.step_size)
    raise InputError(f"--step {options.step} works out its own size. Leave out --step-size.")


def _sampler(sampler: Sampler | None, options: GradientSettings) -> Sampler | None:
    if options.batch is None:
        return sampler
    if isinstance(sampler, Blocks):
        return replace(sampler, rows=_sampler(sampler.rows, options) or sampler.rows)
    return replace(sampler if isinstance(sampler, Rows) else Rows(), batch=options.batch)


def _encoder(options: GradientSettings) -> encode.Encoder:
    share = min(options.keep, 1 - 1e-12)  # To the encoders, 1 would mean one entry.
    compressing = {
        "top-k": encode.TopK(share),
        "ternary": encode.Ternary(),
        "dynamic": encode.Dynamic(),
        "quantise": encode.Quantise(),
        "sparsify": encode.Sparsify(share),
    }
    return (
        encode.ErrorFeedback(compressing[options.encoder])
        if options.encoder in compressing
        else encode.Encoder()
    )
