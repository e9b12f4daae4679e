"""D-NG and D-NC on a ring and a grid: the worst node's error, by steps and by exchanges."""

import numpy as np

from lambda_admm.core.gradient.problems.quadratic import Quadratic
from lambda_admm.experiments.reproductions import Options
from lambda_admm.experiments.reproductions.curves import Curve, Finding, plate
from lambda_admm.scheduler.methods.gradient.graph import adjacency, contraction, metropolis
from lambda_admm.scheduler.methods.gradient.policies.watch import Check, Iterations, LogWith
from lambda_admm.scheduler.prox_gradient.decentralised import Decentralised
from lambda_admm.scheduler.runs.report.page import Block, Section, Table

NODES, SIZE = 12, 40
RATES = {"d-ng": ("log k/k", lambda k: np.log(k) / k), "d-nc": ("1/k²", lambda k: 1 / k**2)}


def problem() -> Quadratic:
    """Curvatures from 1 down to 1e-8 leave no strong convexity to gain from, so the rates are tight."""
    rng = np.random.default_rng(0)
    each = np.geomspace(1e-8, 1, SIZE) * rng.uniform(0.5, 1, (NODES, SIZE))
    return Quadratic([np.diag(row) for row in each], -each * rng.normal(1, 0.3, each.shape))


def descend(method: str, graph: str, steps: int) -> tuple[Curve, Curve]:
    """The error by steps, beside the stated rate through its first point; and by exchanges."""
    f = problem()

    def worst(check: Check) -> float:
        assert check.nodes is not None
        return float(((check.nodes - f.minimiser) ** 2 @ np.diag(f.hessian)).max() / 2)

    loggers = [LogWith("error", worst), LogWith("exchanges", lambda check: check.exchanges)]
    outcome = Decentralised(method, graph).solve(
        f, workers=NODES, until=Iterations(steps), log=loggers, every=10
    )
    k, error, exchanges = (np.array(outcome.log[key][1:], float) for key in ("k", "error", "exchanges"))
    name, rate = RATES[method]
    guide = error[0] * rate(k) / rate(k[0])
    return Curve(method.upper(), k, error, guide, name), Curve(f"{method.upper()}, {graph}", exchanges, error)


def run(options: Options) -> Finding:
    steps = {"d-ng": 1_500, "d-nc": 300} if options.quick else {"d-ng": 20_000, "d-nc": 1_000}
    runs = {
        (graph, method): descend(method, graph, steps[method])
        for graph in ("ring", "grid")
        for method in steps
    }
    slopes = {key: np.polyfit(np.log(curve.x), np.log(curve.y), 1)[0] for key, (curve, _) in runs.items()}
    y_label = "f − f* at the worst node"
    blocks: list[Block] = [
        f"{NODES} simulated nodes each hold one quadratic in {SIZE} variables, and average with their "
        "neighbours by Metropolis weights. D-NG does so once a step, and D-NC O(log k) times.",
        plate(
            "decentralised-steps",
            "On a ring. Each stated rate is drawn through its run's first point.",
            [runs["ring", method][0] for method in steps],
            y_label,
            log_x=True,
        ),
        plate(
            "decentralised-exchanges",
            "The same by communication, on the ring and on a 3 × 4 grid.",
            [curve for _, curve in runs.values()],
            y_label,
            "exchanges between neighbours",
            log_x=True,
        ),
        Table(
            ["method", "μ", "steps", "exchanges", "last error", "fitted power of k"],
            [
                [
                    curve.label,
                    f"{contraction(metropolis(adjacency(graph, NODES))):.3f}",
                    f"{steps[method]:,}",
                    f"{curve.x[-1]:,.0f}",
                    f"{curve.y[-1]:.1e}",
                    f"{slopes[graph, method]:.2f}",
                ]
                for (graph, method), (_, curve) in runs.items()
            ],
        ),
    ]
    verdict = (
        f"On a ring the error falls as k to the power {slopes['ring', 'd-ng']:.2f} for D-NG "
        f"(stated: log k/k) and {slopes['ring', 'd-nc']:.2f} for D-NC (stated: 1/k²)."
    )
    return Finding(Section("Without a centre", blocks), verdict)
