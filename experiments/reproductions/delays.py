"""The delay-tolerant methods on random quadratics, at several simulated delays."""

import numpy as np

from lambda_admm.core.gradient.policy import Setup
from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.core.gradient.sample import Blocks, Rows
from lambda_admm.experiments.reproductions import Options
from lambda_admm.experiments.reproductions.curves import (
    Curve,
    Finding,
    all_hold,
    excess,
    floors,
    plate,
    trace,
)
from lambda_admm.scheduler.methods.gradient.policies.step import Constant
from lambda_admm.scheduler.methods.gradient.policies.theory import (
    CoordinateStep,
    DelayedProxStep,
    IncrementalStep,
)
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.runs.report.page import Section

SIZE = 20
START = np.full(SIZE, 10.0)
DELAYS, LONG_DELAYS = (1, 7), (3, 7, 15)


def terms() -> Quadratic:
    return Quadratic.random(SIZE, np.linspace(1, 10, 20))


def delayed_prox(max_delay: int, steps: int) -> Curve:
    problem = Quadratic.random(SIZE, 10)
    k, error, setup = trace(
        ProxGradient.preset("delayed-prox"),
        problem,
        lambda check: float(np.linalg.norm(check.x - problem.minimiser)),
        steps,
        executor="simulated",
        max_delay=max_delay,
        start=START,
    )
    return Curve(f"τ̄ = {max_delay}", k, error, error[0] * DelayedProxStep().rate(setup) ** k)


def incremental(max_delay: int, steps: int, seeds: int) -> list[Curve]:
    """The incremental method, and Hogwild's update with the same effective step."""
    step = IncrementalStep()
    method = ProxGradient.preset("incremental", sampler=Rows(1), step=step)
    averaged, setup = _noisy("incremental", method, max_delay, steps, seeds)
    hogwild = ProxGradient(sampler=Rows(1), step=Constant(step.theta * step.gamma(setup)))
    return [averaged, _noisy("Hogwild's update", hogwild, max_delay, steps, seeds)[0]]


def coordinate(blocks: int, max_delay: int, steps: int, seeds: int) -> Curve:
    sampler = Blocks(blocks, weighted=True, rows=Rows(1, weighted=True))
    method = ProxGradient.preset("incremental-coordinate", sampler=sampler, step=CoordinateStep())
    return _noisy(f"{blocks} block{'s' * (blocks > 1)}", method, max_delay, steps, seeds)[0]


def _noisy(label: str, method: ProxGradient, max_delay: int, steps: int, seeds: int) -> tuple[Curve, Setup]:
    problem, step, rows = terms(), method.step, method.rows
    k, error, setup = trace(
        method, problem, excess(problem), steps, seeds, executor="simulated", max_delay=max_delay, start=START
    )
    if not (isinstance(step, IncrementalStep) and isinstance(rows, Rows)):
        return Curve(label, k, error), setup
    gradients = problem.term_gradients(problem.minimiser, np.arange(problem.terms))
    spread = float((gradients**2).sum(axis=1) @ (1 / rows.chances(problem.term_smoothness(START))))
    return Curve(label, k, error, error[0] * step.rate(setup) ** k + step.floor(setup, spread)), setup


def delayed_nesterov(delay: int, steps: int) -> Curve:
    problem = Quadratic.random(SIZE, 1e6)
    smoothness = problem.smoothness(START)
    method = ProxGradient.preset("delayed-nesterov", step=Constant(1 / smoothness))
    start = problem.minimiser + START
    k, error, _ = trace(
        method, problem, excess(problem), steps, every=4, executor="simulated", delays=[delay], start=start
    )
    rate = smoothness * (START @ START) * (2.1 * (1 + delay)) ** 2 / (2 * np.maximum(k, 1) ** 2)
    return Curve(f"τ = {delay}", k, error, np.maximum(rate, error[0] * (k == 0)), "rate")


def incremental_nesterov(delay: int, steps: int, seeds: int) -> Curve:
    """With τ + 1 workers, each gradient is τ steps old."""
    problem = terms()
    method = ProxGradient.preset("incremental-nesterov", step=Constant(0.1 / problem.smoothness(START)))
    k, error, _ = trace(
        method,
        problem,
        excess(problem),
        steps,
        seeds,
        every=16,
        executor="simulated",
        workers=delay + 1,
        delays=[delay],
        start=START,
    )
    return Curve(f"τ = {delay}", k, error)


def run(options: Options) -> Finding:
    seeds, steps = (2, 300) if options.quick else (10, 2_000)
    prox = [delayed_prox(delay, 300) for delay in DELAYS]
    rows = {delay: incremental(delay, steps, seeds) for delay in DELAYS}
    blocks = {delay: [coordinate(count, delay, steps, seeds) for count in (1, 10)] for delay in DELAYS}
    accelerated = [delayed_nesterov(delay, 5 * steps) for delay in LONG_DELAYS]
    # A quick run saves on seeds, but not on these steps: a floor shows only once the start is forgotten.
    sharded = [incremental_nesterov(delay, 2_000, seeds) for delay in LONG_DELAYS]
    mean = f"The mean of {seeds} runs, and the proved bound."
    section = Section(
        "Delay sweeps",
        [
            "Delays are drawn evenly from 0 to τ̄, and each step is its theorem's. A delay slows the rate, "
            "but changes neither the step nor the proved neighbourhood.",
            plate("delayed-prox", "The delayed prox-step on one quadratic with κ = 10.", prox, "‖x − x*‖"),
            f"Next, the sum of 20 random {SIZE} × {SIZE} quadratics with condition numbers from 1 to 10, one "
            "of which is drawn at each step. Hogwild's update steps from the current x. It is quicker here, "
            "but this theorem does not cover it.",
            *(
                plate(f"incremental-{delay}", f"One term a step, τ̄ = {delay}. {mean}", curves, "f − f*")
                for delay, curves in rows.items()
            ),
            *(
                plate(
                    f"coordinate-{delay}",
                    f"Terms and blocks drawn by their smoothness, τ̄ = {delay}. {mean}",
                    curves,
                    "f − f*",
                )
                for delay, curves in blocks.items()
            ),
            plate(
                "delayed-nesterov",
                "Delayed Nesterov on one quadratic with κ = 10⁶, at a fixed delay. The rate (1 + τ)²/k² is "
                "that of the continuous-time model; for the method itself it is not proved.",
                accelerated,
                "f − f*",
                log_x=True,
            ),
            plate(
                "incremental-nesterov",
                f"Incremental Nesterov, with the 20 terms dealt to τ + 1 workers. The mean of {seeds} runs; "
                "no bound is known.",
                sharded,
                "f − f*",
            ),
        ],
    )
    verdict = f"Incremental Nesterov's noise floors are {floors(sharded)}."
    return Finding(section, verdict, all_hold(prox, *rows.values(), *blocks.values()))
