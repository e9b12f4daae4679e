"""One worker in eight slowed five times: backups and `admm-async`, against plain waiting."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.experiments.bench.harness import Row, seconds
from lambda_admm.experiments.bench.lifetime import UNIFORM, converged
from lambda_admm.scheduler import job
from lambda_admm.scheduler.backends.local.platform import process_platform
from lambda_admm.scheduler.backends.local.processes import ProcessLauncher
from lambda_admm.scheduler.datasets import SyntheticDataset
from lambda_admm.scheduler.settings import Settings

WORKERS, SLOWDOWN = 8, 5


def run(quick: bool) -> list[Row]:
    """Paced workers keep to the clock, so one fit of each kind is enough."""
    small = "synthetic:n=20000,d=1000"
    long, short = (small, small) if quick else ("synthetic:n=50000,d=5000", "synthetic")
    textbook = {**UNIFORM, "memory": 1024 if quick else 128}
    waiting = _fit(short, memory=128, backups=False)
    return [
        _row("textbook ADMM, backups", _fit(long, **textbook), _fit(long, backups=False, **textbook), 2),
        _row("reference problem, backups", _fit(short, memory=128), waiting),
        _row("the same, `admm-async`", _fit(short, memory=128, backups=False, method="admm-async"), waiting),
    ]


def _row(remedy: str, time: float, waiting: float, target: float | None = None) -> Row:
    what = f"1 of {WORKERS} workers slowed {SLOWDOWN} times: {remedy}"
    return Row(what, seconds(time), f"plain waiting {seconds(waiting)}", waiting / time, at_least=target)


def _fit(data: str, **options: Any) -> float:
    settings = Settings.from_keywords(intercept=False, workers=WORKERS, **options)
    platform = replace(process_platform(settings.fleet), launcher=_OneSlowMachine())
    return converged(job.run(SyntheticDataset(Spec.parse(data)), settings, platform=platform)).seconds


class _OneSlowMachine(ProcessLauncher):
    """The first worker gets a fraction of the others' CPU share, for loading as well."""

    def launch(self, events: Sequence[SpawnEvent]) -> None:
        super().launch(
            [replace(e, cpu_share=(e.cpu_share or 1) / SLOWDOWN) if e.worker == 0 else e for e in events]
        )
