"""One set of credentials for all of a run's clients: boto3's, aioboto3's and our own."""

import getpass
import json
import os
import re
from collections import Counter
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import botocore.credentials
import pytest

from lambda_admm.core.aws.client import Client
from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.core.wire.zmq_link import ZmqAddress
from lambda_admm.scheduler.backends.aws.account import Account
from lambda_admm.scheduler.backends.aws.launchers import DirectLauncher
from lambda_admm.scheduler.settings.aws import AwsSettings
from support.aws import scripted_server, stack_with
from support.fleets import blanks, wait_for

EVENT = SpawnEvent(0, 0, blanks(1)[0], ZmqAddress("tcp://127.0.0.1:1", "k", "p", "s"), 1.0, 30.0)
ASSUMED = b"""<AssumeRoleResponse><AssumeRoleResult><Credentials>
<AccessKeyId>ROLE</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>
<Expiration>2999-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    return tmp_path / "config"


@pytest.fixture
def sign_with_each(monkeypatch):
    """Opens a run as profile `work`. Yields what makes a call with each client, and gives the keys used."""
    keys = []

    def aws(path, headers, body):
        if b"Action=AssumeRole" in body:
            return 200, ASSUMED
        keys.append(re.search(r"Credential=(\w+)/", headers["authorization"])[1])
        return 200, {"body": json.dumps({"failures": []})}

    def call():
        if not run:
            Account(AwsSettings(profile="work"))  # as listing the data does
            run.append(account := Account(AwsSettings(profile="work")))
            run.append(stack.enter_context(closing(DirectLauncher(stack_with(account=account), Counter()))))
        account, launcher = run
        keys.clear()
        Client("s3", "us-east-1", url, "work").call("GET", "key")
        account.client("lambda").get_account_settings()
        launcher.launch([EVENT])
        wait_for(lambda: launcher.exits() or len(keys) == 3)
        return set(keys)

    with scripted_server(aws) as url, ExitStack() as stack:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        run = []
        yield call


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Puts an `aws` on the PATH that exports a key, or fails. Its calls are noted in the file `calls`."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(key, seconds=0):
        expiry = (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()
        keys = {"AccessKeyId": key, "SecretAccessKey": "s", "SessionToken": "t", "Expiration": expiry}
        act = f"echo '{json.dumps({'Version': 1, **keys})}'" if key else "echo Session expired. >&2; exit 1"
        (tmp_path / "aws").write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/calls\n{act}\n')
        (tmp_path / "aws").chmod(0o755)

    return install


def test_an_mfa_code_is_asked_for_once(config, sign_with_each, monkeypatch):
    config.write_text(
        "[profile ada]\naws_access_key_id = ADA\naws_secret_access_key = s\n"
        "[profile work]\nsource_profile = ada\nrole_arn = arn:aws:iam::123456789012:role/work\n"
        "mfa_serial = arn:aws:iam::123456789012:mfa/ada\n"
    )
    prompts, provider = [], botocore.credentials.AssumeRoleProvider.__init__
    defaults = [
        (lambda prompt: prompts.append(prompt) or "123456") if value is getpass.getpass else value
        for value in provider.__defaults__
    ]
    monkeypatch.setattr(provider, "__defaults__", tuple(defaults))
    assert sign_with_each() == {"ROLE"}
    assert len(prompts) == 1


def test_keys_that_are_replaced_during_a_run_are_picked_up(config, sign_with_each):
    for key in ("OLD", "RENEWED"):
        config.write_text(f"[profile work]\naws_access_key_id = {key}\naws_secret_access_key = s\n")
        assert sign_with_each() == {key}


@pytest.mark.parametrize(
    "work", ["", "[profile work]\nsource_profile = ada\nrole_arn = arn:aws:iam::1:role/r\n"]
)
def test_a_profile_of_aws_login_is_exported_once(config, cli, sign_with_each, tmp_path, work):
    config.write_text(
        f"{work}[profile {'ada' if work else 'work'}]\nlogin_session = arn:aws:iam::1:user/ada\n"
    )
    cli("LOGIN", seconds=14 * 60)
    assert sign_with_each() == {"LOGIN"}
    assert (
        tmp_path / "calls"
    ).read_text() == "configure export-credentials --profile work --format process\n"


@pytest.mark.parametrize("source", ["login_session = arn:aws:iam::1:user/ada", "credential_process = aws"])
def test_expiring_keys_are_renewed_and_a_failure_to_is_explained(config, cli, sign_with_each, source):
    config.write_text(f"[profile work]\n{source}\n")
    for key in ("FIRST", "SECOND"):
        cli(key, seconds=55)
        assert sign_with_each() == {key}
    cli(None)
    with pytest.raises(FleetError, match=r"Session expired\. Run `aws login`"):
        sign_with_each()
    with pytest.raises(InputError, match=r"Session expired\. Run `aws login`"):
        Account(AwsSettings(profile="work"))


def test_a_login_needs_the_aws_cli(config, tmp_path, monkeypatch):
    config.write_text("[profile work]\nlogin_session = arn:aws:iam::1:user/ada\n")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="`aws` must be on the PATH"):
        Account(AwsSettings(profile="work"))
