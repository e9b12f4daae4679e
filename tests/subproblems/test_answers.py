"""ADMM on a user's own problem, against HiGHS, Clarabel and closed forms."""

import doctest
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from lambda_admm import Consensus, InputError, TwoBlock
from lambda_admm.scheduler.splitting import forms
from support.data import ROOT
from support.subproblems import example, into_box, towards

farmer, tv = example("farmer"), example("total_variation")


def clarabel(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def soft(v, threshold):
    return v - np.clip(v, -threshold, threshold)


def extensive_form(years):
    """The book's LP in full. Each year buys wheat and corn, and sells those and beets at two prices."""
    trades = np.array([[1, 0, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 0, 0, -1, -1]])
    prices = np.array([238, 210, -170, -150, -36, -10])
    harvests = np.vstack([np.diag(year["yields"]) for year in years])
    balances = sp.block_array([[-harvests, -sp.block_diag([trades] * len(years))], [np.ones((1, 3)), None]])
    costs = np.concatenate([[150, 230, 260], *(year["probability"] * prices for year in years)])
    bounds = [(0, None)] * 3 + [*[(0, None)] * 4, (0, 6000), (0, None)] * len(years)
    return linprog(costs, balances, [-200, -240, 0] * len(years) + [500], bounds=bounds)


def test_the_farmer_s_page_prints_the_book_s_answer():
    command = [sys.executable, ROOT / "examples/farmer.py", "--workers", "2"]
    printed = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "Expected profit: 108,390\n" in printed
    assert "170.0 of wheat, 80.0 of corn and 250.0 of beets" in printed
    assert "not a certificate" in printed


def test_a_hundred_scenarios_match_the_full_lp():
    years = farmer.scenarios(100)
    result, best = Consensus(farmer.plan, years, size=3, f=farmer.cost).solve(), extensive_form(years)
    assert result.status == "small_residuals"
    assert sum(farmer.cost(result.z, year) for year in years) == pytest.approx(best.fun, rel=1e-5)
    assert result.objective == pytest.approx(best.fun, rel=1e-5)
    assert result.z.sum() <= 500 * (1 + 1e-5)
    assert result.rounds <= 400  # Plain ADMM takes thousands.


def test_total_variation_matches_clarabel():
    noisy = tv.images(12)[1]
    xs = [cp.Variable((12, 12)) for _ in noisy]
    down = [cp.vstack([x[1:] - x[:-1], np.zeros((1, 12))]) for x in xs]
    across = [cp.hstack([x[:, 1:] - x[:, :-1], np.zeros((12, 1))]) for x in xs]
    variation = cp.sum(cp.norm(cp.vstack([d.flatten("C") for d in down + across]), axis=0))
    best = clarabel(sum(cp.sum_squares(x - b) for x, b in zip(xs, noisy, strict=True)) / 2 + 0.25 * variation)
    result = tv.problem(noisy).solve()
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-5)
    np.testing.assert_allclose(result.x, [x.value.ravel() for x in xs], atol=1e-3)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e5])
def test_least_absolute_deviations_match_clarabel_in_any_unit(unit):
    """Here f = 0, so Aᵀy is 0 at the optimum and cannot be what the dual residual is relative to."""
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=(40, 3)), rng.standard_t(2, 40), cp.Variable(3)
    inverse = np.linalg.pinv(A)
    problem = TwoBlock(lambda v, rho: inverse @ v, lambda w, rho: soft(-w, 1 / rho), A=A, B=-1, c=unit * b)
    result = problem.solve()
    assert result.converged
    assert np.abs(A @ result.x - unit * b).sum() == pytest.approx(
        unit * clarabel(cp.norm1(A @ x - b)), rel=1e-5
    )


def test_blocks_of_different_shapes_give_the_primal_and_dual_solution():
    rng = np.random.default_rng(1)
    blocks = [rng.normal(size=shape) for shape in [(3, 2), (2, 4)]]
    B, c, targets = rng.normal(size=(5, 3)), rng.normal(size=5), [rng.normal(size=2), rng.normal(size=4)]

    def ridge(v, rho, part):
        A, a = part
        return np.linalg.solve(np.eye(len(a)) + rho * A.T @ A, a + rho * A.T @ v)

    problem = TwoBlock(
        ridge,
        lambda w, rho: ridge(w, rho, (B, np.zeros(3))),
        A=blocks,
        B=sp.csc_array(B),
        c=c,
        parts=list(zip(blocks, targets, strict=True)),
    )
    result, x, z = problem.solve(tol=1e-9), cp.Variable(6), cp.Variable(3)
    coupling = sp.block_diag(blocks) @ x + B @ z == c
    clarabel((cp.sum_squares(x - np.concatenate(targets)) + cp.sum_squares(z)) / 2, coupling)
    found = np.concatenate([*result.x, result.z, *result.y])
    np.testing.assert_allclose(found, np.concatenate([x.value, z.value, coupling.dual_value]), atol=1e-6)


