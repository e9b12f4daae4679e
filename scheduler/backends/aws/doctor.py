"""Each thing that a run on AWS depends on, checked in turn."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lambda_admm.core.aws.release import release
from lambda_admm.core.errors import FleetError, LambdaAdmmError
from lambda_admm.core.tasks.probe import Echo
from lambda_admm.scheduler.backends.aws.account import Account, explained
from lambda_admm.scheduler.backends.aws.platform import LAUNCHERS, connect
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.backends.aws.waking import wake
from lambda_admm.scheduler.backends.router import ZmqTransport
from lambda_admm.scheduler.datasets.plain import BlankDataset
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.settings import Settings


class Finding(NamedTuple):
    check: str
    passed: bool | None  # None: not tried, because of an earlier failure
    text: str


def examine(settings: Settings, say: Callable[[str], None] = lambda text: None) -> Iterator[Finding]:
    """`say` is told why a check takes long."""
    checks = _Checks(settings, say)

    blocked = False
    for check in (checks.credentials, checks.stack, checks.version, checks.quota, checks.worker):
        if blocked:
            yield Finding(check.__name__, None, "Not tried.")
            continue
        try:
            yield Finding(check.__name__, True, check())
        except LambdaAdmmError as error:
            yield Finding(check.__name__, False, str(error))
            blocked = check != checks.quota  # A small quota still has room for one worker.


class _Checks:
    """Each check says what it found, or raises an error that gives the remedy."""

    _stack: Stack

    def __init__(self, settings: Settings, say: Callable[[str], None]) -> None:
        self._settings, self._say = settings, say

    def credentials(self) -> str:
        account = Account(self._settings.aws)
        region = account.region
        with explained("identify you"):
            return f"{account.client('sts').get_caller_identity()['Arn']}, in {region}."

    def stack(self) -> str:
        self._stack = stack = Stack.find(self._settings.aws)
        return (
            f"{stack.name}: {stack.memory_mb:,} MB and {stack.timeout} s a worker, on {stack.architecture}"
            f"{', in a VPC' * stack.in_vpc}. Its bucket is s3://{stack.bucket.name}."
        )

    def version(self) -> str:
        spawn = self._settings.aws.spawn
        wake(self._stack, self._say)
        LAUNCHERS[spawn](self._stack, Counter()).close()
        return f"{release()} on both sides, by the {spawn} route."

    def quota(self) -> str:
        spawn = self._settings.aws.spawn
        self._stack.check_quota(self._settings.fleet.workers or 1, spawn)
        return f"Up to {self._stack.concurrency(spawn):,} workers, if no other function is running."

    def worker(self) -> str:
        events: dict[str, dict[str, Any]] = {}

        def note(name: str, /, **fields: Any) -> None:
            events[name] = fields

        settings = self._settings.replace(respawns=0)
        with (
            connect(BlankDataset(), settings, 1, note) as (platform, sources),
            Fleet(sources, settings.fleet, note, platform) as fleet,
        ):
            start = time.perf_counter()
            fleet.gather(Echo(np.zeros(1)))
            seconds = time.perf_counter() - start
        if fleet.kernel != "native":
            raise FleetError(
                "The worker answers, but could not load the C kernel, so it will be slow. "
                f"Please redeploy: {self._stack.deploy_command()}"
            )
        transport = platform.transport
        way = f"ZeroMQ at {transport.endpoint}" if isinstance(transport, ZmqTransport) else "S3"
        return (
            f"Joined in {events['worker_joined']['cold_start']:.1f} s with the native kernel. "
            f"A round trip through {way} took {1000 * seconds:,.0f} ms."
        )
