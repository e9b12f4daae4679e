"""What `sam build` made, under Lambda's own runtime client, with nothing else to import.

The emulator cannot show this much: its functions see its own packages, boto3 among them.
"""

import json
import queue
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import lambda_admm
from lambda_admm.data import open_dataset
from lambda_admm.scheduler import job
from lambda_admm.scheduler.backends.router import ZmqTransport
from lambda_admm.scheduler.fleet.platform import Launcher, Platform
from lambda_admm.scheduler.settings import Settings
from support.aws import scripted_server
from support.data import ROOT
from support.emulator import built

pytestmark = [pytest.mark.emulator, pytest.mark.skipif(sys.platform != "linux", reason="runs Linux binaries")]

PYTHON = ROOT / ".venv-runtime/bin/python"


class RuntimeApi(Launcher):
    """Lambda's side of the runtime interface: it hands each event to whichever process asks next."""

    def __init__(self):
        self.events, self.outcomes = queue.SimpleQueue(), queue.SimpleQueue()

    def __call__(self, path, headers, body):
        if not path.endswith("/next"):
            self.outcomes.put((path.rpartition("/")[2], json.loads(body)))
            return 202, {}
        event = self.events.get()
        deadline = round(1000 * (time.time() + 900))
        return (
            200,
            event,
            {"Lambda-Runtime-Aws-Request-Id": "request", "Lambda-Runtime-Deadline-Ms": deadline},
        )

    def launch(self, events):
        for event in events:
            self.events.put(event.to_json())

    def exits(self):
        return []

    def close(self):
        pass


def test_size_and_contents():
    files = [path for path in built("Worker").rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 200e6
    assert built("Worker/lambda_admm/__init__.py").read_text() == ""
    for package in ("scipy", "boto3", "botocore"):
        command = [PYTHON, "-c", f"import {package}"]
        assert subprocess.run(command, cwd=built("Worker"), env={}, capture_output=True).returncode == 1
    assert len([path for path in files if path.suffix == ".pyc"]) == len(
        [path for path in files if path.suffix == ".py"]
    )


ARROW = """
import io, sys
import lambda_admm.lambda_worker.handler
assert "pyarrow" not in sys.modules
import pyarrow as pa
from pyarrow import compute, csv, ipc, json, parquet
table = csv.read_csv(io.BytesIO(b"a\\n1\\n2"))
assert json.read_json(io.BytesIO(b'{"a": 1}\\n{"a": 2}')) == table
for codec in ("snappy", "gzip", "zstd", "lz4", "brotli"):
    parquet.write_table(table, file := io.BytesIO(), compression=codec)
    assert compute.sum(parquet.ParquetFile(file).read()["a"]).as_py() == 3
assert ipc.read_schema(table.schema.serialize()) == table.schema
"""


def test_what_is_left_of_pyarrow_works_and_is_not_imported_unasked():
    subprocess.run([PYTHON, "-c", ARROW], cwd=built("Worker"), env={}, check=True, timeout=120)


def test_the_reference_problem_twice_in_warm_processes_within_128_mb():
    handler = re.search(r"Handler: (\S+\.handler\.handler)", built("template.yaml").read_text())[1]
    settings = Settings.from_keywords(workers=4, l1=1, intercept=False, backups=False)
    expected = lambda_admm.fit("synthetic", l1=1, intercept=False).objective
    api = RuntimeApi()
    with scripted_server(api) as url, ExitStack() as stack:
        environment = {
            "AWS_LAMBDA_RUNTIME_API": url.removeprefix("http://"),
            "AWS_LAMBDA_FUNCTION_NAME": "worker",
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [PYTHON, "-m", "awslambdaric", handler]
        processes = []
        for _ in range(4):
            processes.append(
                stack.enter_context(subprocess.Popen(command, cwd=built("Worker"), env=environment))
            )
            stack.callback(processes[-1].kill)

        for warm in (False, True):
            events, platform = [], Platform(launcher=api, transport=ZmqTransport(), start_seconds=60)
            dataset = open_dataset("synthetic", None, None, settings)
            result = job.run(dataset, settings, watch=events.append, platform=platform)
            assert (result.status, result.kernel) == ("converged", "native")
            assert result.objective == pytest.approx(expected, rel=1e-6)
            joined = {(event["pid"], event["warm"]) for event in events if event["event"] == "worker_joined"}
            assert joined == {(process.pid, warm) for process in processes}
            assert [api.outcomes.get(timeout=60)[0] for _ in processes] == ["response"] * 4

        statuses = [Path(f"/proc/{process.pid}/status").read_text() for process in processes]
    peak_mb = max(int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) for status in statuses) / 1024
    print(f"Peak memory of a worker: {peak_mb:.0f} MB")
    assert peak_mb < 128
