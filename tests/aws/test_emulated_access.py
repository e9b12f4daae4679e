"""Who may start workers, and what workers may read. The emulator checks signatures and policies."""

import json
import urllib.error
import urllib.request
import uuid
from collections import Counter

import pytest

import lambda_admm
from lambda_admm.core.aws.release import release
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.backends.aws.launchers import GatewayLauncher
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.settings.aws import AwsSettings
from support.emulator import administrator, on_aws

pytestmark = pytest.mark.emulator

ROWS = b"1 1:2\n0 1:-1\n1 1:1 2:1\n0 2:1\n"


@pytest.fixture
def stack():
    return Stack.find(AwsSettings())


def test_an_unsigned_post_is_refused(stack):
    body = json.dumps({"release": release(), "events": []}).encode()
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.urlopen(stack.spawn_url, body, timeout=60)


def test_a_wrong_secret_is_refused(stack, monkeypatch):
    GatewayLauncher(stack, Counter()).close()
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(InputError, match=r"403 InvalidSignatureException.*aws configure"):
        GatewayLauncher(stack, Counter())
    with pytest.raises(InputError, match="rejected your credentials"):
        Stack.find(AwsSettings())


def test_a_user_without_the_policy_is_refused(stack, monkeypatch):
    iam, user = administrator("iam"), f"visitor-{uuid.uuid4().hex[:8]}"
    iam.create_user(UserName=user)
    key = iam.create_access_key(UserName=user)["AccessKey"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", key["SecretAccessKey"])
    with pytest.raises(InputError, match="SchedulerPolicyArn"):
        GatewayLauncher(stack, Counter())
    with pytest.raises(InputError, match="SchedulerPolicyArn"):
        Stack.find(AwsSettings())


def test_another_bucket_is_refused_beforehand(lake):
    administrator("s3").put_object(Bucket=lake, Key="granted/rows.svm", Body=ROWS)
    with pytest.raises(InputError, match=r"may not read.*DataArns=arn:aws:s3:::lake/granted/rows\.svm"):
        lambda_admm.fit(f"s3://{lake}/granted/rows.svm", workers=1, **on_aws())


def test_the_workers_role_reads_only_what_was_granted(lake, small_stack, monkeypatch):
    for folder in ("granted", "private"):
        administrator("s3").put_object(Bucket=lake, Key=f"{folder}/rows.svm", Body=ROWS)
    granted = lambda_admm.fit(f"s3://{lake}/granted/rows.svm", workers=1, **on_aws(stack="small"))
    assert granted.status == "converged"

    monkeypatch.setattr(Stack, "check_readable", lambda stack, blobs: None)  # Leave it to the role.
    for stack, folder in [("small", "private"), ("lambda-admm", "granted")]:
        with pytest.raises(InputError, match=r"The workers may not read.*403 AccessDenied"):
            lambda_admm.fit(f"s3://{lake}/{folder}/rows.svm", workers=1, **on_aws(stack=stack))
