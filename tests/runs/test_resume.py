"""A run outlives its scheduler: Ctrl-C, SIGKILL and a full disk."""

import json
import os
import random
import resource
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import lambda_admm
from lambda_admm.scheduler.runs.folder import RunFolder
from support.cli import COMMAND, cli, cli_json
from support.fleets import running, wait_for

DATA = "synthetic:n=20000,d=3000,density=0.004"


@pytest.fixture(scope="module")
def optimum():
    return lambda_admm.fit(DATA, workers=1).objective


def events(run, name):
    return [event for event in RunFolder(run).events() if event["event"] == name]


@contextmanager
def slow_fit(run, rounds):
    """A fit that would go on for minutes, once it has done some rounds."""
    slow = ["--method", "admm-textbook", "--inner-steps", "200", "--memory", "512", "--workers", "3"]
    command = [*COMMAND, "fit", DATA, *slow, "--out", str(run), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as fit:
        try:
            wait_for(lambda: len(events(run, "round")) >= rounds, 120)
            yield fit
        finally:
            fit.kill()
    pids = [event["pid"] for event in events(run, "worker_joined")]
    wait_for(lambda: not any(map(running, pids)), 30)


def resumed_from(run):
    """The first objective after the last resumption."""
    log = list(RunFolder(run).events())
    since = log[max(i for i, event in enumerate(log) if event["event"] == "resumed") :]
    return next(event["objective"] for event in since if event.get("objective") is not None)


def test_ctrl_c_saves_the_best_model_and_leaves_no_process(tmp_path, optimum):
    with slow_fit(tmp_path, rounds=5) as fit:
        assert "Another process" in cli("resume", tmp_path).stderr
        os.killpg(fit.pid, signal.SIGINT)
        stopped = json.loads(fit.communicate(timeout=60)[0])
        assert not any(running(event["pid"]) for event in events(tmp_path, "worker_joined"))
    assert (fit.returncode, stopped["status"]) == (3, "interrupted")
    assert np.count_nonzero(lambda_admm.Model.load(tmp_path).coef) == stopped["nonzeros"] > 0

    result = cli_json("resume", tmp_path, "--method", "admm", "--workers", 2)
    assert (result["objective"], result["workers"]) == (pytest.approx(optimum, rel=1e-6), 2)
    assert resumed_from(tmp_path) == pytest.approx(stopped["objective"])


@pytest.mark.parametrize("seed", range(3))
def test_sigkill_at_any_moment_leaves_a_run_that_resumes(tmp_path, optimum, seed):
    chance = random.Random(seed)
    checkpoint = tmp_path / "checkpoint.npz"
    with slow_fit(tmp_path, rounds=2 * seed + 1):
        if seed:  # The first may die before it has saved anything.
            wait_for(lambda: checkpoint.exists() and np.load(checkpoint)["x"][:-1].any(), 120)
        time.sleep(chance.uniform(0, 0.3))
    assert RunFolder(tmp_path).record()["result"] is None
    saved = seed and dict(np.load(checkpoint))
    result = lambda_admm.resume(tmp_path, method="admm", memory=None, workers=chance.randint(1, 4))
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    if saved:
        assert resumed_from(tmp_path) == pytest.approx(saved["loss"] + abs(saved["x"][:-1]).sum())
        assert resumed_from(tmp_path) < events(tmp_path, "round")[1]["objective"]


def test_a_full_disk_loses_nothing(tmp_path, optimum):
    assert cli_json("fit", DATA, "--max-rounds", 5, "--out", tmp_path, status=3)["objective"] > optimum
    before = (tmp_path / "checkpoint.npz").read_bytes()
    full = cli(
        "resume", tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000,) * 2)
    )
    assert full.returncode == 1
    assert f"Cannot write to {tmp_path}" in full.stderr
    assert (tmp_path / "checkpoint.npz").read_bytes() == before
    with (tmp_path / "events.jsonl").open("a") as file:
        file.write('{"event": "rou')
    assert cli_json("resume", tmp_path)["objective"] == pytest.approx(optimum, rel=1e-6)
    assert len(events(tmp_path, "resumed")) == 2


def test_the_textbook_method_resumes_where_it_was(tmp_path):
    data, settings = "synthetic:n=4000,d=300,density=0.04", {"method": "admm-textbook", "workers": 2}
    whole, optimum = (
        lambda_admm.fit(data, out=tmp_path / "whole", **settings),
        lambda_admm.fit(data).objective,
    )
    lambda_admm.fit(data, out=tmp_path / "cut", max_rounds=whole.rounds - 3, **settings)
    rest = lambda_admm.resume(tmp_path / "cut")
    assert rest.converged
    assert rest.objective == pytest.approx(optimum, rel=1e-5)
    assert rest.passes < whole.passes / 2


@pytest.mark.parametrize("change", ["value", "label", "row", "column", "swap", "penalty", None])
def test_resuming_on_changed_data_is_refused(tmp_path, change):
    X, y = load_breast_cancer(return_X_y=True)
    lambda_admm.fit(X, y, max_rounds=8, out=tmp_path)
    record, settings = (tmp_path / "run.json").read_bytes(), {"workers": 3}
    match change:
        case None:
            assert lambda_admm.resume(tmp_path, X[::-1], y[::-1], **settings).converged
            return
        case "value":
            X[100, 3] += 0.1
        case "label":
            y[7] = 1 - y[7]
        case "row":
            X, y = X[1:], y[1:]
        case "column":
            X = X[:, 1:]
        case "swap":
            X[[40, 41], 3] = X[[41, 40], 3]
        case "penalty":
            settings["l1"] = 2
    with pytest.raises(lambda_admm.InputError, match=r"has changed|another loss, penalty"):
        lambda_admm.resume(tmp_path, X, y, **settings)
    assert (tmp_path / "run.json").read_bytes() == record


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("run.json", '{"format": 2}', "Upgrade"),
        ("run.json", "{", "damaged"),
        ("checkpoint.npz", "PK", "damaged"),
    ],
)
def test_a_damaged_or_newer_run_is_refused_by_name(tmp_path, file, content, message):
    lambda_admm.fit("synthetic:n=100,d=5,density=0.4", max_rounds=3, out=tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(lambda_admm.InputError, match=f"{file}.*{message}"):
        lambda_admm.resume(tmp_path)


def test_progress_on_a_few_of_many_features_is_kept(tmp_path):
    """With --block-mb 0 and a sparse answer, the run stops while its workers see only some columns."""
    data, settings = "synthetic:n=3000,d=9000,density=0.002", {"l1": 2, "block_mb": 0, "workers": 2}
    whole, objectives = lambda_admm.fit(data, **settings), []
    for rounds in (7, 8):
        cut = lambda_admm.fit(data, max_rounds=rounds, out=tmp_path / str(rounds), **settings)
        objectives.append(cut.objective)
    assert np.isnan(np.load(cut.run / "checkpoint.npz")["gradient"]).any()
    assert objectives[0] > objectives[1] > whole.objective
    assert lambda_admm.resume(cut.run).objective == pytest.approx(whole.objective, rel=1e-6)
    assert resumed_from(cut.run) == pytest.approx(cut.objective, rel=1e-12)


def test_infinite_bounds_are_stored_as_strict_json(tmp_path):
    settings = {"lower": [-np.inf, 0.5, -np.inf], "upper": {"1": np.inf}}
    lambda_admm.fit("synthetic:n=100,d=3,density=0.7", max_rounds=3, out=tmp_path, **settings)
    json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert lambda_admm.resume(tmp_path).coef[1] >= 0.5
