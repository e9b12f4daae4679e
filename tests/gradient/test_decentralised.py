"""D-NG and D-NC: their recurrences, their rates, and the fleet against the simulation."""

import math
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

from lambda_admm import InputError
from lambda_admm import policies as P
from lambda_admm.scheduler.methods.gradient.graph import adjacency
from support import own_policies

F = P.Quadratic.random(3, 10, terms=4)
STAR = [(0, 1), (0, 2), (0, 3)]
STAR_WEIGHTS = np.array([[1, 1, 1, 1], [1, 3, 0, 0], [1, 0, 3, 0], [1, 0, 0, 3]]) / 4  # μ = ¾


def gradients(y):
    return np.einsum("nij,nj->ni", F.hessians, y) + F.slopes


def test_d_ng_follows_its_recurrence():
    W, x = (1.1 * np.eye(4) + 0.9 * STAR_WEIGHTS) / 2, np.zeros((4, 3))
    y = x
    for k in range(12):
        x, old = W @ y - 0.1 / (k + 1) * gradients(y), x
        y = x + k / (k + 3) * (x - old)
    outcome = P.Decentralised("d-ng", STAR, step=0.1).solve(F, until=P.Iterations(12))
    assert_allclose(outcome.nodes, x, rtol=1e-12)
    assert_allclose(outcome.x, x.mean(axis=0))
    assert (outcome.exchanges, outcome.passes) == (12, 12)


def test_d_nc_follows_its_recurrence():
    x = y = np.zeros((4, 3))
    exchanges = 0
    for k in range(1, 13):
        t, u = (math.ceil((more + 2 * math.log(k)) / -math.log(0.75)) for more in (0, math.log(3)))
        x, old = np.linalg.matrix_power(STAR_WEIGHTS, t) @ (y - 0.1 * gradients(y)), x
        y = np.linalg.matrix_power(STAR_WEIGHTS, u) @ (x + (k - 1) / (k + 2) * (x - old))
        exchanges += t + u
    outcome = P.Decentralised("d-nc", STAR, step=0.1).solve(F, until=P.Iterations(12))
    assert_allclose(outcome.nodes, x, rtol=1e-12)
    assert outcome.exchanges == exchanges


@pytest.mark.parametrize("graph", ["ring", "grid"])
@pytest.mark.parametrize(
    ("method", "steps", "rate", "slope"),
    [("d-ng", 3_000, lambda k: np.log(k) / k, -1), ("d-nc", 300, lambda k: 1 / k**2, -2)],
    ids=["d-ng", "d-nc"],
)
def test_the_worst_node_closes_in_at_the_stated_rate(method, steps, rate, slope, graph):
    """Curvatures from 1 down to 1e-7 leave no strong convexity to gain from, so the rates are tight."""
    rng, curvature = np.random.default_rng(0), np.geomspace(1e-7, 1, 40)
    each = curvature * rng.uniform(0.5, 1, (6, 40))
    f = P.Quadratic([np.diag(row) for row in each], -each * (1 + 0.3 * rng.standard_normal((6, 40))))
    worst = P.LogWith("error", lambda check: ((check.nodes - f.minimiser) ** 2 @ each.sum(axis=0)).max() / 2)
    log = (
        P.Decentralised(method, graph)
        .solve(f, workers=6, until=P.Iterations(steps), log=worst, every=steps // 30)
        .log
    )
    k, error = np.array(log["k"][1:]), np.array(log["error"][1:])
    assert np.all(error <= 2 * error[0] * rate(k) / rate(k[0]))
    assert np.polyfit(np.log(k), np.log(error), 1)[0] == pytest.approx(slope, abs=0.2)


RNG = np.random.default_rng(0)
X = RNG.standard_normal((120, 4)) * [1, 30, 1, 0.1]
X[:60, 2] = 0  # Two of the four nodes never see this feature.
Y = X @ [1, 0.03, -1, 5] + RNG.standard_normal(120) > 0


def test_d_nc_certifies_ridge_logistic_regression():
    outcome = P.Decentralised("d-nc", l2=2).solve(P.Data(X, Y), workers=5)
    best = LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12).fit(X, Y)
    assert outcome.converged and outcome.gap <= 1e-6
    assert_allclose(outcome.nodes, np.tile(np.append(best.coef_, best.intercept_), (5, 1)), atol=5e-3)


def test_a_users_loss_on_more_nodes_than_terms():
    terms = P.Functions(own_policies.near_one, own_policies.near_three, size=2)
    outcome = P.Decentralised("d-nc", "grid").solve(terms, workers=4)
    best = minimize(terms.evaluate, np.zeros(2), jac=True)
    assert outcome.converged
    assert_allclose(outcome.x, best.x, atol=1e-4)


@pytest.mark.parametrize(("method", "steps"), [("d-ng", 40), ("d-nc", 8)])
def test_the_fleet_takes_the_simulations_steps_though_a_worker_is_killed(method, steps):
    pids, data = [], P.Data(sparse.csr_array(X), Y)

    def watch(event):
        if event["event"] == "worker_joined":
            pids.append(event["pid"])

    def kill(check):
        if check.k == 4:
            os.kill(pids[1], signal.SIGKILL)

    solver, options = P.Decentralised(method, l2=2, step=1e-4), {"workers": 4, "until": P.Iterations(steps)}
    relayed = solver.solve(data, executor="fleet", watch=watch, log=P.LogWith("", kill), every=4, **options)
    assert len(pids) > 4
    assert_allclose(relayed.nodes, solver.solve(data, **options).nodes, rtol=1e-9)


@pytest.mark.parametrize("limit", [{"max_rounds": 40}, {"max_cost": 1e-12}, {"max_passes": 3}], ids=str)
def test_budgets_end_the_run(limit):
    rounds = []
    outcome = P.Decentralised().solve(F, executor="fleet", watch=rounds.append, **limit)
    assert outcome.status == next(iter(limit))
    assert sum(event["event"] == "round" for event in rounds) <= 40


def test_a_step_that_is_too_long_is_reported():
    assert P.Decentralised(step=1e6).solve(F).status == "diverged"


def test_every_form_of_a_graph():
    grid = adjacency("grid", 6)
    edges = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
    for form in (edges, set(edges), grid.astype(int), sparse.csr_array(0.5 * grid)):
        assert_array_equal(adjacency(form, None), grid)
    assert adjacency("ring", 7).sum(axis=0).tolist() == [2] * 7
    assert adjacency([(0, 1), (1, 2)], None).shape == (3, 3)
    assert P.Decentralised().solve(F, workers=1).converged


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: P.Decentralised("dng"), "d-ng"),
        (lambda: P.Decentralised(graph="star"), "ring"),
        (lambda: P.Decentralised(graph=[(0, 1), (2, 3)]), "from node 0 to node 2"),
        (lambda: P.Decentralised(graph=np.triu(np.ones((3, 3)))), "not 1 to 0"),
        (lambda: P.Decentralised(graph=[(0, 1), (1, -2), (1, 2)]), "counted from 0"),
        (lambda: P.Decentralised(graph=[(0, 10**9)]), "may have"),
        (lambda: P.Decentralised(graph=7), "pairs of nodes"),
        (lambda: P.Decentralised(step=0), "above 0"),
        (lambda: P.Decentralised(graph=STAR).solve(F, workers=3), "has 4 nodes"),
        (lambda: P.Decentralised().solve(F, executor="consistent"), "simulated"),
        (lambda: P.Decentralised().solve(F, max_delay=2), "move in step"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused(attempt, reason):
    with pytest.raises(InputError, match=reason):
        attempt()
