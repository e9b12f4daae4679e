"""The function behind API Gateway. It turns one POST into a batch of asynchronous worker invocations.

    request  {"release": "0.1.0+1a2b3c4d", "events": [spawn event, …]}
    answer   {"failures": [null, or why that worker could not be started, …]}
         or  {"redeploy": why no worker of this stack could serve the scheduler}

An empty batch only checks the deployment. Events hold the workers' keys, so nothing here logs them.
"""

import json
import os
import platform
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from lambda_admm.core.aws.client import AwsError, Client, endpoint_override
from lambda_admm.core.aws.release import release

MAX_BATCH = 25
_PATIENCE = 4.0  # the scheduler waits ten seconds for an answer, and retries for itself
_BUILD = Path(__file__).parents[1] / "build.json"  # written by the build


def handler(event: Any, context: object) -> dict[str, Any]:
    try:
        request = json.loads(event["body"])
        theirs, events = request["release"], request["events"]
    except (KeyError, TypeError, ValueError, RecursionError):
        theirs = events = None
    if not isinstance(events, list) or len(events) > MAX_BATCH:
        return _answer(400, message=f"Expected a release, and a list of at most {MAX_BATCH} spawn events.")
    if fault := _deployment_fault(theirs):
        return _answer(200, redeploy=fault)
    with ThreadPoolExecutor(MAX_BATCH) as pool:
        return _answer(200, failures=list(pool.map(_invoke, events)))


def _deployment_fault(theirs: object) -> str | None:
    """The workers come from the same build and run on the same architecture, so this speaks for them."""
    if theirs != release():
        return f"The stack runs lambda-admm {release()}, and the scheduler {theirs!s:.40}."
    running = "arm64" if platform.machine() in ("aarch64", "arm64") else "x86_64"
    built = json.loads(_BUILD.read_text())["architecture"] if _BUILD.exists() else running
    return None if built == running else f"The stack runs on {running}, but was built for {built}."


def _invoke(event: Any) -> str | None:
    region = os.environ["AWS_REGION"]
    url = endpoint_override("lambda") or f"https://lambda.{region}.{os.environ['URL_SUFFIX']}"
    path = f"2015-03-31/functions/{os.environ['WORKER_FUNCTION']}/invocations"
    try:
        client = Client("lambda", region, url.rstrip("/"), patience=_PATIENCE)
        client.call("POST", path, json.dumps(event).encode(), {"x-amz-invocation-type": "Event"})
    except AwsError as error:
        return str(error)
    return None


def _answer(status: int, **body: Any) -> dict[str, Any]:
    return {"statusCode": status, "headers": {"content-type": "application/json"}, "body": json.dumps(body)}
