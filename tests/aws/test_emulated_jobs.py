"""Whole jobs on the emulated stack, against the local back end's answers."""

import csv
import functools
import gzip
import importlib
import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.datasets import dump_svmlight_file, load_breast_cancer, load_digits

import lambda_admm
from lambda_admm import policies
from lambda_admm.cli import cli
from lambda_admm.core.errors import InputError
from support.data import ROOT, shared
from support.emulator import ROUTES, administrator, flags, on_aws

pytestmark = pytest.mark.emulator

SEEDED = "synthetic:n=20000,d=500,density=0.02,seed=1"
X, Y = load_breast_cancer(return_X_y=True)

every_route = pytest.mark.parametrize("route", ROUTES, ids="-".join)


def run(*arguments, status=0):
    outcome = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


@functools.cache
def local_objective(data):
    return (lambda_admm.fit(X, Y) if data == "cancer" else lambda_admm.fit(data)).objective


def libsvm(rows=slice(None)):
    text = io.BytesIO()
    dump_svmlight_file(X[rows], Y[rows], text, zero_based=False)
    return text.getvalue()


def table(rows=slice(None)):
    return pd.DataFrame(X[rows]).add_prefix("x").assign(label=Y[rows])


@pytest.fixture
def store(outputs):
    def put(key, body):
        administrator("s3").put_object(Bucket=outputs["BucketName"], Key=f"data/{key}", Body=body)
        return f"s3://{outputs['BucketName']}/data/{key}"

    return put


@every_route
@pytest.mark.parametrize("data", [SEEDED, "cancer"], ids=["seeded", "real"])
def test_fit(data, route, store, tmp_path):
    address = store("cancer.svm", libsvm()) if data == "cancer" else data
    command = ["fit", address, "--workers=4", "--json", "--out", tmp_path / "run", *flags(on_aws(*route))]
    result = json.loads(run(*command).stdout)
    assert (result["status"], result["kernel"], result["workers"]) == ("converged", "native", 4)
    assert result["objective"] == pytest.approx(local_objective(data), rel=1e-6)
    assert min(result["cost"][key] for key in ("gb_seconds", "requests", "bytes", "dollars")) > 0
    for record in ("run.json", "events.jsonl"):
        assert os.environ["AWS_SECRET_ACCESS_KEY"] not in (tmp_path / "run" / record).read_text()


def test_with_no_address_mail_goes_through_s3_and_arrays_do_not_stay(outputs):
    def kept():
        listing = administrator("s3").list_objects_v2(Bucket=outputs["BucketName"])
        # A worker's last heartbeat may land after the clearing.
        return [entry["Key"] for entry in listing.get("Contents", []) if "/up/" not in entry["Key"]]

    before, result = kept(), lambda_admm.fit(X, Y, backend="aws", workers=4, watch=(events := []).append)
    assert result.objective == pytest.approx(local_objective("cancer"), rel=1e-6)
    assert any("--transport s3" in event.get("text", "") for event in events)
    assert kept() == before


def test_upload_then_fit(tmp_path):
    (tmp_path / "cancer.svm").write_bytes(libsvm())
    first, second = (run("upload", tmp_path / "cancer.svm") for _ in range(2))
    assert first.stdout == second.stdout
    assert "already" in second.stderr
    for data in (first.stdout.strip(), tmp_path / "cancer.svm"):
        result = lambda_admm.fit(data, workers=5, **on_aws())
        assert result.objective == pytest.approx(local_objective("cancer"), rel=1e-6)


@pytest.mark.parametrize("kind", ["csv", "parquet", "gzip", "folder", "glob", "many"])
def test_forms_of_data_in_s3(kind, store):
    halves, settings = [slice(0, 200), slice(200, None)], {}
    if kind in ("csv", "parquet"):
        body = table().to_csv(index=False).encode() if kind == "csv" else table().to_parquet()
        address, settings = store(f"cancer.{kind}", body), {"target": "label"}
    elif kind == "gzip":
        address = store("cancer.svm.gz", gzip.compress(libsvm()))
    elif kind == "glob":
        for number, rows in enumerate(halves):
            store(f"glob/{number}.csv.gz", gzip.compress(table(rows).to_csv(index=False).encode()))
        address, settings = (
            store("glob/notes.txt", b"no data").replace("notes.txt", "*.gz"),
            {"target": "label"},
        )
    else:
        # So many objects that their list is too long for a spawn event.
        pieces = halves if kind == "folder" else [slice(row, row + 2) for row in range(0, len(Y), 2)]
        for number, rows in enumerate(pieces):
            store(f"{kind}/part-{number:03}", libsvm(rows))
        address = store(f"{kind}/_SUCCESS", b"").removesuffix("_SUCCESS")
    result = lambda_admm.fit(address, workers=2, **settings, **on_aws())
    assert result.objective == pytest.approx(local_objective("cancer"), rel=1e-6)


