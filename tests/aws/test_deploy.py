"""`deploy` and `destroy` where the emulator cannot go: failures, strangers' stacks, and bad arguments."""

import json
import os
import zipfile

import pytest
from botocore.stub import Stubber
from click.testing import CliRunner

from lambda_admm.cli import cli
from lambda_admm.core.errors import FleetError
from lambda_admm.scheduler.backends.aws.account import Account
from lambda_admm.scheduler.backends.aws.deploy import stacks
from lambda_admm.scheduler.backends.aws.deploy.archive import pack, unpack_bundle
from lambda_admm.scheduler.settings.aws import AwsSettings


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["512"], "NAME=VALUE"),
        (
            ["memory=512"],
            "no parameter memory. It has Memory, Timeout, Architecture, DataArns, DataKeyArn, Sub",
        ),
        (["Memory=2GB"], "from 128 to 10240"),
        (["Architecture=arm"], "x86_64 or arm64"),
        (["--stack=my_stack"], "hyphens"),
        (["--bundle=missing.py"], "missing.py"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(arguments, words):
    outcome = CliRunner().invoke(cli, ["deploy", *arguments])
    assert (outcome.exit_code, words in outcome.stderr) == (2, True), outcome.stderr


@pytest.mark.parametrize("command", ["deploy", "destroy"])
def test_another_projects_stack_is_left_alone(s3, command):
    template = {"Description": "Payroll", "Resources": {"Bucket": {"Type": "AWS::S3::Bucket"}}}
    service, name = Account(AwsSettings()).client("cloudformation"), f"payroll-{command}"
    service.create_stack(StackName=name, TemplateBody=json.dumps(template))
    outcome = CliRunner().invoke(cli, [command, "--stack", name])
    assert (outcome.exit_code, "not lambda-admm's" in outcome.stderr) == (2, True)
    assert service.describe_stacks(StackName=name)["Stacks"][0]["StackStatus"] == "CREATE_COMPLETE"


def test_a_failed_deployment_names_its_first_cause():
    account, stack = Account(AwsSettings()), {"StackName": "s", "StackId": "id"}
    history = [  # newest first
        ("s", "UPDATE_ROLLBACK_IN_PROGRESS", "The following resource(s) failed to update: [Worker]."),
        ("Launcher", "UPDATE_FAILED", "Resource update cancelled"),
        ("Worker", "UPDATE_FAILED", "'MemorySize' value failed to satisfy constraint"),
        ("s", "UPDATE_IN_PROGRESS", "User Initiated"),
        ("Api", "UPDATE_FAILED", "An earlier deployment's trouble"),
    ]
    keys = ("LogicalResourceId", "ResourceStatus", "ResourceStatusReason")
    events = [
        dict(zip(keys, event, strict=True), EventId="e", Timestamp="2026", **stack) for event in history
    ]
    with Stubber(account.client("cloudformation")) as answers:
        answers.add_response("update_stack", {"StackId": "id"})
        for status in ("UPDATE_IN_PROGRESS", "UPDATE_ROLLBACK_COMPLETE"):
            answers.add_response(
                "describe_stacks", {"Stacks": [dict(stack, StackStatus=status, CreationTime="2026")]}
            )
        answers.add_response("describe_stack_events", {"StackEvents": events})
        with pytest.raises(FleetError, match=r"(?s)Worker: 'MemorySize'.*New accounts stop at Memory=3008"):
            stacks._apply(account, "s", "template", {"Memory": "4096"}, update=True)


def test_a_bundle_comes_back_out_of_the_workers_zip(tmp_path):
    files = {
        "lambda_admm/build.json": "{}",
        "numpy/a.py": "",
        "numpy.libs/blas.so": "",
        "numpy-2.0.dist-info/RECORD": "numpy/a.py,,\nnumpy.libs/blas.so,,\nnumpy-2.0.dist-info/RECORD,,",
        "six.py": "",
        "six-1.17.0.dist-info/RECORD": "six.py,,\nsix-1.17.0.dist-info/RECORD,,",
        "__pycache__/mynet.cpython-312.pyc": "",
        "mynet.py": "def loss(): ...",
        "mine/weights.txt": "1 2",
    }
    for name, text in files.items():
        (path := tmp_path / "artifact" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o600)
    pack(tmp_path / "artifact", archive := tmp_path / "worker.zip")
    bundle = unpack_bundle(archive, tmp_path / "bundle")
    assert [path.name for path in bundle] == ["mine", "mynet.py", "requirements.txt"]
    assert [path.read_text() for path in bundle[1:]] == [files["mynet.py"], "six==1.17.0\n"]
    with zipfile.ZipFile(archive) as packed:
        assert all(entry.external_attr >> 16 & 0o004 for entry in packed.infolist())

    os.utime(tmp_path / "artifact/mynet.py", (1e9, 1e9))
    pack(tmp_path / "artifact", tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == archive.read_bytes()
