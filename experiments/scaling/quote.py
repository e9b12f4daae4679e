"""What a run on AWS is likely to cost, before anything about it has been measured."""

from lambda_admm.experiments.scaling.projection import Network
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet.platform import Usage
from lambda_admm.scheduler.settings import Settings
from lambda_admm.scheduler.settings.fleet import MEMORY_PER_CORE

# Round figures from the reference problem, on the high side.
ROUNDS = 60
PASSES_A_ROUND = {"admm-textbook": 25}
OTHER_PASSES_A_ROUND = 3
BYTES_A_CPU_SECOND = 2e9
START_CPU_SECONDS = 0.5
UNKNOWN_WIDTH = 10_000
VECTORS_A_MESSAGE = 2
MAILBOX_SECONDS_A_ROUND = 0.3
MAILBOX_READS_A_MESSAGE = 20


def quote(dataset: Dataset, settings: Settings, memory_mb: int, network: Network) -> float:
    """Dollars, at list prices."""
    workers, solver = settings.fleet.workers or 1, settings.solver
    rounds = min(ROUNDS, solver.max_rounds or ROUNDS)
    passes = rounds * max(PASSES_A_ROUND.get(solver.method, OTHER_PASSES_A_ROUND), solver.inner_steps)
    cpu = START_CPU_SECONDS + passes * dataset.nbytes / workers / BYTES_A_CPU_SECOND
    messages = rounds * workers
    traffic = messages * VECTORS_A_MESSAGE * 8 * (dataset.width or UNKNOWN_WIDTH)
    seconds = cpu * max(1, MEMORY_PER_CORE / memory_mb)
    seconds += rounds * network.latency + 2 * traffic / network.bandwidth
    mail = 0.0
    if settings.fleet.transport == "s3" or not (settings.fleet.transport or settings.fleet.advertise):
        prices = settings.aws.prices()
        seconds += rounds * MAILBOX_SECONDS_A_ROUND
        mail = 2 * messages * (prices["s3-write"] + MAILBOX_READS_A_MESSAGE * prices["s3-read"])
    usage = Usage(workers * seconds, workers, traffic, traffic)
    return cost.estimate(usage, memory_mb, settings.aws)["dollars"] + mail
