"""The whole way with no checkout. `small_stack` installs the wheel in an empty folder, and deploys from it.

These come last, since they end by destroying that stack.
"""

import json
import shlex

import pytest

import lambda_admm
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.settings.aws import AwsSettings
from support.data import ROOT
from support.emulator import administrator, flags, on_aws

pytestmark = pytest.mark.emulator

DATA = "synthetic:n=2000,d=40,density=0.2"


def test_a_printed_remedy_updates_the_stack_that_sam_made_and_keeps_its_bundle(installed):
    refusal = installed("fit", DATA, "--backend=aws", "--memory=512", status=2).stderr
    kept = installed(*shlex.split(refusal.partition("run: lambda-admm ")[2])).stderr
    assert (
        f"Keeping the bundle: {', '.join(sorted(path.name for path in ROOT.glob('examples/*.py')))}" in kept
    )
    assert Stack.find(AwsSettings()).memory_mb == 512


def test_fit_and_destroy(installed, small_stack):
    command = ["fit", DATA, "--workers=2", "--json", *flags(on_aws(transport="s3", stack="small"))]
    result = json.loads(installed(*command).stdout)
    assert (result["status"], result["kernel"]) == ("converged", "native")
    assert result["objective"] == pytest.approx(lambda_admm.fit(DATA).objective, rel=1e-6)

    def buckets():
        return {bucket["Name"] for bucket in administrator("s3").list_buckets()["Buckets"]}

    upload, before = {"Bucket": small_stack["BucketName"], "Key": "data/mine"}, buckets()
    administrator("s3").put_object(Body=b"rows", **upload)
    assert "1 uploaded object" in installed("destroy", "--stack=small", answer="n\n", status=2).stderr
    assert administrator("s3").get_object(**upload)["Body"].read() == b"rows"

    installed("destroy", "--stack=small", answer="y\n")
    assert len(before - buckets()) == 2  # the stack's, and that of its code
    assert "no stack small" in installed("destroy", "--stack=small", status=2).stderr
