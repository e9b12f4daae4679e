"""Both spawn routes and the launcher function, against a local server that throttles and fails."""

import json
import re
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager

import pytest

from lambda_admm.core.aws import client
from lambda_admm.core.aws.backoff import pauses
from lambda_admm.core.aws.release import release
from lambda_admm.core.data.sources.parts import PartsSource
from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.core.wire.zmq_link import ZmqAddress
from lambda_admm.lambda_worker import launcher as function
from lambda_admm.scheduler.backends.aws.launchers import BATCH, DirectLauncher, GatewayLauncher
from support.aws import scripted_server, stack_with

SECRET = "s" * 40


def events(count):
    address = ZmqAddress("tcp://127.0.0.1:1", "k" * 40, "p" * 40, SECRET)
    return [SpawnEvent(worker, worker, PartsSource(()), address, 1.0, 30.0) for worker in range(count)]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Cloud:
    """A gateway with the real launcher function behind it, and a Lambda that notes whom it starts.

    `gateway` and `invoke` may give a status in place of the service's own answer.
    """

    def __init__(self, gateway=lambda events: None, invoke=lambda worker: None):
        self.gateway, self.invoke = gateway, invoke
        self.started = []

    def __call__(self, path, headers, body):
        assert headers["authorization"].startswith("AWS4-HMAC-SHA256 Credential=test/")
        if path == "/live/workers":
            if status := self.gateway(json.loads(body)["events"]):
                return status, {"message": "no"}
            answer = function.handler({"body": body.decode()}, None)
            return answer["statusCode"], json.loads(answer["body"])
        if path == "/2015-03-31/functions/launcher/invocations":
            return 200, function.handler(json.loads(body), None)
        assert (path, headers["x-amz-invocation-type"]) == (
            "/2015-03-31/functions/worker/invocations",
            "Event",
        )
        worker = SpawnEvent.from_json(json.loads(body)).worker
        if status := self.invoke(worker):
            return status, {"message": "no"}
        self.started.append(worker)
        return 202, None


@pytest.fixture
def launcher_on(monkeypatch):
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("WORKER_FUNCTION", "worker")
    monkeypatch.setattr(client, "pauses", lambda patience: (pause / 100 for pause in pauses(patience)))

    @contextmanager
    def open_launcher(route, cloud):
        with scripted_server(cloud) as url:
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            with closing(route(stack_with(spawn_url=f"{url}/live/workers"), Counter())) as launcher:
                yield launcher

    return open_launcher


both_routes = pytest.mark.parametrize("route", [GatewayLauncher, DirectLauncher])


def test_pauses_grow_and_end():
    waits = list(pauses(20))
    assert waits[0] == 0
    assert waits[1] <= 0.1 < 2 <= max(waits) <= 4
    assert sum(waits) == pytest.approx(20)


def test_a_thousand_workers_do_not_queue_behind_one_another(launcher_on):
    together, posted = threading.Barrier(1000 // BATCH), []

    def gateway(path, headers, body):
        if batch := json.loads(body)["events"]:
            together.wait(60)  # No batch is answered until all have come.
            posted.extend(event["spawn"]["worker"] for event in batch)
        return 200, {"failures": [None] * len(batch)}

    with launcher_on(GatewayLauncher, gateway) as launcher:
        launcher.launch(events(1000))
        eventually(lambda: len(posted) >= 1000)
    assert sorted(posted) == list(range(1000))


@both_routes
def test_throttling_is_waited_out(launcher_on, route):
    refusals = {worker: [429, 503][: worker % 3] for worker in range(30)}
    gateway_refusals = [429, 502, 500, 429]
    cloud = Cloud(
        gateway=lambda batch: batch and gateway_refusals and gateway_refusals.pop(),
        invoke=lambda worker: refusals[worker] and refusals[worker].pop(),
    )
    with launcher_on(route, cloud) as launcher:
        launcher.launch(events(30))
        eventually(lambda: len(cloud.started) >= 30)
        assert launcher.exits() == []
    assert sorted(cloud.started) == list(range(30))


@both_routes
def test_each_workers_failure_is_reported(launcher_on, route):
    cloud, exits = Cloud(invoke=lambda worker: worker in (1, 27) and 413), []
    with launcher_on(route, cloud) as launcher:
        launcher.launch(events(30))
        eventually(lambda: exits.extend(launcher.exits()) or len(exits) + len(cloud.started) == 30)
    assert sorted(failure.worker for failure in exits) == [1, 27]
    assert all("413" in failure.reason and SECRET not in failure.reason for failure in exits)


def test_endless_throttling_fails_the_batch(launcher_on):
    exits = []
    with launcher_on(GatewayLauncher, Cloud(gateway=lambda batch: batch and 429)) as launcher:
        launcher.launch(events(2))
        eventually(lambda: exits.extend(launcher.exits()) or exits)
    assert [(failure.worker, "429" in failure.reason) for failure in exits] == [(0, True), (1, True)]


@pytest.mark.parametrize(
    ("status", "error", "words"),
    [(403, InputError, "refused.*aws configure"), (500, FleetError, "--spawn direct")],
)
def test_a_gateway_that_does_not_work_is_found_out_first(launcher_on, status, error, words):
    with pytest.raises(error, match=words), launcher_on(GatewayLauncher, Cloud(gateway=lambda batch: status)):
        pass


@both_routes
def test_another_release_says_redeploy(launcher_on, route, monkeypatch):
    monkeypatch.setattr(function, "release", lambda: "0.0.1")
    words = rf"0\.0\.1, and the scheduler {re.escape(release())}\. Please redeploy: lambda-admm deploy"
    with pytest.raises(InputError, match=words), launcher_on(route, Cloud()):
        pass


def test_a_build_for_another_architecture_says_redeploy(launcher_on, tmp_path, monkeypatch):
    (tmp_path / "build.json").write_text('{"architecture": "x86_64"}')
    monkeypatch.setattr(function, "_BUILD", tmp_path / "build.json")
    monkeypatch.setattr(function.platform, "machine", lambda: "aarch64")
    with pytest.raises(InputError, match="runs on arm64, but was built for x86_64"):  # noqa: SIM117
        with launcher_on(GatewayLauncher, Cloud()):
            pass


@pytest.mark.parametrize(
    "body",
    [
        None,
        "",
        "[]",
        "{}",
        '{"release": 1, "events": 2}',
        json.dumps({"release": release(), "events": [0] * 26}),
    ],
)
def test_the_launcher_refuses_malformed_requests(body):
    assert function.handler({"body": body}, None)["statusCode"] == 400
