"""Tables in S3 on the emulated stack: Lambda's workers read them, and the scheduler does not."""

import numpy as np
import pytest
from click.testing import CliRunner

import lambda_admm
from lambda_admm.cli import cli
from support.emulator import administrator, on_aws
from support.tables import in_s3, only_heads_and_footers

pytestmark = pytest.mark.emulator


@pytest.mark.parametrize(("form", "transport"), [("parquet", "s3"), ("csv", "zmq"), ("gzip", "zmq")])
def test_a_table_is_fitted_where_it_is(outputs, monkeypatch, form, transport):
    address, objects, frame = in_s3(administrator("s3"), outputs["BucketName"], "data/tables", form)
    with only_heads_and_footers(monkeypatch, address, objects):
        result = lambda_admm.fit(address, target="y", workers=4, **on_aws(transport=transport))
    local = lambda_admm.fit(frame, target="y")
    assert (result.converged, result.workers) == (True, 4)
    assert result.objective == pytest.approx(local.objective, rel=2e-6)
    assert result.model.feature_names == local.model.feature_names
    scores = (lambda_admm.predict(*case, probabilities=True) for case in ((result, address), (local, frame)))
    np.testing.assert_allclose(*scores, atol=5e-3)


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
