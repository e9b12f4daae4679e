"""How much of a wide fit is the scheduler's own work, during which every worker waits."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lambda_admm.experiments.bench import clicks
from lambda_admm.experiments.bench.harness import Row, seconds


def run(quick: bool) -> list[Row]:
    import lambda_admm

    events: list[Any] = []
    with TemporaryDirectory() as folder:
        log = clicks.write(Path(folder, "log"), 20_000 if quick else 1_000_000)
        lambda_admm.fit(log, target="click", l2=10, workers=2, watch=events.append)
    rounds = [event for event in events if event["event"] == "round"]
    first = next(number for number, event in enumerate(rounds) if event["kind"] == "EvaluateNull")
    solve, rounds = rounds[-1]["t"] - rounds[first]["t"], rounds[first + 1 :]
    between = solve - sum(event["seconds"] for event in rounds)
    idle = solve - sum(max(event["compute"]) for event in rounds)
    against = f"{len(rounds)} rounds in {seconds(solve)}"
    return [
        Row(
            "the click log at W = 2: the scheduler between rounds",
            seconds(between),
            against,
            between / solve,
            at_most=0.2,
        ),
        Row("– with sending, receiving and adding up the messages", seconds(idle), against, idle / solve),
    ]
