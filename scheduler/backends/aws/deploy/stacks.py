"""Creating, updating and deleting a stack. CloudFormation expands the SAM template by itself."""

import importlib.util
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.scheduler.backends.aws.account import (
    Account,
    code_of,
    exceptions,
    explained,
)
from lambda_admm.scheduler.backends.aws.deploy.archive import pack, unpack_bundle
from lambda_admm.scheduler.backends.aws.deploy.build import FUNCTIONS, MACHINES, build
from lambda_admm.scheduler.backends.aws.deploy.code import CodeBucket
from lambda_admm.scheduler.backends.aws.deploy.interpreter import TEMPLATE
from lambda_admm.scheduler.backends.aws.stack import (
    LARGEST_MEMORY_MB,
    NEW_ACCOUNT_MEMORY_MB,
    OUTPUTS,
    describe,
    outputs_of,
)
from lambda_admm.scheduler.settings.aws import INSTALL_EXTRA, AwsSettings

Say = Callable[[str], None]
Description = dict[str, Any]

PATIENCE = 3600.0  # Releasing a VPC's network interfaces alone can take most of this.
_NEVER_CREATED = ("ROLLBACK_COMPLETE", "ROLLBACK_FAILED", "REVIEW_IN_PROGRESS")  # can only be deleted
_ADMINISTRATOR = "This needs credentials that may create and delete stacks, buckets, functions and IAM roles."


def deploy(
    settings: AwsSettings, changes: Mapping[str, str], bundle: Sequence[Path] | None, say: Say
) -> None:
    """Create the stack or update it. Other parameters stay as deployed, as does a `bundle` of None."""
    template, name = TEMPLATE.read_text(), settings.stack
    declared = re.findall(r"^  (\w+):$", template.split("\nParameters:")[1].split("\n\n")[0], re.MULTILINE)
    _check(name, changes, declared)
    account = Account(settings)
    with explained(f"deploy stack {name}", _ADMINISTRATOR), tempfile.TemporaryDirectory() as scratch:
        stack = _find(account, name, say)
        if stack and stack["StackStatus"] in _NEVER_CREATED:
            say(f"Removing what an unfinished attempt left of stack {name}.")
            _delete(account, stack)
            stack = None
        before = {p["ParameterKey"]: p["ParameterValue"] for p in (stack or {}).get("Parameters", ())}
        values = {key: value for key, value in before.items() if key in declared} | dict(changes)
        if bundle is None:
            bundle = _deployed_bundle(account, stack, Path(scratch), say) if stack else ()

        say("Building the functions.")
        code = CodeBucket(account, name)
        for function in FUNCTIONS:
            artifact, archive = Path(scratch, function), Path(scratch, f"{function.lower()}.zip")
            build(function, artifact, values.get("Architecture", "x86_64"), bundle, say)
            pack(artifact, archive)
            place = rf"(?s)(\n  {function}:\n.*?CodeUri: )\S+"
            template = re.sub(place, rf"\g<1>{code.store(archive, say)}", template, count=1)
        say(f"{'Updating' if stack else 'Creating'} stack {name} in {account.region}.")
        _apply(account, name, template, values, update=stack is not None)


def destroy(settings: AwsSettings, confirm: Callable[[str], bool], say: Say) -> None:
    """Remove all that `deploy` made. If there are uploads, nothing is deleted unless `confirm` agrees."""
    account, name = Account(settings), settings.stack
    with explained(f"destroy stack {name}", _ADMINISTRATOR):
        stack, code = _find(account, name, say), CodeBucket(account, name)
        has_code = code.exists()
        if stack is None and not has_code:
            raise InputError(f"There is no stack {name} in {account.region}. Check --stack and --region.")
        if stack and (bucket := _bucket_of(account, stack)):
            objects = (entry for page in _pages(account, bucket) for entry in page)
            sizes = [entry["Size"] for entry in objects if not entry["Key"].startswith("scratch/")]
            held = f"{len(sizes):,} uploaded object{'s' * (len(sizes) > 1)} ({sum(sizes) / 1e6:,.1f} MB)"
            if sizes and not confirm(f"s3://{bucket} holds {held}. Delete that too, for good?"):
                raise InputError("Nothing was deleted. Copy what you need from the bucket, or give --yes.")
            _empty(account, bucket)
        if stack:
            say(f"Deleting stack {name} in {account.region}.")
            _delete(account, stack)
        if has_code:
            _empty(account, code.name)
            account.client("s3", account.region).delete_bucket(Bucket=code.name)


def _check(name: str, changes: Mapping[str, str], declared: Sequence[str]) -> None:
    """Refuse at once what would otherwise fail only after the build and the upload."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9-]{0,127}", name):
        raise InputError(f"--stack must be a letter, then letters, digits and hyphens, not {name!r}.")
    if unknown := [key for key in changes if key not in declared]:
        raise InputError(f"The stack has no parameter {unknown[0]}. It has {', '.join(declared)}.")
    if changes.get("Architecture", "x86_64") not in MACHINES:
        raise InputError(f"Architecture must be {' or '.join(MACHINES)}, not {changes['Architecture']!r}.")
    if (
        not (memory := changes.get("Memory", "128")).isdecimal()
        or not 128 <= int(memory) <= LARGEST_MEMORY_MB
    ):
        raise InputError(f"Memory must be from 128 to {LARGEST_MEMORY_MB} (MB), not {memory!r}.")
    if not all(map(importlib.util.find_spec, ("uv", "ziglang"))):
        raise InputError(f"The build needs uv and zig, from the aws extra. Run: {INSTALL_EXTRA}")


def _find(account: Account, name: str, say: Say) -> Description | None:
    """The stack, once it is at rest. Any other project's is refused, since it would be overwritten."""
    stack = describe(account, name)
    if stack is None or stack["StackStatus"] == "REVIEW_IN_PROGRESS":  # which has nothing in it yet
        return stack
    # One whose template could not even be expanded may have no description, and holds nothing.
    unnamed = "lambda-admm" if stack["StackStatus"] == "ROLLBACK_COMPLETE" else ""
    if not (
        outputs_of(stack).keys() >= set(OUTPUTS)
        or (stack.get("Description") or unnamed).startswith("lambda-admm")
    ):
        raise InputError(f"Stack {name} is not lambda-admm's, and was left alone. Give --stack another name.")
    if stack["StackStatus"].endswith("IN_PROGRESS"):
        say(f"Waiting for stack {name}, which is {stack['StackStatus']}.")
        return _settled(account, stack["StackId"])
    return stack


