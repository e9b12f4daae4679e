"""A user's own problem as the client of a job: fleets, faults, budgets, records and bad input."""

import json
import os
import signal
from collections import namedtuple

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner

import lambda_admm
from lambda_admm import Consensus, InputError, TwoBlock
from lambda_admm.cli import cli
from lambda_admm.core.data.packed import Packed
from lambda_admm.core.wire import codec
from support.subproblems import example, fails_on_two, towards

farmer = example("farmer")


@pytest.fixture(scope="module")
def problem():
    return Consensus(farmer.plan, farmer.scenarios(), size=3, f=farmer.cost)


def assert_same(result, serial):
    assert (result.status, result.iterations) == ("small_residuals", serial.iterations)
    assert result.z.tobytes() == serial.z.tobytes()
    assert round(result.objective) == -108_390


def test_a_killed_worker_changes_no_bit_of_the_answer(problem):
    pids = []

    def watch(event):
        if event["event"] == "worker_joined":
            pids.append(event["pid"])
        if event["event"] == "round" and event["round"] == 10:
            os.kill(pids[0], signal.SIGKILL)

    result = problem.solve(tol=1e-7, workers=8, backups=False, watch=watch)
    assert (result.workers, result.replaced) == (3, 1)
    assert_same(result, problem.solve(tol=1e-7))


def test_a_budget_or_ctrl_c_stops_it_and_any_fleet_goes_on(problem, tmp_path):
    def interrupt(event):
        if event["event"] == "round" and event["round"] == 9:
            raise KeyboardInterrupt

    first = problem.solve(tol=1e-7, anderson=0, max_rounds=7, out=tmp_path)
    assert (first.status, first.rounds, first.converged) == ("max_rounds", 7, False)
    with pytest.raises(KeyboardInterrupt) as stop:
        problem.resume(tmp_path, watch=interrupt)
    assert (stop.value.result.status, stop.value.result.iterations) == ("interrupted", 16)
    assert_same(problem.resume(tmp_path, workers=2), problem.solve(tol=1e-7, anderson=0))

    outcome = CliRunner().invoke(cli, ["report", str(tmp_path)], catch_exceptions=False)
    page = (tmp_path / "report.html").read_text()
    assert "stopped on small residuals" in outcome.output
    assert "a consensus of 3 parts" in page
    assert "logistic" not in page


@pytest.mark.parametrize(
    ("budget", "status"), [({"max_seconds": 1e-9}, "max_seconds"), ({"max_cost": 1e-12}, "max_cost")]
)
def test_a_budget_that_is_spent_at_once_gives_the_start(problem, budget, status):
    result = problem.solve(start=[1, 2, 3], **budget)
    assert (result.status, result.z.tolist(), result.primal_residual) == (status, [1, 2, 3], None)


def test_a_prox_that_fails_late_loses_nothing(tmp_path):
    calls = iter(range(10))
    with pytest.raises(InputError, match="for part 0 raised StopIteration"):
        Consensus(lambda v, rho, a: towards(v, rho, a) + 0 * next(calls), [1, 5], size=1).solve(
            out=tmp_path, anderson=0
        )
    stored = json.loads((tmp_path / "run.json").read_text())["result"]
    assert (stored["status"], stored["iterations"]) == ("failed", 5)
    mended = Consensus(towards, [1, 5], size=1).resume(tmp_path)
    assert mended.iterations == mended.rounds + 5
    assert mended.z == pytest.approx(3)


def test_only_the_same_problem_resumes_from_a_sound_checkpoint(tmp_path):
    problem, file = Consensus(towards, [1, 5], size=1), tmp_path / "iterate.npz"
    problem.solve(out=tmp_path, max_rounds=2)
    with pytest.raises(InputError, match="other parts or constraints"):
        Consensus(towards, [1, 6], size=1).resume(tmp_path)
    with pytest.raises(InputError, match=r"problem\.resume"):
        lambda_admm.resume(tmp_path)
    with np.load(file) as stored:
        sound = dict(stored)
    for change, words in [({"format": 2}, "has format 2"), ({"z": np.zeros(4)}, "damaged")]:
        np.savez(file, **sound | change)
        with pytest.raises(InputError, match=words):
            problem.resume(tmp_path)
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        problem.resume(tmp_path)


