"""A stack that has been idle, against a Lambda that goes through the states in AWS's guide."""

import pytest

from lambda_admm.core.errors import FleetError
from lambda_admm.scheduler.backends.aws import waking
from lambda_admm.scheduler.backends.aws.platform import connect
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.datasets.plain import BlankDataset
from lambda_admm.scheduler.settings import Settings
from support.aws import scripted_server, stack_with
from support.fleets import Log

pytestmark = pytest.mark.filterwarnings("ignore::lambda_admm.core.errors.Advice")


class IdleLambda:
    """An invocation fails, and makes an Inactive function Pending. Three looks later it is `ending`."""

    def __init__(self, refusal=(409, "CodeArtifactUserPendingException"), ending="Active", state="Inactive"):
        self.refusal, self.ending = refusal, ending
        self.states = {"worker": [state], "launcher": [state]}

    def __call__(self, path, headers, body):
        if not path.startswith("/2015-03-31/"):  # the gateway, and S3
            awake = self.states["launcher"] == ["Active"]
            return (200, {"failures": []}) if awake or "/live/" not in path else (400, None)
        *_, function, action = path.split("/")
        states = self.states[function]
        if action == "configuration":
            return 200, {"State": states.pop(0) if states[1:] else states[0], "StateReason": "No subnet."}
        assert states != ["Active"]
        if states == ["Inactive"]:
            states[:] = ["Pending"] * 3 + [self.ending]
        return self.refusal[0], {"message": "Wait."}, {"x-amzn-ErrorType": self.refusal[1]}


@pytest.fixture
def start_run(monkeypatch):
    monkeypatch.setattr(waking, "PAUSE", 0.01)

    def start(cloud):
        with scripted_server(cloud) as url:
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            monkeypatch.setattr(
                Stack, "find", lambda _: stack_with(spawn_url=f"{url}/live/workers", emulator=url)
            )
            settings = Settings.from_keywords(backend="aws", transport="zmq")
            with connect(BlankDataset(), settings, 1, log := Log()) as (platform, _):
                platform.launcher.close()
                platform.transport.close()
        return [note["text"] for note in log.named("note")]

    return start


@pytest.mark.parametrize(
    "refusal", [(409, "CodeArtifactUserPendingException"), (502, "ResourceNotReadyException")], ids=str
)
def test_an_idle_stack_is_woken_and_the_user_is_told(start_run, refusal):
    (note,) = start_run(cloud := IdleLambda(refusal))
    assert "Waking" in note
    assert cloud.states == {"worker": ["Active"], "launcher": ["Active"]}


def test_an_active_stack_is_neither_invoked_nor_mentioned(start_run):
    assert start_run(IdleLambda(state="Active")) == []


def test_a_function_that_cannot_wake_ends_the_wait(start_run, monkeypatch):
    with pytest.raises(FleetError, match=r"No subnet\..*lambda-admm deploy"):
        start_run(IdleLambda(ending="Failed"))
    monkeypatch.setattr(waking, "PATIENCE", 0.1)
    with pytest.raises(FleetError, match=r"has not woken.*lambda-admm deploy"):
        start_run(IdleLambda(ending="Pending"))
