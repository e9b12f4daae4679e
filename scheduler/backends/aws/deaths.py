"""Deaths as Lambda reports them: the worker function's on-failure destination is a queue of the stack's."""

import json
import queue
import threading
from contextlib import suppress
from typing import Any

from lambda_admm.scheduler.backends.aws.account import CredentialsError, exceptions
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.fleet.platform import OUT_OF_TIME, Exit

_LONG_POLL = 10  # seconds, within the client's timeout
_PAUSE = 1.0


class Deaths:
    """Collects the records of one run's workers. If the queue cannot be read, silence tells of them later."""

    def __init__(self, stack: Stack, run: str) -> None:
        self._stack, self._run = stack, run
        self._exits: queue.SimpleQueue[Exit] = queue.SimpleQueue()
        self._closed = threading.Event()
        if stack.failure_queue:
            sqs = stack.account.client("sqs")
            threading.Thread(target=self._listen, args=(sqs,), name="deaths", daemon=True).start()

    def take(self) -> list[Exit]:
        return [self._exits.get() for _ in range(self._exits.qsize())]

    def close(self) -> None:
        self._closed.set()

    def _listen(self, sqs: Any) -> None:
        url = self._stack.failure_queue
        while not self._closed.is_set():
            ours: list[dict[str, str]] = []
            with suppress(exceptions.BotoCoreError, exceptions.ClientError, CredentialsError):
                # Runs share the queue, so a record stays visible to the others until its own run deletes it.
                answer = sqs.receive_message(
                    QueueUrl=url, MaxNumberOfMessages=10, WaitTimeSeconds=_LONG_POLL, VisibilityTimeout=0
                )
                for message in answer.get("Messages", ()):
                    if death := self._read(message["Body"]):
                        self._exits.put(death)
                        ours.append({"Id": str(len(ours)), "ReceiptHandle": message["ReceiptHandle"]})
                if ours:
                    sqs.delete_message_batch(QueueUrl=url, Entries=ours)
                    continue
            self._closed.wait(_PAUSE)

    def _read(self, body: str) -> Exit | None:
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            record = json.loads(body)
            if (event := record["requestPayload"])["run"] == self._run:
                return Exit(event["spawn"]["worker"], self._reason(record))
        return None

    def _reason(self, record: dict[str, Any]) -> str:
        if record["requestContext"]["condition"] == "EventAgeExceeded":
            return "waited in Lambda's queue until it was dropped; other functions may be using up the quota"
        response = record.get("responsePayload") or {}
        error = ": ".join(str(response[key]) for key in ("errorType", "errorMessage") if response.get(key))
        if "Runtime.OutOfMemory" in error or "signal: killed" in error:
            return f"ran out of memory, and Lambda killed it. {self._stack.memory_advice}"
        if "Task timed out" in error:
            return OUT_OF_TIME
        return f"failed on Lambda ({error:.300}). `{self._stack.logs_command}` shows its log"
