"""Records of an imaginary fleet whose timings follow a known law, as the oracle for the measures."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lambda_admm.experiments.scaling.plan import Plan
from lambda_admm.scheduler.runs.folder import RunFolder
from lambda_admm.scheduler.settings import Settings


@dataclass(frozen=True)
class Law:
    """Times are in seconds. A round needs `cpu` from the whole fleet, or from each worker if `weak`."""

    cpu: float = 0.8
    message_cpu: float = 2e-4
    message_bytes: int = 40_000
    boot: float = 0.5
    load: float = 4.0
    between: float = 0.002
    rounds: int = 12
    memory: int = 128
    nbytes: int = 1
    cores: int = 2
    weak: bool = False
    noise: float = 0.0
    warm: bool = False
    status: str = "converged"

    def share(self, workers, on_host=True):
        due = self.memory / 1769
        return min(due, self.cores / workers) if on_host else due

    def seconds(self, workers, latency=0.0, bandwidth=np.inf):
        """On a host that is large enough. With a `bandwidth`, each worker has Lambda's link too."""
        split = 1 if self.weak else workers
        each = min(bandwidth / workers, 78e6) if bandwidth < np.inf else np.inf
        exchange = latency + workers * self.message_cpu + 2 * self.message_bytes / each
        one_round = self.cpu / split / self.share(workers, on_host=False) + exchange + self.between
        return self.boot + self.load / split + self.rounds * one_round


def write_run(path: Path, law: Law, workers: int, data="imaginary", method="admm"):
    random, split = np.random.default_rng(workers), 1 if law.weak else workers
    joined = (law.boot + law.load / split) * (1 - law.noise * random.random(workers))
    events = [{"event": "worker_spawned", "t": 0.0, "shard": w, "worker": w} for w in range(workers)]
    for w, t in enumerate(joined):
        start = {"cold_start": t, "load": law.load / split, "warm": law.warm}
        events.append({"event": "worker_joined", "t": t, "shard": w, "worker": w, **start})
    now, replied = joined.max(), joined
    for k in range(law.rounds):
        cpu = law.cpu / split * np.exp(law.noise * random.standard_normal(workers))
        compute = cpu / law.share(workers)
        delay = compute + law.message_cpu * np.arange(1, workers + 1)
        idle, replied = now - replied, now + compute
        now += delay.max()
        sizes = [law.message_bytes] * workers
        events.append(
            {"event": "round", "t": now, "seconds": delay.max(), "scheduler_cpu": law.message_cpu * workers}
            | {"shard": range(workers), "compute": compute, "cpu": cpu, "idle": idle, "delay": delay}
            | {"sent": sizes, "received": sizes, "objective": 10 + 0.3**k, "gap": 0.3**k}
            | {"primal_residual": 0.5**k * workers, "dual_residual": 0.4**k, "rho": 2.0 ** (k // 5)}
        )
        now += law.between
    left = {"event": "worker_left", "t": now, "peak_memory": 2**20 * 60 + 2 * law.nbytes // split}
    events += [{**left, "shard": w, "worker": w} for w in range(workers)]
    path.mkdir(parents=True)
    folder = RunFolder(path)
    folder.events_file.write_text("".join(json.dumps(event, default=list) + "\n" for event in events))
    result = {"status": law.status, "objective": 10.0, "gap": 1e-7, "seconds": now, "workers": workers}
    result |= {"rounds": law.rounds, "passes": 3.0 * law.rounds, "replaced": 0}
    result["cost"] = {"dollars": 2e-6 * workers * now, "memory_mb": law.memory}
    folder.write_record(
        {
            "version": "0",
            "started": "2026-01-01T00:00:00+00:00",
            "settings": Settings.from_keywords(workers=workers, memory=law.memory, method=method).keywords(),
            "data": {"name": data, "rows": 600_000},
            "machine": {"cores": law.cores},
            "result": result,
        }
    )


def write_sweep(path: Path, sizes, law=Law(), data="imaginary", **plan):
    """`law` may be a function of the trial."""
    settings = Settings.from_keywords(memory=128).keywords()
    plan = Plan(data=data, nbytes=getattr(law, "nbytes", 1), settings=settings, sizes=tuple(sizes), **plan)
    for trial in plan.trials():
        method = "admm-textbook" if trial.load else "admm"
        write_run(trial.folder(path), law(trial) if callable(law) else law, trial.workers, data, method)
    plan.save(path)
    return path
