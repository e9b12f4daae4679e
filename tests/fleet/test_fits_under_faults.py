"""Whole fits on real processes, against the optimum that SciPy's L-BFGS-B finds.

LAMBDA_ADMM_SCHEDULES=200 runs the full set of seeded fault schedules.
"""

import os
import random
import signal
import time
from contextlib import closing

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.datasets import load_svmlight_file

import lambda_admm
from lambda_admm.core.data.sources import synthetic
from lambda_admm.core.errors import FleetError
from lambda_admm.data import open_dataset
from lambda_admm.scheduler import job
from lambda_admm.scheduler.settings import Settings
from support.faults import Trouble, random_plan, troubled_platform
from support.fleets import Log, running

SCHEDULES = int(os.environ.get("LAMBDA_ADMM_SCHEDULES", "8"))
DATA = "synthetic:n=3000,d=200,density=0.05,seed=1"
PROBLEM = {"l1": 1.0, "intercept": False}


@pytest.fixture(scope="module")
def assert_optimal(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "train.svm"
    synthetic.write_libsvm(synthetic.Spec.parse(DATA), path)
    X, y = load_svmlight_file(str(path))

    def objective(w):
        return np.logaddexp(0, -y * (X @ w)).sum() + np.abs(w).sum()

    def split(halves):
        """The same objective, smooth in the positive and negative parts of w."""
        w = halves[:200] - halves[200:]
        gradient = X.T @ (-y * expit(-y * (X @ w)))
        return objective(w) - np.abs(w).sum() + halves.sum(), np.concatenate([gradient, -gradient]) + 1

    options = {"ftol": 1e-15, "gtol": 1e-9}
    optimum = minimize(split, np.zeros(400), jac=True, bounds=[(0, None)] * 400, options=options).fun

    def check(result):
        assert (result.status, result.gap <= 1e-6) == ("converged", True)
        assert objective(result.coef) == pytest.approx(result.objective, rel=1e-10)
        assert -1e-9 <= (result.objective - optimum) / optimum <= result.gap + 1e-9

    return check


def fit(plan, watch=None, out=None, *, heartbeat=None, limits=None, **keywords):
    settings = Settings.from_keywords(**PROBLEM, **keywords)
    platform = troubled_platform(settings.fleet, plan, heartbeat=heartbeat, **limits or {})
    with closing(open_dataset(DATA, None, None, settings)) as dataset:
        return job.run(dataset, settings, watch=watch, out=out, platform=platform)


@pytest.mark.parametrize("seed", range(SCHEDULES))
def test_a_seeded_schedule_of_faults_ends_certified_at_the_optimum(assert_optimal, seed):
    draw, log = random.Random(seed), Log()
    workers = draw.randint(2, 4)
    result = fit(
        random_plan(seed, requests=draw.choice([4, 12, 24])),
        log.append,
        heartbeat=0.04,
        limits={"start_seconds": 4.0, "concurrency": draw.choice([None, None, workers + 1])},
        workers=workers,
        method=draw.choice(["admm", "admm", "admm-async"]),
        respawns=6,  # three troubled workers in a row, and some that a busy machine makes look so
    )
    assert_optimal(result)
    assert len(log.named("worker_spawned")) == len(log.named("worker_left"))
    assert not any(running(event["pid"]) for event in log.named("worker_joined"))


def test_half_the_workers_killed_and_one_frozen(assert_optimal):
    log = Log()

    def watch(event):
        log.append(event)
        if event["event"] == "round" and event["round"] == 3:
            for shard in range(5):
                os.kill(log.pids()[shard], signal.SIGKILL if shard < 4 else signal.SIGSTOP)

    result = lambda_admm.fit(DATA, workers=8, watch=watch, **PROBLEM)
    assert_optimal(result)
    assert result.replaced == 5
    assert not any(running(event["pid"]) for event in log.named("worker_joined"))


@pytest.mark.parametrize("concurrency", [None, 2])
def test_a_fit_that_lasts_five_lifetimes(assert_optimal, concurrency):
    lifetime, slow, log = 1.0, Trouble(compute_delay=0.2), Log()

    def watch(event):
        log.append(event)
        if event["event"] == "round" and event["round"] <= 8:
            time.sleep(5 * lifetime / 8 - slow.compute_delay)

    result = fit(lambda *_: slow, watch, limits={"concurrency": concurrency}, workers=2, lifetime=lifetime)
    assert_optimal(result)
    assert result.seconds >= 5 * lifetime
    assert result.replaced >= 2 * 4


def test_timing_and_duplicates_do_not_change_a_single_bit():
    def plan(seed):
        draw = random.Random(seed)
        return lambda *_: Trouble(
            link_delay=draw.random() / 100, repeats=True, spawn=draw.choice(["once", "twice"])
        )

    first, second = (fit(plan(seed), workers=5, workers_per_master=2) for seed in (0, 1))
    assert first.nonzeros > 0
    assert first.coef.tobytes() == second.coef.tobytes()
    assert (first.gap, first.rounds, first.passes) == (second.gap, second.rounds, second.passes)


def test_a_run_that_runs_out_of_respawns_can_be_resumed(assert_optimal, tmp_path):
    def plan(shard, earlier):
        return Trouble(fate="kill", at=0 if earlier else 6) if shard == 1 else None

    with pytest.raises(FleetError, match="Shard 1 lost 2 workers"):
        fit(plan, out=tmp_path / "run", workers=2, respawns=1)
    assert_optimal(lambda_admm.resume(tmp_path / "run", DATA))
