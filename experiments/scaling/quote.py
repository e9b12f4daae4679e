"""How long a run is likely to take and what it would cost, before anything about it has been measured.

    seconds = upload + start + loading + passes × a shard's entries × time an entry
              + rounds × (the exchange of messages, as `Network` models it + the scheduler's step)

It is worked out twice: with everything going well, and with everything going badly.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from lambda_admm.core.objective.losses import LOSSES
from lambda_admm.experiments.scaling.network import LOOPBACK, Network
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.backends.local.backend import usable_cores
from lambda_admm.scheduler.datasets.sample import Sample
from lambda_admm.scheduler.fleet.platform import Usage
from lambda_admm.scheduler.settings import Settings
from lambda_admm.scheduler.settings.fleet import MEMORY_PER_CORE


class Case(NamedTuple):
    """One end of the range. Work is in seconds of one core."""

    end: int  # 0 for the low end, and 1 for the high
    start: float  # of a local worker
    lambda_start: float
    boot: float  # a worker's imports and first calls
    reader: float  # the same for a table's reader
    load_entry: float  # from binary parts or a seed
    parse_entry: float  # from LIBSVM text or a table
    pass_entry: float
    pass_column: float  # a worker's vector work, for each feature that it holds
    request: float  # a worker's, whatever it is asked
    message: float  # the scheduler's, for a request and its reply
    step: float  # the scheduler's in a round
    step_parameter: float  # and for each parameter
    vectors: float  # in the mean message
    hessian: float  # the share of the Hessian in the mean reply, where a block can hold it all
    block: float  # otherwise, the share of the largest block
    network: Network  # between Lambda and the scheduler
    mailbox: float  # seconds that a round waits for S3
    mailbox_reads: float  # for each message


# The local figures bracket fits of public data sets. Those of AWS are assumptions.
LOW = Case(
    end=0, start=0.03, lambda_start=0.5, boot=0.01, reader=0.0, load_entry=10e-9, parse_entry=20e-9,
    pass_entry=0.7e-9, pass_column=2e-9, request=3e-4, message=1e-4, step=3e-4, step_parameter=10e-9,
    vectors=0.5, hessian=0.05, block=0.0, network=Network.stated(None, None), mailbox=0.1, mailbox_reads=2,
)  # fmt: skip
HIGH = Case(
    end=1, start=0.6, lambda_start=3.0, boot=0.1, reader=0.6, load_entry=100e-9, parse_entry=200e-9,
    pass_entry=3e-9, pass_column=20e-9, request=2e-3, message=5e-4, step=3e-3, step_parameter=100e-9,
    vectors=1.5, hessian=0.7, block=0.03, network=Network.stated(50, 12.5), mailbox=0.4, mailbox_reads=20,
)  # fmt: skip

Range = tuple[float, float]


class Effort(NamedTuple):
    """What one fit takes, from an easy problem to a hard one."""

    rounds: Range
    passes_a_round: Range


NEWTON = Effort((4, 40), (1.2, 2))
WIDE = Effort((8, 120), (1.2, 1.5))  # where a Hessian block cannot hold every parameter
KINKED = Effort((30, 400), (1.2, 2))
TEXTBOOK = Effort((20, 103), (10, 2000))
FIRST_ORDER = Effort((100, 10_000), (0.5, 2))
WARM = 0.5  # of a fit's rounds, that a path needs for each penalty


@dataclass(frozen=True)
class Estimate:
    rounds: float
    passes: float
    nbytes: float  # of messages
    seconds: float
    dollars: float


@dataclass(frozen=True)
class Workload:
    """A run that has yet to start."""

    sample: Sample
    settings: Settings
    workers: int
    memory_mb: int | None  # None where workers are not paced
    fits: Range = (1, 1)  # as a multiple of one that starts from nothing
    parsed: bool = False  # whether workers read text or a table
    uploaded: bool = False  # whether the data must first go to S3
    network: Network | None = None  # in place of each case's

    @property
    def remote(self) -> bool:
        return self.settings.fleet.backend == "aws"

    @property
    def by_mail(self) -> bool:
        fleet = self.settings.fleet
        return self.remote and (
            fleet.transport == "s3" or not (fleet.transport or fleet.advertise or fleet.bind)
        )

    @property
    def outputs(self) -> int:
        return self.sample.labels if LOSSES[self.settings.model.loss].multiclass else 1

    @property
    def effort(self) -> Effort:
        solver = self.settings.solver
        if solver.method == "admm-textbook":
            low, high = (max(passes, 2 * solver.inner_steps) for passes in TEXTBOOK.passes_a_round)
            return TEXTBOOK._replace(passes_a_round=(low, high))
        if solver.method != "admm":
            return FIRST_ORDER
        if LOSSES[self.settings.model.loss].has_kink:
            return KINKED
        return NEWTON if self._hessian_bytes(self.sample.rows) <= solver.block_mb * 2**20 else WIDE

    def quote(self) -> tuple[Estimate, Estimate]:
        """The low and the high end."""
        return self._estimate(LOW, 1 / self.sample.doubt), self._estimate(HIGH, self.sample.doubt)

    def _hessian_bytes(self, rows: float) -> float:
        return 4 * (self.sample.columns(rows) * self.outputs) ** 2

    def _estimate(self, case: Case, doubt: float) -> Estimate:
        sample, solver, workers, effort = self.sample, self.settings.solver, self.workers, self.effort
        network = (self.network or case.network) if self.remote else LOOPBACK
        rounds = min(effort.rounds[case.end] * self.fits[case.end], solver.max_rounds or math.inf)
        passes = min(rounds * effort.passes_a_round[case.end], self.settings.gradient.max_passes or math.inf)
        entries, rows = doubt * (sample.entries + 4 * sample.rows) / workers, doubt * sample.rows / workers
        held = sample.columns(rows) * self.outputs

        sent = 8 * case.vectors * held + 200
        hessian, room = self._hessian_bytes(rows), solver.block_mb * 2**20
        block = case.hessian * hessian if hessian <= room else case.block * room
        received = sent + block * (solver.method == "admm")
        exchange = network.exchange(workers, sent + received, case.message) + case.mailbox * self.by_mail
        step = case.step + case.step_parameter * sample.columns(sample.rows) * self.outputs

        loading = entries * (case.parse_entry if self.parsed else case.load_entry)
        loading += case.boot + case.reader * (self.parsed and sample.dataset.encoding is not None)
        computing = passes * (entries * self.outputs * case.pass_entry + held * case.pass_column)
        start = case.lambda_start if self.remote else case.start * max(1, workers / usable_cores()) ** 0.5
        setup = start + network.download(workers, sample.stored_bytes) + loading * self._stretch
        solving = (computing + rounds * case.request) * self._stretch + rounds * (exchange + step)

        def after(share: float) -> Estimate:
            seconds, messages = setup + share * solving, share * rounds * workers
            usage = Usage(workers * seconds, workers, round(messages * sent), round(messages * received))
            prices = self.settings.aws.prices()
            mail = 2 * messages * (prices["s3-write"] + case.mailbox_reads * prices["s3-read"]) * self.by_mail
            dollars = cost.estimate(usage, self.memory_mb, self.settings.aws)["dollars"] + mail
            return Estimate(share * rounds, share * passes, messages * (sent + received), seconds, dollars)

        # A budget stops the rounds, but the data is loaded first.
        loaded, whole = after(0.0), after(1.0)
        by_time = ((solver.max_seconds or math.inf) - setup) / solving
        by_cost = ((self.settings.aws.max_cost or math.inf) - loaded.dollars) / max(
            whole.dollars - loaded.dollars, 1e-300
        )
        stopped = after(max(0.0, min(1.0, by_time, by_cost)))
        upload = sample.stored_bytes / network.bandwidth * self.uploaded  # No worker is paid meanwhile.
        return replace(stopped, seconds=stopped.seconds + upload)

    @property
    def _stretch(self) -> float:
        """Seconds of wall clock that a worker needs for a second of CPU."""
        paced = MEMORY_PER_CORE / (self.memory_mb or MEMORY_PER_CORE)
        return max(1.0, paced, 0 if self.remote else self.workers / usable_cores())
