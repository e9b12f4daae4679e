"""How much faster the two threaded executors do the same work on more threads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.experiments.bench.harness import interleaved, machine, seconds
from lambda_admm.experiments.reproductions import Options
from lambda_admm.experiments.reproductions.curves import Finding
from lambda_admm.scheduler.backends.local.backend import usable_cores
from lambda_admm.scheduler.datasets import SyntheticDataset
from lambda_admm.scheduler.methods.gradient.policies.prox import L1
from lambda_admm.scheduler.methods.gradient.policies.watch import Iterations
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.prox_gradient.placement import DataLoss
from lambda_admm.scheduler.runs.report.figures import MUTED, column_legend, column_panel, series
from lambda_admm.scheduler.runs.report.page import Block, Plate, Section, Table


@dataclass(frozen=True)
class Case:
    executor: str
    preset: str
    features: int  # ten of them are set in each row
    passes: int

    @property
    def label(self) -> str:
        return f"{self.executor}: {self.preset}, d = {self.features:,}"

    def times(self, threads: Sequence[int], quick: bool) -> list[float]:
        """The median seconds that the passes take on each number of threads. Loading is left out."""
        rows = 10_000 if quick else Spec().n
        trials = {str(count): partial(self._time, rows, count) for count in threads}
        return list(interleaved(trials, 1 if quick else 3).values())

    def _time(self, rows: int, threads: int) -> float:
        spec = Spec(rows, self.features, 10 / self.features)
        data = DataLoss(lambda _, numeric: SyntheticDataset(spec), intercept=False)
        steps = self.passes * (threads if self.preset == "piag" else rows)
        method = ProxGradient.preset(self.preset, prox=L1(1.0))
        outcome = method.solve(
            data, executor=self.executor, workers=threads, until=Iterations(steps), every=steps
        )
        return outcome.log["seconds"][-1] - outcome.log["seconds"][0]


CASES = (
    Case("consistent", "piag", 10_000, 150),
    Case("inconsistent", "prox-asaga", 1_000_000, 20),
    Case("inconsistent", "prox-asaga", 10_000, 20),
)


def run(options: Options) -> Finding:
    threads = [count for count in (1, 2, 4, 8, 16) if count <= max(2, usable_cores())]
    times = {case.label: case.times(threads, options.quick) for case in CASES}
    speedups = {label: [row[0] / time for time in row] for label, row in times.items()}

    def draw() -> Figure:
        figure, axes = column_panel()
        axes.plot(threads, threads, "--", color=MUTED, linewidth=1.1, label="ideal")
        for index, (label, row) in enumerate(speedups.items()):
            axes.plot(threads, row, **series(index, markevery=None, label=label))
        axes.set(xlabel="threads", ylabel="speedup over one thread", xticks=threads, ylim=(0, None))
        column_legend(figure)
        return figure

    rows = [
        [label, *map(seconds, row), f"{speedups[label][-1] / threads[-1]:.0%}"]
        for label, row in times.items()
    ]
    blocks: list[Block] = [
        "A fixed number of passes of L1 logistic regression, on rows of ten entries. Without a lock, threads "
        "take cache lines from each other, the more so the fewer features there are. The published "
        "efficiency is above 80% up to 4 threads.",
        Plate("threads", draw, machine(), column=True),
        Table(["executor", *(f"{count} thread{'s' * (count > 1)}" for count in threads), "efficiency"], rows),
    ]
    gains = ", ".join(f"{row[-1]:.1f}" for row in speedups.values())
    doubt = " One short timing of each is no measurement." * options.quick
    return Finding(Section("Threads", blocks), f"Speedups on {threads[-1]} threads: {gains}.{doubt}")
