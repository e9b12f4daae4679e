"""The S3 transport: the scheduler's end of `core.aws.mailbox`."""

import itertools
import queue
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from lambda_admm.core.aws.backoff import is_transient
from lambda_admm.core.aws.client import AwsError
from lambda_admm.core.aws.mailbox import POINTER, READS, MailAddress, fetch, pause_after
from lambda_admm.core.aws.s3 import Bucket
from lambda_admm.core.errors import FleetError
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.messages import Dismiss
from lambda_admm.scheduler.backends.aws.account import ATTACH_POLICY, SIGN_IN
from lambda_admm.scheduler.fleet.platform import Arrival, Transport

BULK_BYTES = 32 * 1024  # above this, an extra request takes less time than W copies on the uplink
_THREADS = 64
_POLLS_PER_SECOND = 2000  # from each side; S3 serves 5,500 reads a second under one prefix
_PATIENCE = 60.0  # A worker that gives up on S3 is replaced, but a scheduler that does ends the run.
_CLOSING_SECONDS = 3.0

Value = TypeVar("Value")


class _Letter(NamedTuple):
    message: bytes
    reads: int  # that its sender had made by then
    objects: int  # that it took


@dataclass
class _Box:
    address: MailAddress
    sent: int = 0
    received: int = 0
    reads: int = 0  # by the worker
    active: float = field(default_factory=time.monotonic)  # when a message last went either way
    due: float = 0.0  # when to look next
    looking: bool = False


