"""Whether a dry run's ranges hold the time and cost of paced local runs, and how wide they are."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lambda_admm.core.data.sources.synthetic import Spec, write_libsvm
from lambda_admm.experiments.bench import clicks
from lambda_admm.experiments.bench.harness import Row


def run(quick: bool) -> list[Row]:
    shrink = 20 if quick else 1
    with TemporaryDirectory() as scratch:
        text = Path(scratch, "sparse.svm")
        write_libsvm(Spec(n=100_000 // shrink, d=20_000, density=0.001), text)
        table = clicks.write(Path(scratch, "clicks"), 20_000 // shrink)
        dense = f"synthetic:n={40_000 // shrink},d=100,density=1"
        cases = {
            "sparse LIBSVM text": [str(text), "--workers", "4", "--memory", "128"],
            "click log in Parquet": [
                str(table),
                "--target",
                "click",
                "--l2",
                "10",
                "--workers",
                "2",
                "--memory",
                "512",
            ],
            "dense lasso": [dense, "--loss", "squared", "--workers", "3", "--memory", "256"],
        }
        return [row for name, flags in cases.items() for row in _compare(name, flags, Path(scratch, name))]


def _compare(name: str, flags: list[str], out: Path) -> Iterator[Row]:
    """The ratio is to the low end, so the range holds if it is from 1 to the range's width."""
    plan, result = _fit(*flags, "--dry-run"), _fit(*flags, "--out", str(out))
    for unit, measured in (("seconds", result["seconds"]), ("dollars", result["cost"]["dollars"])):
        low, high = plan[unit]
        quoted = f"{low:.2g} to {high:.2g}"
        yield Row(f"{name}: {unit}", f"{measured:.2g}", quoted, measured / low, 1, round(high / low, 1))


def _fit(*flags: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "lambda_admm", "fit", *flags, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=600).stdout)
