"""PIAG on sparse text, on worker processes: the objective against the gradient bytes at the socket."""

import numpy as np
from scipy import sparse

from lambda_admm.core.gradient.encode import Dynamic, Encoder, ErrorFeedback, TopK
from lambda_admm.experiments.reproductions import Options
from lambda_admm.experiments.reproductions.curves import Curve, Finding, plate
from lambda_admm.scheduler.datasets import ArrayDataset
from lambda_admm.scheduler.methods.gradient.policies.prox import L1
from lambda_admm.scheduler.methods.gradient.policies.watch import Iterations, LogTraffic, LogValue, Value
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.prox_gradient.placement import DataLoss
from lambda_admm.scheduler.runs.report.page import Block, Section, Table

WORKERS, PENALTY, WITHIN = 4, L1(0.1), 0.01
QUICK_ROUNDS = 500
ENCODERS = {
    "uncompressed": Encoder(),
    "top-1000": TopK(1000),
    "dynamic": Dynamic(),
    "top 1%, error feedback": ErrorFeedback(TopK(0.01)),
    "dynamic, error feedback": ErrorFeedback(Dynamic()),
}


def generated_text(documents: int, words: int = 50_000, length: int = 120) -> DataLoss:
    """Bags of words with Zipf's law, scaled to length 1, and labelled by a noisy linear rule."""
    rng = np.random.default_rng(0)
    frequency = 1 / (10 + np.arange(words)) ** 1.2
    drawn = rng.choice(words, documents * length, p=frequency / frequency.sum())
    counts = sparse.csr_array(
        (np.ones(len(drawn)), (np.repeat(np.arange(documents), length), drawn)), (documents, words)
    )
    bags = sparse.diags_array(counts.power(2).sum(axis=1) ** -0.5) @ counts
    scores = bags @ rng.standard_normal(words) + 0.2 * rng.standard_normal(documents)
    labels = (scores > np.median(scores)).astype(float)
    return DataLoss(lambda _, numeric: ArrayDataset(sparse.csr_array(bags), labels), intercept=False)


def run(options: Options) -> Finding:
    data = options.text or (generated_text(300, 5_000, 60) if options.quick else generated_text(1_000))
    optimum = ProxGradient.preset("fista", prox=PENALTY).solve(data).objective
    most_steps = WORKERS * (QUICK_ROUNDS if options.quick and not options.text else 2_000)
    until = [Value(optimum * (1 + WITHIN)), Iterations(most_steps)]
    outcomes = {
        label: ProxGradient.preset("piag", prox=PENALTY, encoder=encoder).solve(
            data,
            executor="paramserver",
            workers=WORKERS,
            until=until,
            log=[LogValue(), LogTraffic()],
            every=10 * WORKERS,
        )
        for label, encoder in ENCODERS.items()
    }
    curves = [
        Curve(label, np.array(run.log["gradient_bytes"]) / 1e6, np.array(run.log["objective"]) / optimum - 1)
        for label, run in outcomes.items()
    ]
    plain, *encoded = outcomes.values()
    rows = [
        [
            label,
            f"{run.steps:,}",
            f"{run.gradient_bytes / run.steps:,.0f}",
            f"{run.gradient_bytes / 1e6:,.2f}",
            f"{run.objective / optimum - 1:.1%}",
            f"{plain.gradient_bytes / run.gradient_bytes:.0f}×"
            if run.converged and plain.converged
            else "not reached",
        ]
        for label, run in outcomes.items()
    ]
    blocks: list[Block] = [
        f"L1 logistic regression on {options.text_name}, with {WORKERS} workers. Each run "
        f"stops within {WITHIN:.0%} of the optimum, or after {most_steps:,} steps. Bytes are those that "
        "reach the scheduler's socket, headers included, but not the checks that draw these curves.",
        plate(
            "encoders",
            "PIAG with compressed gradients. Without error feedback they are biased. At a spike, a longer "
            "step was tried and given up.",
            curves,
            "relative error of f + h",
            "gradient megabytes",
            log_x=True,
        ),
        Table(["encoder", "steps", "bytes a reply", "megabytes", "last error", "saving"], rows),
        "The published savings on all of rcv1 are 100 and 10,000 times, against a vector of every feature. "
        "Here a worker sends only the features that its rows use, even uncompressed.",
    ]
    arrived = [run.gradient_bytes for run in encoded if run.converged and plain.converged]
    verdict = (
        f"The best encoder needs {plain.gradient_bytes / min(arrived):.0f} times fewer bytes."
        if arrived
        else f"The runs were too short to come within {WITHIN:.0%} of the optimum."
    )
    return Finding(Section("Encoders", blocks), verdict)
