"""The S3 transport: the scheduler's end of `core.aws.mailbox`."""

import itertools
import queue
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

from lambda_admm.core.aws.client import AwsError
from lambda_admm.core.aws.mailbox import POINTER, MailAddress, fetch, pause_after
from lambda_admm.core.aws.s3 import Bucket
from lambda_admm.core.errors import FleetError
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.messages import Dismiss
from lambda_admm.scheduler.backends.aws.account import ATTACH_POLICY
from lambda_admm.scheduler.fleet.platform import Arrival, Transport

BULK_BYTES = 32 * 1024  # above this, an extra request takes less time than W copies on the uplink
_THREADS = 64
_POLLS_PER_SECOND = 2000  # from each side; S3 serves 5,500 reads a second under one prefix
_PATIENCE = 60.0  # A worker that gives up on S3 is replaced, but a scheduler that does ends the run.
_CLOSING_SECONDS = 3.0


@dataclass
class _Box:
    address: MailAddress
    sent: int = 0
    received: int = 0
    active: float = field(default_factory=time.monotonic)  # when a message last went either way
    due: float = 0.0  # when to look next
    looking: bool = False


class MailTransport(Transport):
    """Its state belongs to the calling thread. The pools only make requests, and queue what comes of them."""

    heartbeat = 3.0  # each one is a billed write

    def __init__(self, bucket: Bucket, folder: str, workers: int, requests: Counter[str]) -> None:
        self._bucket, self._folder, self._requests = bucket, folder, requests
        self._shortest_pause = max(0.01, workers / _POLLS_PER_SECOND)
        self._client = bucket.client(_PATIENCE)
        self._boxes: dict[int, _Box] = {}
        # Two pools, so that a message never waits behind the polls.
        self._readers = ThreadPoolExecutor(_THREADS, "mail-reader")
        self._writers = ThreadPoolExecutor(_THREADS, "mail-writer")
        self._looks: queue.SimpleQueue[tuple[int, Future[bytes | None]]] = queue.SimpleQueue()
        self._writes: list[Future[None]] = []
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
        self._writes.append(self._writers.submit(put))
        return self._writes[-1]

    def receive(self, timeout: float) -> list[Arrival]:
        deadline = time.monotonic() + timeout
        while True:
            self._check_writes()
            arrivals = self._take_looks(until=min(deadline, self._start_looks()))
            if arrivals or time.monotonic() >= deadline:
                return arrivals

    def _check_writes(self) -> None:
        writes, self._writes = self._writes, []
        for write in writes:
            if write.done():
                _result(write)
            else:
                self._writes.append(write)

    def _start_looks(self) -> float:
        """Look into every box that is due, and return when the next one will be."""
        now = time.monotonic()
        for worker, box in self._boxes.items():
            if not box.looking and box.due <= now:
                box.looking = True
                self._look(worker, box.address.key("up", box.received))
        return min((box.due for box in self._boxes.values() if not box.looking), default=now + 1)

    def _look(self, worker: int, key: str) -> None:
        self._requests["s3-read"] += 2  # The worker polls by the same rule, and its reads cannot be seen.
        look = self._readers.submit(fetch, self._client, key)
        look.add_done_callback(lambda done: self._looks.put((worker, done)))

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
            if (message := _result(look)) is not None:
                arrivals.append(Arrival(worker, message))
                self._requests["s3-write"] += 1
                box.received += 1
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
        wait([self._writers.submit(self._client.call, "DELETE", f"{self._folder}/open")], _CLOSING_SECONDS)
        self._client.close()
        self._writers.shutdown(wait=False, cancel_futures=True)


def _result(request: Future[bytes | None] | Future[None]) -> bytes | None:
    try:
        return request.result()
    except AwsError as error:
        remedy = (
            f"Renew your credentials. {ATTACH_POLICY}" if 400 <= error.status < 500 else "Check the network."
        )
        raise FleetError(f"The mailbox in S3 cannot be used: {error}. {remedy}") from None
