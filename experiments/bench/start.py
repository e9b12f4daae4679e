"""From nothing to a worker that has joined, against an interpreter that imports NumPy and ZeroMQ."""

import subprocess
import sys
import time

from lambda_admm.core.tasks.probe import BlankSource
from lambda_admm.experiments.bench.harness import Row, interleaved, seconds, timed
from lambda_admm.scheduler.backends.local.platform import open_fleet
from lambda_admm.scheduler.settings.fleet import FleetSettings


def run(quick: bool) -> list[Row]:
    many = 16 if quick else 256
    bare = timed(lambda: subprocess.run([sys.executable, "-P", "-c", "import numpy, zmq"], check=True))
    times = interleaved({"one": lambda: _open(1), "bare": bare}, repeats=3 if quick else 15)
    crowd = interleaved({"many": lambda: _open(many)}, repeats=1 if quick else 3)["many"]
    return [
        Row(
            "worker start, a new interpreter to its joining, no data",
            seconds(times["one"]),
            f'`python -c "import numpy, zmq"` {seconds(times["bare"])}',
            times["one"] / times["bare"],
            at_most=1.5,
        ),
        Row(f"the same for {many} local workers", seconds(crowd)),
    ]


def _open(workers: int) -> float:
    began = time.perf_counter()
    with open_fleet([BlankSource()] * workers, FleetSettings(), lambda name, **fields: None):
        return time.perf_counter() - began
