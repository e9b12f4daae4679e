"""Messages through a bucket, for a scheduler that nothing can reach: the layout, and the worker's end.

    FOLDER/open           exists while the run lasts, and keeps changing while an upload holds up the mail
    FOLDER/W/claim        written once, by the first invocation to run as worker W
    FOLDER/W/down/N, up/N the N-th message to and from worker W; up/N begins with W's count of reads
    FOLDER/W/bulk/N       a large message that a later up/N points to, so that heartbeats can overtake it
    FOLDER/bulk/K         a large message that is stored once, and that any number of down/N point to

S3 reads are strongly consistent, so each side has only to ask for the next number until it is there.
"""

import os
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

from lambda_admm.core.aws.client import AwsError, Client, Progress
from lambda_admm.core.aws.s3 import Bucket
from lambda_admm.core.wire.link import Address, Link, LinkClosed

POINTER = b"SEE "  # no message begins like this
READS = struct.Struct("<Q")  # Reads are billed, and only the worker knows how many it has made.
LONGEST_PAUSE = 0.5
_BULK_REPLY_BYTES = 1 << 20
_CHECK_OPEN_EVERY = 1.0


def fetch(client: Client, key: str, progress: Progress = lambda: None) -> bytes | None:
    try:
        return client.call("GET", key, progress=progress)
    except AwsError as error:
        if error.code == "NoSuchKey":
            return None
        raise


def pause_after(quiet: float, shortest: float) -> float:
    """How long to wait before asking again. Polling adds at most a fifth to a long wait."""
    return max(shortest, min(quiet / 5, LONGEST_PAUSE))


class MailAddress(Address):
    """It holds no secret: the bucket's permissions decide who may take part."""

    bucket: Bucket
    folder: str
    worker: int
    shortest_pause: float

    def key(self, *names: object) -> str:
        return "/".join(map(str, (self.folder, self.worker, *names)))

    def connect(self) -> Link:
        return MailLink(self)


class MailLink(Link):
    def __init__(self, address: MailAddress) -> None:
        self._address = address
        self._client = address.bucket.client()
        self._sent = self._received = self._reads = 0
        self._pulse: bytes | None = None
        self._active = self._due = self._checked = time.monotonic()
        with _leaving_on_failure():
            self._check_open()
            self._claim()

    def _fetch(self, key: str) -> bytes | None:
        self._reads += 1
        return fetch(self._client, key, self._progress)

    def _check_open(self) -> None:
        before, self._pulse = self._pulse, self._fetch(f"{self._address.folder}/open")
        if self._pulse is None:
            raise LinkClosed("The run has ended.")
        self._checked = time.monotonic()
        if self._pulse != before:
            self._progress()

    def _claim(self) -> None:
        key, mine = self._address.key("claim"), os.urandom(16)
        try:
            self._client.call("PUT", key, mine, {"if-none-match": "*"})
        except AwsError as error:
            if error.status not in (409, 412):
                raise
            # The claim may be our own, from an attempt whose answer was lost.
            if self._fetch(key) != mine:
                raise LinkClosed("This worker's place is taken, or was given up.") from None

    def send(self, data: bytes) -> None:
        with _leaving_on_failure():
            if len(data) > _BULK_REPLY_BYTES:
                place = self._address.key("bulk", self._sent)
                self._client.call("PUT", place, data, progress=self._progress)
                data = POINTER + place.encode()
            self._client.call("PUT", self._address.key("up", self._sent), READS.pack(self._reads) + data)
        self._sent += 1
        self._active = self._due = time.monotonic()

    def receive(self, timeout: float) -> bytes | None:
        deadline = time.monotonic() + timeout
        while self._due <= deadline:
            time.sleep(max(0.0, self._due - time.monotonic()))
            with _leaving_on_failure():
                if (message := self._poll()) is not None:
                    return message
        time.sleep(max(0.0, deadline - time.monotonic()))
        return None

    def _poll(self) -> bytes | None:
        message = self._fetch(self._address.key("down", self._received))
        if message is None:
            now = time.monotonic()
            self._due = now + pause_after(now - self._active, self._address.shortest_pause)
            if now - self._checked > _CHECK_OPEN_EVERY:  # A dismissal may be cleared away before it is read.
                self._check_open()
            return None
        if message.startswith(POINTER):
            message = self._fetch(message.removeprefix(POINTER).decode())
            if message is None:
                raise LinkClosed("The run has ended.")
        self._received += 1
        self._active = self._due = self._checked = time.monotonic()
        return message

    def close(self) -> None:
        self._client.close()


@contextmanager
def _leaving_on_failure() -> Iterator[None]:
    try:
        yield
    except AwsError as error:
        raise LinkClosed(f"The mailbox cannot be used: {error}.") from None
