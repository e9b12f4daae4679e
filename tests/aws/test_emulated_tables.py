"""Tables in S3 on the emulated stack: Lambda's workers read them, and the scheduler does not."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import log_loss

import lambda_admm
from lambda_admm.cli import cli
from lambda_admm.core.tasks.scoring import Part
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.messages import Done, Report
from lambda_admm.scheduler.backends.aws.mailbox import MailTransport
from lambda_admm.scheduler.backends.router import ZmqTransport
from lambda_admm.scheduler.datasets.tables import dataset
from lambda_admm.scheduler.fleet.platform import Transport
from support.emulator import administrator, on_aws
from support.tables import in_s3, objects_below, only_heads_and_footers

pytestmark = pytest.mark.emulator


@pytest.mark.parametrize(("form", "transport"), [("parquet", "s3"), ("csv", "zmq"), ("gzip", "zmq")])
def test_a_table_is_fitted_and_scored_where_it_is(outputs, lake, monkeypatch, form, transport):
    address, objects, frame = in_s3(administrator("s3"), outputs["BucketName"], "data/tables", form)
    with only_heads_and_footers(monkeypatch, address, objects):
        result = lambda_admm.fit(address, target="y", workers=4, **on_aws(transport=transport))
    local = lambda_admm.fit(frame, target="y")
    assert (result.converged, result.workers) == (True, 4)
    assert result.objective == pytest.approx(local.objective, rel=2e-6)
    assert result.model.feature_names == local.model.feature_names

    # The workers' role cannot write to this bucket at all.
    out, received = f"s3://{lake}/scores/{form}/", []
    carrier = {"s3": MailTransport, "zmq": ZmqTransport}[transport]
    monkeypatch.setattr(carrier, "unpack", lambda _, data: received.append(data) or Transport.unpack(_, data))
    options = {"copy": ["a", "note"], "probabilities": True, "workers": 4, **on_aws(transport=transport)}
    with only_heads_and_footers(monkeypatch, address, objects):
        summary = lambda_admm.predict(result, address, out=out, **options)
    parts = [report.reply for data in received if isinstance(report := codec.decode(data, Report), Done)]
    contents = [part.content for part in parts if isinstance(part, Part) and part.rows]
    assert len(contents) == 4 and all(content.tobytes().startswith(b"scratch/") for content in contents)
    stored = objects_below(administrator("s3"), out)
    assert stored.pop("_SUCCESS") == b""
    scores = pd.concat(map(pd.read_parquet, map(io.BytesIO, stored.values())), ignore_index=True)
    assert scores.note.tolist() == frame.note.tolist()
    np.testing.assert_array_equal(scores.a.map(float), frame.a)
    expected = lambda_admm.predict(result, frame, probabilities=True)[:, 1]
    np.testing.assert_allclose(scores["p(1)"], expected, rtol=1e-12)
    assert summary["log_loss"] == pytest.approx(log_loss(frame.y, expected))
    assert not objects_below(administrator("s3"), f"s3://{outputs['BucketName']}/scratch/", "/scores/")


def test_a_folder_that_cannot_be_written_is_refused_before_any_worker_starts(lake):
    model, events = lambda_admm.Model(np.ones(5), 0.0, None, None, "squared"), []
    with pytest.raises(lambda_admm.InputError, match=r"access is denied.*s3:PutObject"):
        data, out = "synthetic:n=10,d=5,density=1", f"s3://{lake}/private/scores/"
        lambda_admm.predict(model, data, out=out, watch=events.append, **on_aws())
    assert not events


def test_local_data_goes_to_the_workers_as_it_is(outputs, tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "AS_IS_BYTES", 0)
    frame = pd.DataFrame({"x": np.arange(50.0) % 7, "c": list("ab") * 25, "y": np.arange(50) % 3 == 0})
    frame.to_csv(path := tmp_path / "my table.csv", index=False)
    result = lambda_admm.fit(path, target="y", **on_aws())
    assert result.objective == pytest.approx(lambda_admm.fit(path, target="y").objective, rel=2e-6)
    stored = objects_below(administrator("s3"), f"s3://{outputs['BucketName']}/data/", "my_table.csv")
    assert list(stored.values()) == [path.read_bytes()]
    X = np.random.default_rng(0).normal(size=(20, result.model.width))
    for data in (path, frame, X):
        np.testing.assert_allclose(
            *(lambda_admm.predict(result, data, probabilities=True, **where) for where in (on_aws(), {}))
        )


def test_the_workers_upload_a_table_once(outputs, monkeypatch):
    address, objects, frame = in_s3(administrator("s3"), outputs["BucketName"], "data/uploads", "parquet")
    arguments = ["upload", address, "--target=y", "--hash=18", "--workers=3"]
    with only_heads_and_footers(monkeypatch, address, 2 * objects):
        first, second = (CliRunner().invoke(cli, arguments, catch_exceptions=False) for _ in range(2))
    assert "Uploaded" in first.stderr and "is already at" in second.stderr
    assert first.stdout == second.stdout
    result, local = lambda_admm.fit(first.stdout.strip()), lambda_admm.fit(frame, target="y", hash=18)
    assert result.objective == pytest.approx(local.objective, rel=2e-6)
    assert result.model.feature_names[-1] == f"hash {2**18 - 1}"
