"""Our whole `fit` call on two workers against the fastest other solver, on problems that users bring."""

from collections.abc import Sequence
from contextlib import suppress
from statistics import geometric_mean, median

from lambda_admm.experiments.bench.harness import Row, seconds
from lambda_admm.experiments.bench.racing import contestants, real
from lambda_admm.experiments.bench.racing.problems import Instance
from lambda_admm.experiments.bench.racing.race import DroppedOut, TooSlow, open_race

CASES = real.ELEVEN | real.ACTUARIAL
CAP = 5  # A peer that needs this many times our time is stopped, and counts as that.
MOST_ROUNDS = 100


def run(quick: bool, cases: Sequence[str] = tuple(CASES)) -> list[Row]:
    rows, ratios = [], []
    for case in cases:
        try:
            problem = CASES[case]().first(500 if quick else None)
        except FileNotFoundError as absent:
            rows.append(Row(case, f"not run: {absent}"))
            continue
        race = _race(case, problem, 1.5 if case in real.ELEVEN else 1.0, quick)
        ratios += [race.ratio] if case in real.ELEVEN and race.ratio else []
        few, many = (contestants.fit(problem, workers=workers).rounds for workers in (2, 16))
        rows += [
            race,
            Row("– rounds at W = 2 and 16", f"{few}, {many}", "", max(few, many), at_most=MOST_ROUNDS),
        ]
    if len(ratios) == len(real.ELEVEN):
        rows.append(Row("geometric mean of the eleven", "", "", geometric_mean(ratios), at_least=3))
    return rows


def _race(case: str, problem: Instance, target: float, quick: bool) -> Row:
    what, times = "{}, {:,} × {:,}".format(case, *problem.X.shape), dict[str, float]()
    with open_race(problem) as race:
        ours = race.enter(contestants.OURS_ON_TWO)
        own = median(race.time_ours(ours) for _ in range(1 if quick else 3))
        for name in contestants.suited_to(problem):
            limit = min([CAP * own, *times.values()])
            with suppress(DroppedOut):
                try:
                    times[name] = race.first_within(race.enter(name), limit + 0.5)[1]
                except TooSlow:
                    times["every peer, over"] = CAP * own
    if not times:
        return Row(what, seconds(own), "no peer ran")
    best = min(times, key=times.__getitem__)
    return Row(
        what, seconds(own), f"{best} {seconds(times[best])}", min(times[best] / own, CAP), at_least=target
    )
