"""Ten times the features on the same number of entries: traffic and worker memory follow the shard, not d."""

from lambda_admm.core.data.sources.synthetic import Spec, deal
from lambda_admm.experiments.bench import command
from lambda_admm.experiments.bench.harness import Row, megabytes

WORKERS = 16
WIDTHS = 3_200_000, 320_000


def run(quick: bool) -> list[Row]:
    traffic, memory, used = [], [], []
    for width in WIDTHS:
        spec = Spec(4000 if quick else 80_000, width, 10 / width)
        fit = command.fit(str(spec), "--workers", str(WORKERS))
        exchanged = sum(sum(sizes) for name in ("sent", "received") for sizes in fit.field("round", name))
        traffic.append(exchanged / fit.result["rounds"] / WORKERS)
        memory.append(fit.worker_memory)
        used.append(deal(spec, WORKERS)[0].load().matrix.width)
    setting = f"d = {WIDTHS[0]:,}, W = {WORKERS}, {used[0]:,} features a shard"
    return [
        Row(
            f"{what}, {setting}",
            show(wide),
            f"d = {WIDTHS[1]:,}, {used[1]:,} a shard: {show(narrow)}",
            wide / narrow,
            at_most=1.5,
        )
        for what, (wide, narrow), show in (
            ("traffic per worker and round", traffic, lambda count: f"{count / 1e3:,.0f} kB"),
            ("worker memory", memory, megabytes),
        )
    ]