def _deployed_bundle(account: Account, stack: Description, scratch: Path, say: Say) -> list[Path]:
    from lambda_admm.core.aws.session import NETWORK_ERRORS, send

    if (worker := outputs_of(stack).get("WorkerFunction")) is None:
        return []
    url = account.client("lambda").get_function(FunctionName=worker)["Code"]["Location"]
    try:
        with (
            send("GET", url, {}, None, profile=account.profile, timeout=60) as response,
            (scratch / "deployed.zip").open("wb") as file,
        ):
            shutil.copyfileobj(response, file)
        failure = None if response.status == 200 else f"status {response.status}"
    except NETWORK_ERRORS as error:
        failure = type(error).__name__  # Its text quotes the URL, which is signed.
    if failure:
        raise FleetError(
            f"Could not download the deployed worker, to keep its bundle ({failure}). "
            "Try again, or give --bundle or --no-bundle."
        )
    if bundle := unpack_bundle(scratch / "deployed.zip", scratch / "bundle"):
        say(f"Keeping the bundle: {', '.join(path.name for path in bundle)}.")
    return bundle


def _apply(account: Account, name: str, template: str, values: Mapping[str, str], update: bool) -> None:
    service = account.client("cloudformation")
    try:
        identity = (service.update_stack if update else service.create_stack)(
            StackName=name,
            TemplateBody=template,
            Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in values.items()],
            Capabilities=["CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND"],  # the second, for the SAM transform
        )["StackId"]
    except exceptions.ClientError as error:
        if code_of(error) != "ValidationError":
            raise
        if "No updates are to be performed" in (reason := error.response["Error"]["Message"]):
            return
        raise InputError(f"CloudFormation refused stack {name}: {reason}") from None
    stack = _settled(account, identity)
    if stack is None or stack["StackStatus"] not in ("CREATE_COMPLETE", "UPDATE_COMPLETE"):
        cause = _first_failure(account, identity)
        if "MemorySize" in cause:
            cause += f"\nNew accounts stop at Memory={NEW_ACCOUNT_MEMORY_MB}, until AWS raises their quota."
        raise FleetError(f"Stack {name} could not be deployed. {cause}")


def _delete(account: Account, stack: Description) -> None:
    account.client("cloudformation").delete_stack(StackName=stack["StackId"])
    if _settled(account, stack["StackId"]):
        raise FleetError(
            f"Stack {stack['StackName']} could not be deleted. {_first_failure(account, stack['StackId'])}\n"
            "If a run was still writing to its bucket, try again."
        )


def _settled(account: Account, identity: str) -> Description | None:
    """The stack once CloudFormation has finished with it, or None if it is gone."""
    began = time.monotonic()
    while (stack := describe(account, identity)) and stack["StackStatus"].endswith("IN_PROGRESS"):
        if (waited := time.monotonic() - began) > PATIENCE:
            raise FleetError(
                f"Stack {stack['StackName']} is still {stack['StackStatus']} after {waited:,.0f} s. "
                "CloudFormation goes on by itself; run this command again later."
            )
        time.sleep(min(0.2 + waited / 5, 5.0))
    return None if stack is None or stack["StackStatus"] == "DELETE_COMPLETE" else stack


def _first_failure(account: Account, identity: str) -> str:
    """Of the latest operation. The failures after it are mostly its consequences."""
    cause = "The CloudFormation console lists its events."
    for event in account.client("cloudformation").describe_stack_events(StackName=identity)["StackEvents"]:
        reason = event.get("ResourceStatusReason", "")
        if reason == "User Initiated":
            break
        if re.search("FAILED|ROLLBACK_IN_PROGRESS", event["ResourceStatus"]) and reason:
            cause = cause if "cancelled" in reason else f"{event['LogicalResourceId']}: {reason}"
    return cause


def _bucket_of(account: Account, stack: Description) -> str | None:
    """From the resources, since a stack that failed has no outputs."""
    found = account.client("cloudformation").describe_stack_resources(StackName=stack["StackId"])
    for resource in found["StackResources"]:
        if resource["LogicalResourceId"] == "Bucket" and resource["ResourceStatus"] != "DELETE_COMPLETE":
            return resource.get("PhysicalResourceId")
    return None


def _pages(account: Account, bucket: str) -> Iterator[list[dict[str, Any]]]:
    listing = account.client("s3", account.region).get_paginator("list_objects_v2")
    try:
        yield from (page["Contents"] for page in listing.paginate(Bucket=bucket) if page.get("Contents"))
    except exceptions.ClientError as error:
        if code_of(error) != "NoSuchBucket":
            raise


def _empty(account: Account, bucket: str) -> None:
    for page in _pages(account, bucket):
        objects = {"Objects": [{"Key": entry["Key"]} for entry in page], "Quiet": True}
        account.client("s3", account.region).delete_objects(Bucket=bucket, Delete=objects)
