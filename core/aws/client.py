"""Signed HTTP calls to one AWS service, over kept-alive connections, with retries."""

import functools
import http.client
import io
import math
import os
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, urlsplit

from lambda_admm.core.aws.backoff import is_transient, pauses
from lambda_admm.core.aws.signing import current_credentials, on_lambda, sign
from lambda_admm.core.errors import FleetError

SOCKET_TIMEOUT = 10.0  # for each piece of a body: over TLS, one `sendall` must finish within it
PIECE_BYTES = 1 << 15
_UPLOAD_PATIENCE = (
    12  # times the timeout; off Lambda, a proxy or a tunnel may hold megabytes still to be sent
)
# S3 closes a connection that has been idle for some seconds, and a frozen Lambda never hears of it.
LONGEST_IDLE = 4.0

Body = bytes | Iterator[bytes] | None
Progress = Callable[[], None]  # called after each full piece of a body, in either direction


class AwsError(FleetError):
    """AWS refused a call, or never answered (status 0). It omits the response, which may quote a token."""

    def __init__(self, host: str, status: int, code: str) -> None:
        super().__init__(f"{host} answered {status} {code}" if status else f"{host} did not answer ({code})")
        self.status = status
        self.code = code


def endpoint_override(service: str) -> str | None:
    return os.environ.get(f"AWS_ENDPOINT_URL_{service.upper()}") or os.environ.get("AWS_ENDPOINT_URL")


@dataclass(frozen=True)
class Client:
    """Safe to share between threads."""

    service: str
    region: str
    url: str  # below which each call's path lies
    profile: str | None = None
    patience: float = 20.0  # seconds of retrying
    _closed: threading.Event = field(default_factory=threading.Event, init=False, repr=False)

    def close(self) -> None:
        """Make every call, those under way too, give up in place of its next attempt."""
        self._closed.set()

    def call(
        self,
        method: str,
        path: str,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        progress: Progress = lambda: None,
    ) -> bytes:
        """The body of the answer. It may take any time, so long as bytes move."""
        deadline = math.inf
        failure = AwsError(self.url, 0, "the call was cancelled")
        for pause in pauses(self.patience):
            if self._closed.wait(pause):
                break
            try:
                return self._attempt(method, f"{self.url}/{quote(path)}", headers or {}, body, progress)
            except AwsError as error:
                if not is_transient(error.status, error.code):
                    raise
                failure = error
            # From the first failure, since a long transfer may have outlasted the patience by itself.
            if time.monotonic() > (deadline := min(deadline, time.monotonic() + self.patience)):
                break
        raise failure

    def _attempt(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes, progress: Progress
    ) -> bytes:
        _, host, path, *_ = urlsplit(url)
        headers = sign(
            method,
            path,
            {**headers, "host": host},
            body,
            service=self.service,
            region=self.region,
            credentials=current_credentials(self.profile),
            now=datetime.now(UTC),
        )

        def moved() -> None:
            if self._closed.is_set():
                raise ConnectionAbortedError("the call was cancelled")
            progress()

        content: Body = body or None
        if len(body) > PIECE_BYTES:
            headers["content-length"], content = str(len(body)), _pieces(body, moved)
        try:
            if on_lambda():
                response, answer = _send_directly(method, url, headers, content, moved)
            else:
                response, answer = _send_by_botocore(method, url, headers, content, moved, self.profile)
        except (OSError, http.client.HTTPException) as error:
            raise AwsError(host, 0, str(error) or type(error).__name__) from None
        if response.status >= 300:
            raise AwsError(host, response.status, _error_code(response, answer))
        return answer


def _pieces(body: bytes, progress: Progress) -> Iterator[bytes]:
    for start in range(0, len(body), PIECE_BYTES):
        yield body[start : start + PIECE_BYTES]
        progress()


def _read(response: Any, progress: Progress) -> bytes:
    whole = io.BytesIO()
    while piece := response.read(PIECE_BYTES):
        if whole.write(piece) == PIECE_BYTES:
            progress()
    return whole.getvalue()


def _error_code(response: Any, answer: bytes) -> str:
    if found := re.search(rb"<Code>([\w.]+)</Code>", answer):
        return found[1].decode()
    return response.headers.get("x-amzn-ErrorType", response.reason).partition(":")[0]


def _send_by_botocore(
    method: str, url: str, headers: Mapping[str, str], body: Body, progress: Progress, profile: str | None
) -> tuple[Any, bytes]:
    from lambda_admm.core.aws import session

    timeout = SOCKET_TIMEOUT * (_UPLOAD_PATIENCE if isinstance(body, Iterator) else 1)
    try:
        with session.send(method, url, headers, body, profile=profile, timeout=timeout) as response:
            return response, _read(response, progress)
    except session.NETWORK_ERRORS as error:
        raise ConnectionError(str(error)) from None


def _send_directly(
    method: str, url: str, headers: Mapping[str, str], body: Body, progress: Progress
) -> tuple[Any, bytes]:
    scheme, host, path, *_ = urlsplit(url)
    connection = _pool.take(scheme, host)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        answer = _read(response, progress)
        if response.length:  # Read in pieces, a body that is cut short raises nothing by itself.
            raise ConnectionError("the answer was cut short")
    except BaseException:
        connection.close()
        raise
    _pool.give_back(scheme, host, connection)
    return response, answer


class _Pool:
    """Idle connections. A TLS handshake is slow on a small Lambda's share of a core."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[tuple[str, str], list[tuple[float, http.client.HTTPConnection]]] = {}

    def take(self, scheme: str, host: str) -> http.client.HTTPConnection:
        with self._lock:
            idle = self._idle.get((scheme, host), [])
            while idle:
                since, connection = idle.pop()
                if time.time() - since < LONGEST_IDLE:
                    return connection
                connection.close()
            if scheme == "http":
                return http.client.HTTPConnection(host, timeout=SOCKET_TIMEOUT)
            # Under the lock, or each thread of a batch would load the authorities for itself.
            return http.client.HTTPSConnection(host, timeout=SOCKET_TIMEOUT, context=_trust())

    def give_back(self, scheme: str, host: str, connection: http.client.HTTPConnection) -> None:
        with self._lock:
            self._idle.setdefault((scheme, host), []).append((time.time(), connection))


_pool = _Pool()


@functools.cache
def _trust() -> ssl.SSLContext:
    return ssl.create_default_context()
