"""Fleets behind a slow link, on both transports. Time is scaled: a heartbeat is a quarter of a second."""

import dataclasses
from collections import Counter
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from lambda_admm.core.tasks.probe import Echo
from lambda_admm.scheduler.backends.aws.mailbox import MailTransport
from lambda_admm.scheduler.backends.local.platform import open_fleet
from lambda_admm.scheduler.backends.local.processes import ProcessLauncher
from lambda_admm.scheduler.backends.router import ZmqTransport
from lambda_admm.scheduler.fleet.bandwidth import Bandwidth
from lambda_admm.scheduler.fleet.platform import Platform
from lambda_admm.scheduler.fleet.rounds import Timing
from lambda_admm.scheduler.settings.fleet import FleetSettings
from support.aws import memory_s3, stack_with
from support.conformance import Conformance
from support.fleets import Log, blanks
from support.relay import Relay

pytestmark = pytest.mark.filterwarnings("ignore::lambda_admm.core.errors.Advice")

HEARTBEAT = 0.25
SETTINGS = FleetSettings(orphan_seconds=3.5)  # Workers leave after 2.4 s of silence.


class Mail(MailTransport):
    """Its workers have a way of their own to S3, as they do on Lambda."""

    def admit(self, worker):
        return dataclasses.replace(super().admit(worker), bucket=self.workers_bucket)


@contextmanager
def slow_fleet(kind, sources, log, up, down, slow_side="scheduler"):
    """`up` and `down` are the bytes a second that the slow side can send and receive."""
    with ExitStack() as stack:
        if kind == "zmq":
            relay = stack.enter_context(Relay(down, up))
            transport = ZmqTransport(advertise=f"127.0.0.1:{relay.port}")
            relay.target = transport.port
        else:
            url = stack.enter_context(memory_s3())
            relay = stack.enter_context(Relay(up, down, int(url.rpartition(":")[2])))
            fast = dataclasses.replace(stack_with().bucket, endpoint=url)
            slow = dataclasses.replace(fast, endpoint=f"http://127.0.0.1:{relay.port}")
            ours, theirs = (slow, fast) if slow_side == "scheduler" else (fast, slow)
            transport = Mail(ours, "run", 100, Counter())
            transport.workers_bucket = theirs
        transport.heartbeat = HEARTBEAT
        launcher = ProcessLauncher(None, ["lambda_admm.core.aws.session"] * (kind == "s3"))
        platform = Platform(launcher=launcher, transport=transport)
        yield stack.enter_context(open_fleet(sources, SETTINGS, log, platform=platform))
    assert log.reasons() == []


class TestThroughARelay(Conformance):
    SHARDS = 2

    @pytest.fixture(params=["zmq", "s3"])
    def open_on_platform(self, request):
        # The test of megabytes then takes 10 heartbeats to send, and 6 to receive.
        up = {"zmq": 2.5e6, "s3": 1.25e6}[request.param]
        return lambda sources, log: slow_fleet(request.param, sources, log, up, 4e6)


@pytest.mark.parametrize(("kind", "slow_side"), [("zmq", "scheduler"), ("s3", "scheduler"), ("s3", "worker")])
def test_a_message_that_outlasts_every_limit_on_silence_arrives_and_the_link_is_named(kind, slow_side):
    payload, log = np.arange(250_000.0), Log()
    rate = payload.nbytes / (17 * HEARTBEAT)
    with slow_fleet(kind, blanks(1), log, rate, rate, slow_side) as fleet:
        assert np.array_equal(fleet.gather(Echo(payload))[0].payload, payload)
    assert fleet.usage().spawns == 1
    (note,) = log.named("note")
    assert "network link limits the run" in note["text"]
    assert "stack's region" in note["text"]


@pytest.mark.parametrize(
    ("compute", "delay", "size", "blamed"),
    [(1, 30, 10**7, True), (20, 30, 10**7, False), (1, 30, 10**3, False), (1, 30, 10**10, False)],
    ids=["link", "computation", "latency", "a fast link"],
)
def test_only_the_link_is_blamed_on_the_link_and_only_once(compute, delay, size, blamed):
    bandwidth = Bandwidth(log := Log(), heartbeat=1.0)
    timings = [Timing(0, compute, compute, 0, delay, size, size, 1, True)]
    assert [bandwidth.limits(timings) for _ in range(3)] == [blamed] * 3
    assert len(log) == blamed