def test_an_exception_in_another_process_shows_the_part_and_the_user_s_line(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)fails_on_two for part 1 raised ZeroDivisionError.*int\(a\) - 2"
    ):
        Consensus(fails_on_two, [1, 2, 3], size=1).solve(workers=2, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (np.zeros(2), r"shape \(2,\) where an array of shape \(3,\)"),
        (np.zeros((3, 1)), r"shape \(3, 1\)"),
        (np.array([0, np.nan, 0]), "returned nan in entry 1"),
        ((np.zeros(3), 1.0), "returned tuple"),
        (np.zeros(3, complex), "returned complex128"),
    ],
)
@pytest.mark.parametrize("step", ["prox_f", "prox_g"])
def test_an_unusable_answer_is_named(step, returned, words):
    def mine(v, rho):
        return returned

    with pytest.raises(InputError, match=f"mine.*{words}"):
        Consensus(**{"prox_f": lambda v, rho: v, step: mine}, size=3).solve()


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Consensus(towards, [], size=1), "no parts"),
        (lambda: Consensus(towards, {"a": 1}, size=1), "must be a list"),
        (lambda: Consensus(towards, [1], size=0), "size must be"),
        (lambda: Consensus([towards], [1, 2], size=1), "1 functions, but there are 2 parts"),
        (lambda: Consensus(3, size=1), "must be a function"),
        (lambda: Consensus(towards, [1], size=1, g=sum), "Give prox_g"),
        (lambda: Consensus(towards, [{"a": [set()]}], size=1), r"parts\[0\]\['a'\]\[0\] is a set"),
        (lambda: Consensus(towards, [namedtuple("Row", "a")(1)], size=1), "is a Row"),
        (lambda: Consensus(lambda v, rho: v, size=1).solve(workers=2), "cannot import"),
        (lambda: Consensus(towards, [1], size=1).solve(rho=0), "rho must be above 0"),
        (lambda: Consensus(towards, [1], size=1).solve(l1=1), "setting of fit"),
        (lambda: Consensus(towards, [1], size=1).solve(start=[1, 2]), "start must be"),
        (lambda: TwoBlock(towards, towards, A=np.eye(2), B=np.eye(3)), "A has 2, B has 3"),
        (lambda: TwoBlock(towards, towards, A=1, B=-1), "size is unknown"),
        (lambda: TwoBlock(towards, towards, A=np.ones(2), B=-1), "A must be a number or a matrix"),
        (lambda: TwoBlock(towards, towards, A=1, B=-1, c=[np.nan]), "c holds NaN"),
        (lambda: TwoBlock(towards, towards, A=1, B=np.eye(3), parts=[1, 2]), "cannot be shared"),
    ],
)
def test_a_mistake_is_refused_by_name(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_a_part_arrives_as_it_was_sent():
    matrix, bounds = sp.csc_array(np.triu(np.ones((2, 3)))), np.array([[-np.inf, 1], [np.nan, 2]], "f4").T
    plain = {"list": ["array", 0], (1, 2): (None, True, 10**30, -np.inf, "é"), 3: {}}
    sent = Packed.of([plain, bounds, matrix, np.float64(0.1), np.zeros((0, 2), int)], "it")
    found = codec.decode(codec.encode(sent), Packed).unpack()
    assert (found[0], found[3], found[4].shape) == (plain, 0.1, (0, 2))
    np.testing.assert_array_equal(found[1], bounds, strict=True)
    assert (found[2].format, (found[2] != matrix).nnz, found[1].flags.writeable) == ("csc", 0, True)
