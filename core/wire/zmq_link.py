"""A worker's outbound CURVE connection, and the framing that both of its ends use."""

import math
import struct
import time
from collections.abc import Sequence
from dataclasses import field

import zmq

from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.wire.codec import Buffer
from lambda_admm.core.wire.link import Address, Link, LinkClosed

# ZeroMQ hands over nothing of a message until all its frames have come, and heartbeats queue behind it. So a
# long one travels as many small messages, each a sign of life. Every frame but the last is full.
FRAME_BYTES = 1 << 16
_SHARE_ABOVE = 1 << 20  # bytes; a shorter message is quicker copied than lent to ZeroMQ
LINGER_MS = 1000

# Plain numbers, because arithmetic on pyzmq's enums costs more than a small send.
MORE, NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)

_ATTEMPTS = 8  # to connect, about a second's worth: the scheduler listens before it spawns anyone
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def open_socket(context: zmq.Context, kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.maxmsgsize = FRAME_BYTES + 1024  # room for CURVE's own header
    socket.linger = 0
    socket.sndhwm = 0  # it counts frames, of which one message may have any number
    return socket


def frames_of(data: bytes) -> Sequence[bytes | zmq.Frame]:
    """They can be sent any number of times without being copied again."""
    if len(data) < FRAME_BYTES:
        return (data,)
    view, copy = memoryview(data), len(data) <= _SHARE_ABOVE
    starts = range(0, len(data) + 1, FRAME_BYTES)
    return [zmq.Frame(view[start : start + FRAME_BYTES], copy=copy) for start in starts]


class ZmqAddress(Address):
    """The scheduler's port, and a key pair made for one spawn."""

    endpoint: str
    server_key: str = field(repr=False)
    public_key: str = field(repr=False)
    secret_key: str = field(repr=False)

    def connect(self) -> Link:
        return ZmqLink(self)


class ZmqLink(Link):
    """Lasts for one connection: messages may be lost with it, so a worker that is cut off leaves."""

    def __init__(self, address: ZmqAddress) -> None:
        self._context = zmq.Context()
        self._connected = self._closed = False
        self._timeout_ms = -1
        self._partial = bytearray()
        self._endpoint, self._attempts = address.endpoint, 0
        self._socket = socket = open_socket(self._context, zmq.DEALER)
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _REFUSED
        )
        try:
            socket.curve_serverkey = address.server_key.encode()
            socket.curve_publickey = address.public_key.encode()
            socket.curve_secretkey = address.secret_key.encode()
            socket.ipv6 = "[" in address.endpoint
            if not address.endpoint.startswith("tcp://"):
                raise ValueError
            socket.connect(address.endpoint)
        except (zmq.ZMQError, ValueError):
            self.close()
            raise ProtocolError("The scheduler's address or one of its keys is malformed.") from None

    def send(self, data: bytes) -> None:
        try:
            for frame in frames_of(data):
                self._socket.send(frame, NOW)
        except zmq.Again:
            self._closed = True
            raise LinkClosed("The scheduler takes no more messages.") from None

    def receive(self, timeout: float) -> Buffer | None:
        deadline = time.monotonic() + timeout
        while (frame := self._next_frame(timeout)) is not None:
            if len(frame) < FRAME_BYTES and not self._partial:
                return frame
            self._partial += frame
            if len(frame) < FRAME_BYTES:
                whole, self._partial = self._partial, bytearray()
                return memoryview(whole)
            self._progress()
            timeout = max(0.0, deadline - time.monotonic())
        self._check_connection()
        return None

    def _next_frame(self, timeout: float) -> bytes | None:
        timeout_ms = math.ceil(timeout * 1000)
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def _check_connection(self) -> None:
        while self._monitor.poll(0):
            # Unpacked here because pyzmq's helper imports asyncio, which would slow every start.
            (event,) = struct.unpack_from("=H", self._monitor.recv_multipart()[0])
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._connected = True
            elif self._connected or event & _REFUSED:
                self._closed = True
                raise LinkClosed("The scheduler closed the connection.")
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._attempts += 1
        if self._attempts >= _ATTEMPTS and not self._connected:
            self._closed = True
            raise LinkClosed(f"Nothing listens at {self._endpoint}.")

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(0 if self._closed else LINGER_MS)
        self._context.term()
