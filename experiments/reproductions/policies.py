"""Several methods on one ill-conditioned quadratic, and AMSGrad at several batch sizes."""

import numpy as np

from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.core.gradient.sample import Rows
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
from lambda_admm.scheduler.datasets import SyntheticDataset
from lambda_admm.scheduler.methods.gradient.policies.boost import Nesterov
from lambda_admm.scheduler.methods.gradient.policies.prox import L1
from lambda_admm.scheduler.methods.gradient.policies.step import BarzilaiBorwein, Constant
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.prox_gradient.placement import DataLoss
from lambda_admm.scheduler.runs.report.page import Block, Section

L = 20.0  # and μ = 1/L, so that √κ = L


def on_a_quadratic(steps: int) -> list[Curve]:
    problem, kappa = Quadratic.random(100, L**2), L**2
    contenders = {  # each with its bound on (f − f*)/(f₀ − f*), as a factor and a rate
        "gradient": (
            ProxGradient(step=Constant(2 / (L + 1 / L))),
            (1, ((kappa - 1) / (kappa + 1)) ** 2),
        ),
        "Nesterov": (ProxGradient(boost=Nesterov((L - 1) / (L + 1)), step=Constant(1 / L)), (2, 1 - 1 / L)),
        "Adam": (ProxGradient.preset("adam", step=Constant(0.1)), None),
        "Barzilai-Borwein": (ProxGradient(step=BarzilaiBorwein()), None),
    }
    curves = []
    for label, (method, bound) in contenders.items():
        k, error, _ = trace(method, problem, excess(problem), steps)
        curves.append(Curve(label, k, error, bound and bound[0] * error[0] * bound[1] ** k))
    return curves


def by_batch(rows: int, steps: int) -> list[Curve]:
    data, prox = DataLoss(lambda _, numeric: SyntheticDataset(Spec(rows, 200, 0.1))), L1(1.0)
    optimum = ProxGradient.preset("fista", prox=prox).solve(data).objective
    curves = []
    for batch in (4, 32, 256, 2048):
        method = ProxGradient.preset("amsgrad", prox=prox, sampler=Rows(batch), step=Constant(0.01))
        k, error, _ = trace(
            method, data, lambda check: check.objective / optimum - 1, steps, every=steps // 100
        )
        curves.append(Curve(f"batch {batch:,}", k, error))
    return curves


def run(options: Options) -> Finding:
    quadratic = on_a_quadratic(1_000)
    rows = 1_000 if options.quick else 20_000
    batches = by_batch(rows, 1_000 if options.quick else 4_000)
    blocks: list[Block] = [
        "Each method is one line of policies.",
        plate(
            "policies",
            "A quadratic with eigenvalues from 1/20 to 20, and the textbook bounds. Adam's steps do not "
            "shrink with the gradient, so it leaves again.",
            quadratic,
            "f − f*",
        ),
        plate(
            "amsgrad",
            f"AMSGrad on L1 logistic regression, with {rows:,} synthetic rows and one step size. Each run "
            f"ends at this level: {floors(batches)}.",
            batches,
            "relative error of f + h",
        ),
    ]
    arrivals = [
        f"{curve.label} {curve.x[arrived][0]:,.0f}"
        if arrived.any()
        else f"{curve.label} over {curve.x[-1]:,.0f}"
        for curve in quadratic
        for arrived in [np.asarray(curve.y <= 1e-6 * curve.y[0])]
    ]
    return Finding(Section("Policies", blocks), f"Steps to 1e-6: {', '.join(arrivals)}.", all_hold(quadratic))
