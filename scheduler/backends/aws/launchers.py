"""The two ways to start workers on Lambda: signed POSTs to API Gateway, and direct invocations."""

import asyncio
import json
import queue
import secrets
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack
from typing import Any, Self

from lambda_admm.core.aws.client import AwsError, Client
from lambda_admm.core.aws.release import release
from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.scheduler.backends.aws.account import (
    ATTACH_POLICY,
    CALLS,
    SIGN_IN,
    exceptions,
    explain,
    explained,
)
from lambda_admm.scheduler.backends.aws.deaths import Deaths
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.fleet.platform import Exit, Launcher

BATCH = 25  # the most events that the launcher function takes at once
_AT_ONCE = 64


class _LambdaLauncher(Launcher):
    """Nothing can end an invocation. Failures to start are heard of at once, and deaths a little later."""

    def __init__(self, stack: Stack, requests: Counter[str]) -> None:
        self._stack, self._requests = stack, requests
        self._outcomes: queue.SimpleQueue[Future[list[Exit]]] = queue.SimpleQueue()
        self._run = secrets.token_hex(8)  # Lambda's record of a death quotes the event, and so this.
        self._deaths: Deaths | None = None

    def exits(self) -> list[Exit]:
        self._deaths = self._deaths or Deaths(self._stack, self._run)
        failures = [
            failure for _ in range(self._outcomes.qsize()) for failure in self._outcomes.get().result()
        ]
        return failures + self._deaths.take()

    def close(self) -> None:
        if self._deaths:
            self._deaths.close()

    def _payload(self, event: SpawnEvent) -> dict[str, Any]:
        return event.to_json() | {"run": self._run}

    def _request(self, events: Sequence[SpawnEvent]) -> str:
        return json.dumps({"release": release(), "events": [self._payload(event) for event in events]})

    def _failures(self, answer: str | bytes) -> list[str | None]:
        """Read the launcher function's answer."""
        fields = json.loads(answer)
        if "redeploy" in fields:
            raise InputError(f"{fields['redeploy']} Please redeploy: {self._stack.deploy_command()}")
        return fields["failures"]


class GatewayLauncher(_LambdaLauncher):
    """Posts batches concurrently. Making one checks the route, and the release that is deployed behind it."""

    def __init__(self, stack: Stack, requests: Counter[str]) -> None:
        super().__init__(stack, requests)
        url, _, self._path = stack.spawn_url.rpartition("/")
        self._client = Client("execute-api", stack.bucket.region, url, stack.account.profile)
        self._pool = ThreadPoolExecutor(_AT_ONCE, "gateway")
        self._count(0)
        try:
            self._post([])
        except AwsError as error:
            raise FleetError(
                f"API Gateway cannot start workers: {error}. Other functions may be using up the account's "
                "concurrency; if not, try --spawn direct."
            ) from None

    def launch(self, events: Sequence[SpawnEvent]) -> None:
        for first in range(0, len(events), BATCH):
            batch = events[first : first + BATCH]
            self._count(len(batch))
            self._pool.submit(self._start, batch).add_done_callback(self._outcomes.put)

    def _count(self, workers: int) -> None:
        self._requests.update({"gateway-call": 1, "invoke": 1 + workers})

    def _start(self, batch: Sequence[SpawnEvent]) -> list[Exit]:
        try:
            failures = self._post(batch)
        except AwsError as error:
            failures = [str(error)] * len(batch)
        return [
            Exit(event.worker, f"could not be started: {failure}")
            for event, failure in zip(batch, failures, strict=True)
            if failure
        ]

    def _post(self, batch: Sequence[SpawnEvent]) -> list[str | None]:
        headers = {"content-type": "application/json"}
        try:
            answer = self._client.call("POST", self._path, self._request(batch).encode(), headers)
        except AwsError as error:
            if error.status == 403:
                remedy = ATTACH_POLICY if error.code.startswith("AccessDenied") else SIGN_IN
                raise InputError(f"API Gateway refused to start workers: {error}. {remedy}") from None
            raise
        return self._failures(answer)

    def close(self) -> None:
        super().close()
        self._client.close()
        self._pool.shutdown(wait=False, cancel_futures=True)


class _AsyncCredentials:
    """The run's credentials for aiobotocore, which would otherwise sign in again. It is its own provider."""

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def __getattr__(self, name: str) -> Any:
        return getattr(self._shared, name)

    def get_account_id(self) -> None:
        return None

    async def load_credentials(self) -> Self:
        return self

    async def get_frozen_credentials(self) -> Any:
        return await asyncio.to_thread(self._shared.get_frozen_credentials)


class DirectLauncher(_LambdaLauncher):
    """Invokes each worker from an event loop of its own. Making one checks the release that is deployed."""

    def __init__(self, stack: Stack, requests: Counter[str]) -> None:
        super().__init__(stack, requests)
        self._check_release()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="invoker", daemon=True)
        self._thread.start()
        self._resources = AsyncExitStack()
        try:
            with explained("connect to Lambda"):
                self._lambda = asyncio.run_coroutine_threadsafe(self._connect(), self._loop).result()
        except BaseException:
            self.close()
            raise

    def _check_release(self) -> None:
        self._requests["invoke"] += 1
        with explained("invoke the launcher function"):
            answer = self._stack.account.client("lambda").invoke(
                FunctionName=self._stack.launcher, Payload=json.dumps({"body": self._request([])})
            )
            result = json.load(answer["Payload"])
        if "FunctionError" in answer:
            raise FleetError(
                f"The launcher function fails: {result.get('errorMessage')}. "
                f"Please redeploy: {self._stack.deploy_command()}"
            )
        self._failures(result["body"])

    async def _connect(self) -> Any:
        import aioboto3
        from aiobotocore.config import AioConfig
        from aiobotocore.session import AioSession

        config = AioConfig(
            connect_timeout=CALLS.connect_timeout,
            read_timeout=CALLS.read_timeout,
            retries={"mode": "standard", "total_max_attempts": 5},  # backs off on 429 and 5xx
            max_pool_connections=_AT_ONCE,
        )
        inner = AioSession()
        inner.register_component("credential_provider", _AsyncCredentials(self._stack.account.credentials))
        session = aioboto3.Session(botocore_session=inner, profile_name=self._stack.account.profile)
        client = session.client("lambda", self._stack.bucket.region, config=config)
        return await self._resources.enter_async_context(client)

    def launch(self, events: Sequence[SpawnEvent]) -> None:
        self._requests["invoke"] += len(events)
        for event in events:
            outcome = asyncio.run_coroutine_threadsafe(self._start(event), self._loop)
            outcome.add_done_callback(self._outcomes.put)

    async def _start(self, event: SpawnEvent) -> list[Exit]:
        try:
            await self._lambda.invoke(
                FunctionName=self._stack.worker,
                InvocationType="Event",
                Payload=json.dumps(self._payload(event)),
            )
        except (exceptions.BotoCoreError, exceptions.ClientError) as error:
            if isinstance(failure := explain(error, "invoke a worker"), InputError):
                raise failure from None
            return [Exit(event.worker, f"could not be started: {error}")]
        return []

    def close(self) -> None:
        super().close()
        asyncio.run_coroutine_threadsafe(self._disconnect(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _disconnect(self) -> None:
        pending = asyncio.all_tasks() - {asyncio.current_task()}
        for task in pending:
            task.cancel()
        await asyncio.gather(*pending, return_exceptions=True)
        await self._resources.aclose()
