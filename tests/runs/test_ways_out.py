"""Every entry point keeps its budgets, and ends with what it has computed."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.exceptions import ConvergenceWarning

import lambda_admm
from lambda_admm import FleetError, InputError
from lambda_admm import policies as P
from lambda_admm.cli import cli
from lambda_admm.core.errors import StoppedShort
from lambda_admm.experiments.report import build
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.runs.report import path as path_report

DATA = "synthetic:n=600,d=30,density=0.5"
rng = np.random.default_rng(0)
X = rng.normal(size=(600, 30))
Y = X[:, :10] @ rng.normal(size=10) + rng.normal(size=600) > 0


def fit(folder, **settings):
    return lambda_admm.fit(X, Y, tol=1e-12, out=folder, **settings)


def path(folder, **settings):
    return lambda_admm.path(X, Y, cv=5, out=folder, **settings)


def solve(folder, **settings):
    method = lambda_admm.ProxGradient.preset("fista", prox=P.L1(1.0))
    return method.solve(P.Data(X, Y), until=P.DualityGap(1e-12), every=1, **settings)


def scale(folder, **settings):
    flags = [word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", str(value))]
    arguments = ["scale", DATA, "--workers", "1", "--tol", "1e-12", "--out", str(folder), "--json", *flags]
    outcome = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    if outcome.exit_code == 2:
        raise InputError(outcome.stderr)
    result = json.loads(next(folder.glob("runs/*/run.json")).read_text())["result"]
    assert outcome.exit_code == (1 if result["status"] == "failed" else 3)
    return SimpleNamespace(**result)


def estimator(folder, max_rounds=None):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fitted = lambda_admm.LogisticRegression(tol=1e-12, max_iter=max_rounds).fit(X, Y)
    return SimpleNamespace(status="max_rounds", rounds=fitted.n_iter_[0], objective=fitted.gap_)


TROUBLES = {
    "interrupted": KeyboardInterrupt(),
    "failed": FleetError("The fleet is lost."),
    "hard max_cost": StoppedShort("max_cost", "The meter has stopped the run."),
}
BUDGETS = {"max_rounds": 5, "max_seconds": 1e-9, "max_cost": 1e-12, "max_passes": 3}
COMMON = ["max_rounds", "max_seconds", "max_cost", *TROUBLES]
WAYS = {
    fit: COMMON,
    path: COMMON,
    scale: COMMON,
    solve: ["max_cost", "max_passes", *TROUBLES],
    estimator: ["max_rounds", "interrupted", "failed"],
}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    for module in (build, path_report):
        monkeypatch.setattr(module, "write_page", lambda folder, *_: folder / "report.html")


def strike(monkeypatch, trouble, rounds):
    """Make the fleet raise this once it has done so many rounds. A meter's stop leaves the money spent."""
    reduce = Fleet.reduce

    def troubled(fleet, *arguments):
        if fleet.rounds >= rounds:
            raise trouble
        return reduce(fleet, *arguments)

    monkeypatch.setattr(Fleet, "reduce", troubled)


@pytest.mark.parametrize(("entry", "way"), [(entry, way) for entry, ways in WAYS.items() for way in ways])
def test_each_way_out_leaves_what_was_computed(tmp_path, monkeypatch, entry, way):
    if entry is scale:
        monkeypatch.setattr("lambda_admm.experiments.scaling.sweep.Sweep.warm_up", lambda _: None)
    if way in TROUBLES:
        strike(monkeypatch, TROUBLES[way], rounds=6)
    if way in ("interrupted", "failed") and entry is not scale:
        with pytest.raises(type(TROUBLES[way])) as raised:
            lambda_admm.LogisticRegression(tol=1e-12).fit(X, Y) if entry is estimator else entry(tmp_path)
        result = raised.value.result
    else:
        result = entry(tmp_path, **({way: BUDGETS[way]} if way in BUDGETS else {}))
    assert result.status == way.removeprefix("hard ")
    assert getattr(result, "rounds", 0) <= 8
    assert np.isfinite((result.results[-1] if entry is path else result).objective)
    if entry in (fit, path):
        assert lambda_admm.Model.load(tmp_path).width == 30


@pytest.mark.parametrize("entry", [fit, path, solve, scale])
def test_a_setting_that_would_be_ignored_is_refused(tmp_path, entry):
    with pytest.raises(InputError, match="--stack does nothing on the local back end"):
        entry(tmp_path, stack="prod")


def test_resume_refuses_only_what_is_newly_given(tmp_path):
    fit(tmp_path, method="admm-textbook", inner_steps=2, max_rounds=4)
    with pytest.raises(InputError, match="--stack does nothing"):
        lambda_admm.resume(tmp_path, X, Y, stack="prod")
    assert lambda_admm.resume(tmp_path, X, Y, method="admm").converged


@pytest.mark.parametrize("rounds", [3, 12, 45, 70])
def test_a_path_keeps_its_finished_fits_and_resumes(tmp_path, rounds):
    settings = {"penalties": 6, "cv": 3, "l1": 0.1, "tol": 1e-10}
    whole = lambda_admm.path(X, Y, **settings)
    cut = lambda_admm.path(X, Y, max_rounds=rounds, out=tmp_path, **settings)
    assert (cut.status, cut.best, cut.held_out) == ("max_rounds", None, None)
    assert rounds <= cut.rounds <= rounds + 3
    assert len(cut.penalties) == len(cut.results) > 0
    for kept, wanted in zip(cut.results, whole.results, strict=False):
        assert kept.objective == pytest.approx(wanted.objective, rel=1e-9)

    with pytest.raises(InputError, match="has changed"):
        lambda_admm.resume(tmp_path, 2 * X, Y)
    resumed = lambda_admm.resume(tmp_path, X, Y, workers=3)
    assert resumed.converged
    assert resumed.rounds < whole.rounds or rounds == 3
    np.testing.assert_allclose(resumed.held_out, whole.held_out, rtol=1e-4)
    np.testing.assert_allclose(lambda_admm.Model.load(tmp_path).coef, whole.best.coef, atol=1e-3)
    assert lambda_admm.resume(tmp_path, X, Y).rounds == 2


def test_the_fits_of_one_estimator_share_a_fleet(monkeypatch):
    opened, start = [], Fleet.__init__
    monkeypatch.setattr(Fleet, "__init__", lambda *arguments: opened.append(start(*arguments)))
    targets = X[:, :4] + X[:, 4:8]
    together = lambda_admm.Lasso(0.1, workers=3).fit(X, targets)
    assert len(opened) == 1
    for k, target in enumerate(targets.T):
        alone = lambda_admm.Lasso(0.1, workers=3).fit(X, target)
        assert (together.coef_[k].tolist(), together.n_iter_[k]) == (alone.coef_.tolist(), alone.n_iter_)
