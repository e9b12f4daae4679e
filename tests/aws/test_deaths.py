"""Workers that Lambda kills: its records of them, and the end of a run that gets none."""

import json
import uuid
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest

from lambda_admm.core.errors import FleetError
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.messages import Alive, Joined
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.core.wire.zmq_link import ZmqAddress
from lambda_admm.scheduler.backends.aws import deaths, platform
from lambda_admm.scheduler.backends.aws.account import Account
from lambda_admm.scheduler.backends.aws.launchers import GatewayLauncher
from lambda_admm.scheduler.backends.aws.mailbox import MailTransport
from lambda_admm.scheduler.fleet import Fleet, exchange, roster, supervisor
from lambda_admm.scheduler.fleet.platform import OUT_OF_TIME, Arrival, Launcher, Platform, Transport
from lambda_admm.scheduler.settings.aws import AwsSettings
from lambda_admm.scheduler.settings.fleet import FleetSettings
from support.aws import scripted_server, stack_with
from support.fleets import Log, blanks, wait_for

ADDRESS = ZmqAddress("tcp://127.0.0.1:1", "k" * 40, "p" * 40, "s" * 40)
KILLED = "RequestId: 1 Error: Runtime exited with error: signal: killed"


def record(event, condition, kind=None, message=None):
    """As Lambda's guide lays one out."""
    fields = {"version": "1.0", "requestContext": {"condition": condition}, "requestPayload": event}
    response = {"responsePayload": {"errorType": kind, "errorMessage": message}} if kind else {}
    return json.dumps(fields | response)


def test_lambdas_records_reach_the_run_that_they_belong_to(s3, monkeypatch):
    monkeypatch.setattr(deaths, "_PAUSE", 0.05)
    monkeypatch.setattr(deaths, "_LONG_POLL", 0)
    sqs, posted, exits = Account(AwsSettings()).client("sqs"), [], {}
    queue = sqs.create_queue(QueueName=uuid.uuid4().hex)["QueueUrl"]
    fates = [
        (("RetriesExhausted", "Runtime.OutOfMemory", KILLED), "ran out of memory"),
        (("RetriesExhausted", "Runtime.ExitError", KILLED), "Memory=3008"),
        (("RetriesExhausted", "Sandbox.Timedout", "Task timed out after 900.00 seconds"), OUT_OF_TIME),
        (("RetriesExhausted", "Runtime.ImportModuleError", "No module named 'x'"), "No module named 'x'"),
        (("EventAgeExceeded",), "quota"),
    ]

    def gateway(path, headers, body):
        posted.extend(batch := json.loads(body)["events"])
        return 200, {"failures": [None] * len(batch)}

    with scripted_server(gateway) as url:
        stack = stack_with(spawn_url=f"{url}/live/workers", failure_queue=queue)
        with closing(GatewayLauncher(stack, Counter())) as launcher:
            launcher.launch(
                [SpawnEvent(n, n, source, ADDRESS, 1.0, 30.0) for n, source in enumerate(blanks(5))]
            )
            wait_for(lambda: len(posted) == 5)
            others = ["not a record", record(posted[0] | {"run": "another"}, "EventAgeExceeded")]
            for body in others + [
                record(event, *fate) for event, (fate, _) in zip(posted, fates, strict=True)
            ]:
                sqs.send_message(QueueUrl=queue, MessageBody=body)
            wait_for(lambda: exits.update(launcher.exits()) or len(exits) == 5)
            assert all(words in exits[worker] for worker, (_, words) in enumerate(fates))

            def left():
                found = sqs.receive_message(QueueUrl=queue, MaxNumberOfMessages=10, VisibilityTimeout=0)
                return {message["Body"] for message in found.get("Messages", ())}

            wait_for(lambda: left() == set(others))


class Simulated(Launcher, Transport):
    """Lambda on a simulated clock. Shard 0's workers die silently after `lasting` seconds of loading."""

    heartbeat = MailTransport.heartbeat

    def __init__(self, lasting):
        self.now, self.lasting, self.started, self._beats = 0.0, lasting, {}, {}

    def launch(self, events):
        self.started.update({event.worker: (event.shard, self.now) for event in events})
        self._beats.update({event.worker: self.now + 1 for event in events})

    def receive(self, timeout):
        self.now += 0.25
        due = [worker for worker, moment in self._beats.items() if moment <= self.now]
        for worker in due:
            self._beats[worker] += self.heartbeat
            if self.started[worker][0] == 0 and self._beats[worker] > self.started[worker][1] + self.lasting:
                del self._beats[worker]
        joined = Joined(0, False, "native", 0.0, 1, None, 0)
        doomed = {worker for worker in due if self.started[worker][0] == 0 and self.lasting < 1e9}
        return [Arrival(n, codec.encode(Alive(True) if n in doomed else joined)) for n in due]

    def admit(self, worker):
        return ADDRESS

    def exits(self):
        return []

    def send(self, *_):
        pass

    dismiss = close = send


@pytest.fixture
def simulate(monkeypatch):
    def start(lasting):
        cloud = Simulated(lasting)
        for module in (roster, supervisor, exchange):
            monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: cloud.now))
        return cloud

    return start


@pytest.mark.parametrize("concurrency", [None, 2])
@pytest.mark.parametrize("lasting", [1, 5, 12])
def test_a_run_that_hears_nothing_of_the_deaths_ends_within_two_minutes(simulate, lasting, concurrency):
    cloud = simulate(lasting)
    limits = {"start_seconds": platform.START_SECONDS, "recovery_seconds": platform.RECOVERY_SECONDS}
    lambda_ = Platform(
        launcher=cloud, transport=cloud, concurrency=concurrency, if_killed="Memory.", **limits
    )
    with pytest.raises(FleetError, match=r"Shard 0 lost \d workers.*no sign of life for 4\d s\. Memory\.$"):
        Fleet(blanks(2), FleetSettings(), Log(), lambda_)
    assert cloud.now - lasting < 120


def test_no_more_workers_are_asked_for_than_lambda_starts_in_ten_seconds(simulate):
    cloud = simulate(1e9)
    lambda_ = Platform(launcher=cloud, transport=cloud, start_rate=platform.START_RATE)
    with Fleet(blanks(2100), FleetSettings(), Log(), lambda_) as fleet:
        assert fleet.usage().spawns == 2100
    moments = sorted(moment for _, moment in cloud.started.values())
    assert all(later - earlier >= 10 for earlier, later in zip(moments, moments[1000:], strict=False))
    assert moments[-1] < 21
