"""Fleets on the emulated stack: what they must do on every platform, and how they fail on this one."""

import json
import os
import signal
import socket
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

import lambda_admm
from lambda_admm.core.errors import FleetError, LambdaAdmmError
from lambda_admm.core.tasks.probe import Echo
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.scheduler.backends.aws import platform
from support.conformance import Conformance
from support.emulator import ROUTES, administrator, lambda_fleet, on_aws
from support.fleets import Log, blanks

pytestmark = pytest.mark.emulator

both_transports = pytest.mark.parametrize("transport", ["zmq", "s3"])


class TestLambda(Conformance):
    @pytest.fixture(params=ROUTES, ids="-".join)
    def open_on_platform(self, request):
        return lambda sources, emit: lambda_fleet(sources, emit, **on_aws(*request.param))


@pytest.fixture
def spawned(monkeypatch):
    """Every spawn event that is sent."""
    events, to_json = [], SpawnEvent.to_json
    monkeypatch.setattr(SpawnEvent, "to_json", lambda event: events.append(to_json(event)) or events[-1])
    return events


@both_transports
def test_duplicate_and_late_events_leave_at_once(spawned, outputs, transport):
    def run_again():
        # A worker that waited to be orphaned would outlast this call's timeout of 60 s.
        answer = administrator("lambda").invoke(
            FunctionName=outputs["WorkerFunction"], Payload=json.dumps(spawned[0])
        )
        return json.load(answer["Payload"])

    with lambda_fleet(blanks(1), Log(), **on_aws(transport=transport, orphan_seconds=600)) as fleet:
        assert "left" in run_again()
        assert fleet.gather(Echo(np.ones(1)))[0].payload == 1
        assert fleet.replaced == 0
    assert "left" in run_again()


@both_transports
def test_a_worker_of_another_protocol_says_redeploy(monkeypatch, transport):
    to_json = SpawnEvent.to_json
    monkeypatch.setattr(SpawnEvent, "to_json", lambda event: to_json(event) | {"protocol": 999})
    with pytest.raises(LambdaAdmmError, match="redeploy"):  # noqa: SIM117
        with lambda_fleet(blanks(1), Log(), **on_aws(transport=transport)):
            pass


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(platform, "START_SECONDS", 1.5)
    with closing(socket.socket()) as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        settings = on_aws(advertise=address, bind="127.0.0.1", orphan_seconds=2)
        with pytest.raises(FleetError, match=rf"No worker reported within.*{address}.*--transport s3"):
            lambda_admm.fit("synthetic:n=100,d=10", workers=1, **settings)


def test_a_worker_that_never_joins(monkeypatch, small_stack):
    monkeypatch.setattr(platform, "START_SECONDS", 1.5)
    service, function = administrator("lambda"), {"FunctionName": small_stack["WorkerFunction"]}
    handler = service.get_function_configuration(**function)["Handler"]
    service.update_function_configuration(Handler="missing.handler", **function)
    try:
        with pytest.raises(
            FleetError, match=r"(No worker reported|failed on Lambda).*aws logs tail \S+/small-"
        ):
            lambda_admm.fit("synthetic:n=100,d=10", workers=1, **on_aws(transport="s3", stack="small"))
    finally:
        service.update_function_configuration(Handler=handler, **function)


@pytest.mark.skipif("LAMBDA_ADMM_ADVERTISE" in os.environ, reason="its workers are in containers")
def test_lambda_reports_a_worker_that_was_killed():
    log = Log()
    with lambda_fleet(blanks(1), log, **on_aws(transport="s3")) as fleet:
        os.kill(log.pids()[0], signal.SIGKILL)
        assert fleet.gather(Echo(np.ones(1)))[0].payload == 1
    assert "failed on Lambda" in log.reasons()[0]


def test_a_run_outlasts_five_lifetimes(small_stack):
    problem = {"data": "synthetic:n=2000,d=40,density=0.2", "method": "admm-textbook", "workers": 2}
    local, joined = lambda_admm.fit(**problem), Counter()

    def dawdle(event):
        if event["event"] == "worker_joined":
            joined[event["shard"]] += 1
        elif event["event"] == "round":
            time.sleep(32 / local.rounds)

    result = lambda_admm.fit(**problem, watch=dawdle, **on_aws(stack="small"))
    assert result.status == "converged"
    assert result.objective == pytest.approx(local.objective, rel=1e-5)
    assert result.seconds > 5 * 6
    assert min(joined[0], joined[1]) > 5