def test_the_shared_term_is_counted_once_and_x_may_be_a_matrix():
    parts = np.random.default_rng(2).normal(size=(5, 2, 3))
    result = Consensus(towards, parts, size=(2, 3), prox_g=lambda v, rho: soft(v, 2 / rho)).solve(tol=1e-9)
    np.testing.assert_allclose(result.z, soft(parts.mean(axis=0), 2 / 5), atol=1e-8)
    assert result.objective is None


def test_the_iteration_is_the_scaled_one_with_u_rescaled():
    a, events = np.array([[1.0, -4], [3, 2], [8, 5]]), []
    result = Consensus(towards, a, size=2).solve(rho=1e-3, anderson=0, start=[1, 1], watch=events.append)
    rounds = [event for event in events if "rho" in event]
    z, u, old = np.ones(2), np.zeros((3, 2)), 1e-3
    for event in rounds:
        rho, old_z = event["rho"], z
        u, old = u * old / rho, rho
        x = towards(z - u, rho, a)
        z = (x + u).mean(axis=0)
        u = u + x - z
        expected = np.linalg.norm(x - z), rho * np.sqrt(3) * np.linalg.norm(z - old_z)
        assert (event["primal_residual"], event["dual_residual"]) == pytest.approx(expected, abs=1e-10)
    fixed = Consensus(towards, a, size=2).solve(
        rho=1e-3, adaptive=False, anderson=0, max_rounds=10 * len(rounds)
    )
    assert (result.status, fixed.status, fixed.rho) == ("small_residuals", "max_rounds", 1e-3)


def into_ball(v, rho, centre):
    return centre + (v - centre) / max(1, np.linalg.norm(v - centre))


@pytest.mark.parametrize(
    ("prox", "parts", "adaptive"),
    [
        (into_box, [(0, 1), (0.5, 1), (3, np.inf)], True),
        (into_box, [(0, 1), (0.5, 1), (3, np.inf)], False),
        (into_box, [(0, 1), (1.001, 2)], True),
        (lambda v, rho, box: into_box(v - np.array([300, -2]) / rho, rho, box), [(0, 1), (2, 3)], True),
        (lambda v, rho, c: into_ball(v - np.array([1, 5]) / rho, rho, c), np.array([[0, 0], [3, 1]]), True),
    ],
)
def test_parts_that_cannot_agree_are_infeasible(prox, parts, adaptive):
    result = Consensus(prox, parts, size=2).solve(adaptive=adaptive)
    assert (result.status, result.converged) == ("infeasible", False)
    assert result.rounds < 150
    assert len(parts) < 3 or "than part 2" in result.advice


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_residual_that_waits_for_the_multipliers_is_not_infeasible(adaptive):
    """Each part holds to its own end of [0, 1] until the multipliers reach 300."""
    slope = 300 if not adaptive else 1e10
    problem = Consensus(lambda v, rho, c: np.clip(v - c / rho, 0, 1), [slope, -1.5 * slope], size=1)
    result = problem.solve(adaptive=adaptive)
    assert result.converged
    assert result.z == pytest.approx(1, abs=1e-5)


def test_a_part_that_has_no_x_is_named():
    result = Consensus(lambda v, rho, a: None if a == 7 else v, [1, 7], size=1).solve()
    assert result.status == "infeasible"
    assert "part 1 returned None" in result.advice


def test_a_solver_that_gives_up_does_not_make_a_problem_infeasible():
    def fragile(v, rho, c):
        return np.clip(v - c / rho, 0, 1) if rho < 100 else None

    problem = Consensus(fragile, [300, -450], size=1)
    assert problem.solve(adaptive=False, anderson=0).converged  # Only its probes have a large ρ.
    with pytest.raises(InputError, match="part 0 returned None at rho = 128"):
        Consensus(fragile, [3e6, -4e6], size=1).solve()


@pytest.mark.parametrize(("edge", "status"), [(-np.inf, "unbounded"), (-1e9, "small_residuals")])
def test_a_slope_is_unbounded_only_if_it_never_ends(edge, status):
    result = Consensus(lambda v, rho, c: np.maximum(v - c / rho, edge), [1.0, 2.0], size=2).solve()
    assert result.status == status


def test_a_step_that_is_no_prox_diverges_by_name():
    assert Consensus(lambda v, rho: 1 - 1e6 * v, size=1).solve().status == "diverged"


def test_the_docstrings_examples_hold():
    assert doctest.testmod(forms) == (0, 6)


@pytest.mark.parametrize(("rows", "answer"), [(1e-6, 1), (1e-4, 1), (1, 1e-10), (1e4, 1)])
def test_the_units_do_not_matter(rows, answer):
    def prox(v, rho, part):
        A, b = part
        return np.linalg.solve(A.T @ A + rho * np.eye(len(v)), A.T @ b + rho * v)

    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = answer * (X @ [0.5, -0.3, 0, 0.2, 0] + rng.normal(size=200))
    result = Consensus(prox, [(rows * X[i::4], rows * y[i::4]) for i in range(4)], size=5).solve()
    assert result.status == "small_residuals"
    np.testing.assert_allclose(result.z, np.linalg.lstsq(X, y)[0], atol=1e-4 * answer)