class MailTransport(Transport):
    """Its state belongs to the calling thread. The pools only make requests, and queue what comes of them."""

    heartbeat = 3.0  # each one is a billed write
    remote = True

    def __init__(self, bucket: Bucket, folder: str, workers: int, requests: Counter[str]) -> None:
        self._bucket, self._folder, self._requests = bucket, folder, requests
        self._shortest_pause = max(0.01, workers / _POLLS_PER_SECOND)
        self._client = bucket.client(_PATIENCE)
        self._boxes: dict[int, _Box] = {}
        # Two pools, so that a message never waits behind the polls.
        self._readers = ThreadPoolExecutor(_THREADS, "mail-reader")
        self._writers = ThreadPoolExecutor(_THREADS, "mail-writer")
        self._pulses = ThreadPoolExecutor(1, "mail-pulse")  # nor a sign of life behind the messages
        self._pulse: Future[bytes] | None = None
        self._pulsed = 0.0
        self._downloading = False
        self._looks: queue.SimpleQueue[tuple[int, Future[_Letter | None]]] = queue.SimpleQueue()
        self._writes: dict[Future[None], float] = {}  # under way, with their starts, oldest first
        self._bulk_numbers = itertools.count()
        self._bulk: tuple[bytes, str, Future[None]] | None = None
        _result(self._write(f"{folder}/open", b""))

    def admit(self, worker: int) -> MailAddress:
        address = MailAddress(self._bucket, self._folder, worker, self._shortest_pause)
        self._boxes[worker] = _Box(address)
        self._requests["s3-write"] += 1  # its claim
        return address

    def send(self, worker: int, data: bytes) -> None:
        box = self._boxes[worker]
        key = box.address.key("down", box.sent)
        if len(data) <= BULK_BYTES:
            self._write(key, data)
        else:
            if self._bulk is None or self._bulk[0] is not data:
                place = f"{self._folder}/bulk/{next(self._bulk_numbers)}"
                self._bulk = data, place, self._write(place, data)
            _, place, stored = self._bulk
            self._write(key, POINTER + place.encode(), after=stored)
        box.sent += 1
        box.active = time.monotonic()
        box.due = min(box.due, box.active + self._shortest_pause)

    def _write(self, key: str, data: bytes, after: Future[None] | None = None) -> Future[None]:
        def put() -> None:
            if after:
                after.result()  # It was queued first, so it is never the one that waits for a thread.
            self._client.call("PUT", key, data)

        self._requests["s3-write"] += 1
        write = self._writers.submit(put)
        self._writes[write] = time.monotonic()
        return write

    def receive(self, timeout: float) -> list[Arrival]:
        deadline = time.monotonic() + timeout
        while True:
            self._check_writes()
            arrivals = self._take_looks(until=min(deadline, self._start_looks()))
            if arrivals or time.monotonic() >= deadline:
                return arrivals

    def moving(self) -> list[int]:
        # One worker's long message also holds up the looks into the other boxes.
        downloading, self._downloading = self._downloading, False
        return [worker for worker, box in self._boxes.items() if box.looking] if downloading else []

    def _check_writes(self) -> None:
        for write in [write for write in self._writes if write.done()]:
            del self._writes[write]
            _result(write)
        # A worker sees nothing of an upload until it is whole, nor of the heartbeats that follow it.
        now = time.monotonic()
        quiet = now - max(self._pulsed, next(iter(self._writes.values()), now))
        if quiet > self.heartbeat / 3 and (self._pulse is None or self._pulse.done()):
            self._pulsed = now
            self._requests["s3-write"] += 1
            self._pulse = self._pulses.submit(self._client.call, "PUT", f"{self._folder}/open", b"%f" % now)

    def _start_looks(self) -> float:
        """Look into every box that is due, and return when the next one will be."""
        now = time.monotonic()
        for worker, box in self._boxes.items():
            if not box.looking and box.due <= now:
                box.looking = True
                self._look(worker, box.address.key("up", box.received))
        return min((box.due for box in self._boxes.values() if not box.looking), default=now + 1)

    def _look(self, worker: int, key: str) -> None:
        self._requests["s3-read"] += 1
        look = self._readers.submit(self._collect, key)
        look.add_done_callback(lambda done: self._looks.put((worker, done)))

    def _collect(self, key: str) -> _Letter | None:
        def progress() -> None:
            self._downloading = True

        if (data := fetch(self._client, key, progress)) is None:
            return None
        (reads,), message = READS.unpack_from(data), data[READS.size :]
        if not message.startswith(POINTER):
            return _Letter(message, reads, 1)
        place = message.removeprefix(POINTER).decode()
        return _Letter(self._client.call("GET", place, progress=progress), reads, 2)

    def _take_looks(self, until: float) -> list[Arrival]:
        try:
            looks = [self._looks.get(timeout=max(0.0, until - time.monotonic()))]
        except queue.Empty:
            return []
        looks += [self._looks.get() for _ in range(self._looks.qsize())]
        arrivals, now = [], time.monotonic()
        for worker, look in looks:
            if not (box := self._boxes.get(worker)):
                continue
            if letter := _result(look):
                arrivals.append(Arrival(worker, letter.message))
                self._requests["s3-write"] += letter.objects
                self._requests["s3-read"] += letter.objects - 1 + letter.reads - box.reads
                box.received, box.reads = box.received + 1, letter.reads
                box.active = now
            box.looking = False
            box.due = now + pause_after(now - box.active, self._shortest_pause)
        return arrivals

    def dismiss(self, worker: int) -> None:
        self.send(worker, codec.encode(Dismiss()))
        box = self._boxes.pop(worker)
        if not box.received:  # Take its place, so that if it starts after all it leaves before loading.
            self._write(box.address.key("claim"), b"")

    def close(self) -> None:
        self._readers.shutdown(wait=False, cancel_futures=True)
        wait(self._writes, _CLOSING_SECONDS)
        wait([self._pulses.submit(self._client.call, "DELETE", f"{self._folder}/open")], _CLOSING_SECONDS)
        self._client.close()
        for pool in (self._writers, self._pulses):
            pool.shutdown(wait=False, cancel_futures=True)


def _result(request: Future[Value]) -> Value:
    try:
        return request.result()
    except AwsError as error:
        refused = 400 <= error.status < 500 and not is_transient(error.status, error.code)
        remedy = (
            ATTACH_POLICY if error.code == "AccessDenied" else SIGN_IN if refused else "Check the network."
        )
        raise FleetError(f"The mailbox in S3 cannot be used: {error}. {remedy}") from None