def test_local_workers_read_s3(store):
    result = lambda_admm.fit(store("cancer.svm", libsvm()), workers=2)
    assert result.objective == pytest.approx(local_objective("cancer"), rel=1e-6)


def test_max_cost_keeps_the_best_model(tmp_path):
    command = ["fit", SEEDED, "--workers=4", "--max-cost=1e-7", "--json", "--out", tmp_path / "run"]
    assert json.loads(run(*command, *flags(on_aws()), status=3).stdout)["status"] == "max_cost"
    assert np.load(tmp_path / "run/model.npz")["coef"].shape == (500,)
    assert lambda_admm.resume(tmp_path / "run").objective == pytest.approx(local_objective(SEEDED), rel=1e-6)


@pytest.mark.parametrize(
    ("flag", "words"),
    [("--workers=10000", "quota"), ("--memory=128", "Memory=128"), ("--lifetime=60", "Timeout=60")],
)
def test_refusals_start_no_worker(flag, words, tmp_path):
    assert words in run("fit", SEEDED, "--backend=aws", flag, "--out", tmp_path / "run", status=2).stderr
    assert not any("worker_spawned" in log.read_text() for log in tmp_path.glob("run/events.jsonl"))


def test_the_model_is_counted_once_the_workers_have_seen_the_columns(small_stack):
    """LIBSVM text does not say how wide it is, and these rows alone fit in 128 MB."""
    rows = (f"{n % 2} " + " ".join(f"{n * 1000 + j + 1}:1" for j in range(1000)) for n in range(500))
    body, bucket = "\n".join(rows).encode(), small_stack["BucketName"]
    administrator("s3").put_object(Bucket=bucket, Key="scratch/wide.svm", Body=body)
    with pytest.raises(InputError, match=r"and the model, and the function has 128 MB.*Memory=256"):
        lambda_admm.fit(f"s3://{bucket}/scratch/wide.svm", workers=1, **on_aws(stack="small"))


def test_doctor():
    def marks(outcome):
        return [line.split()[0] for line in outcome.stdout.splitlines()]

    assert marks(run("doctor", "--workers=4")) == ["ok"] * 5
    assert marks(run("doctor", "--workers=10000", "--spawn=direct", status=1)) == [
        "ok",
        "ok",
        "ok",
        "FAILED",
        "ok",
    ]
    assert marks(run("doctor", "--stack=missing", status=1)) == ["ok", "FAILED", "-", "-", "-"]


def test_scale(tmp_path):
    outcome = run("scale", SEEDED, "--workers=1,2,4", "--out", tmp_path / "sweep", *flags(on_aws()))
    assert "Estimated cost" in outcome.stderr
    with (tmp_path / "sweep/summary.csv").open() as summary:
        found = {int(row["workers"]): float(row["objective"]) for row in csv.DictReader(summary)}
    for workers in (1, 2, 4):
        assert found[workers] == pytest.approx(local_objective(SEEDED), rel=1e-6)
    assert (tmp_path / "sweep/report.html").exists()


def test_piag_on_the_parameter_server():
    path = shared("heart_scale")
    result = lambda_admm.fit(path, method="piag", executor="paramserver", workers=4, **on_aws())
    assert result.status == "converged"
    assert result.objective == pytest.approx(local_objective(path), rel=1e-6)


def test_a_loss_of_the_users_own_that_was_bundled(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    network = importlib.import_module("neural_network")
    images, digits = load_digits(return_X_y=True)
    start = 0.1 * np.random.default_rng(0).standard_normal(network.ENDS[-1])
    method = lambda_admm.ProxGradient(step=policies.Constant(1e-4))
    problem = policies.Data(images / 16, digits, loss="neural_network:loss", size=len(start))
    outcome = method.solve(
        problem, executor="paramserver", workers=2, start=start, until=policies.Iterations(40), **on_aws()
    )
    assert outcome.objective == pytest.approx(network.loss(outcome.x, images / 16, digits)[0])
    assert outcome.objective < 0.9 * network.loss(start, images / 16, digits)[0]
