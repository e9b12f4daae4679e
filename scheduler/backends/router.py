"""The ZeroMQ transport: one ROUTER, which admits only the keys that it has handed out."""

import math
import re
import resource
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import zmq
from zmq.utils import z85

from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire import codec, zmq_link
from lambda_admm.core.wire.messages import Dismiss
from lambda_admm.core.wire.zmq_link import FRAME_BYTES, MORE, NOW, ZmqAddress
from lambda_admm.scheduler.fleet.platform import INVITED, Arrival, Transport

_OLDEST_LIBZMQ = (4, 3, 4)
_HANDSHAKE_MS = 10_000  # a stranger's connection is dropped after this long
_BATCH = 256  # the most frames taken in one go, so that no peer can keep the fleet from its other duties
_HOST_AND_PORT = re.compile(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[\w.*-]+)(?::(\d{1,5}))?")


class ZmqTransport(Transport):
    """Listens on `bind`, and sends workers to `advertise`. Each is HOST or HOST:PORT."""

    def __init__(self, bind: str = "127.0.0.1", advertise: str | None = None) -> None:
        if not zmq.has("curve") or zmq.zmq_version_info() < _OLDEST_LIBZMQ:
            raise FleetError(
                f"libzmq {zmq.zmq_version()} lacks CURVE, or has known holes in it. "
                "Install pyzmq's own build: pip install --force-reinstall --only-binary pyzmq pyzmq."
            )
        host, port = split_address(bind, "bind")
        public_host, public_port = split_address(advertise, "advertise") if advertise else (host, None)
        if public_host in ("0.0.0.0", "*", "[::]"):
            raise InputError(f"Workers cannot connect to {public_host}. Give --advertise HOST as well.")
        self._keys: dict[bytes, int] = {}  # public key → worker: the allow-list
        self._admitted: dict[int, bytes] = {}  # and its inverse
        self._routes: dict[int, bytes] = {}
        self._joining: deque[bytes] = deque()
        self._unreachable: list[Arrival] = []
        self._partial: dict[int, bytearray] = {}  # of a long message from each worker
        self._moving: set[int] = set()
        self._framed: tuple[bytes, Sequence[bytes | zmq.Frame]] = (b"", (b"",))  # the last message sent
        self._dismissal = codec.encode(Dismiss())

        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16)
        # The authenticator comes first: without one, CURVE admits whoever knows the server's public key.
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self._router = router = zmq_link.open_socket(self._context, zmq.ROUTER)
        self._server_key, router.curve_secretkey = zmq.curve_keypair()
        router.curve_server = True
        router.zap_domain = b"lambda-admm"
        router.router_mandatory = True
        router.handshake_ivl = _HANDSHAKE_MS
        router.backlog = 4096
        router.ipv6 = host.startswith("[")
        try:
            router.bind(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port or '*'}")
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"Cannot listen on {bind}: {zmq.strerror(error.errno or 0)}. "
                "Give --bind an address of this machine, with a free port."
            ) from None
        self.port = int(router.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self.endpoint = f"tcp://{public_host}:{public_port or self.port}"
        self.remote = advertise is not None or not host.startswith(("127.", "localhost", "[::1]"))
        self.advice = (
            f"Workers must be able to connect to {self.endpoint}: check --advertise and the firewall, "
            "or on AWS use --transport s3."
        )
        self._poller = zmq.Poller()
        self._poller.register(router, zmq.POLLIN)
        self._poller.register(self._zap, zmq.POLLIN)

    def admit(self, worker: int) -> ZmqAddress:
        _allow_connections(len(self._admitted))
        public, secret = zmq.curve_keypair()
        self._admitted[worker] = key = z85.decode(public)
        self._keys[key] = worker
        return ZmqAddress(self.endpoint, self._server_key.decode(), public.decode(), secret.decode())

    def open_invitation(self) -> ZmqAddress:
        return self.admit(INVITED)

    def send(self, worker: int, data: bytes) -> None:
        if worker == INVITED:
            self._send(self._joining.popleft(), data)
        elif not self._send(self._routes[worker], data):
            self._unreachable.append(Arrival(worker, None))

    def _send(self, route: bytes, data: bytes) -> bool:
        if self._framed[0] is not data:
            self._framed = data, zmq_link.frames_of(data)
        try:
            for frame in self._framed[1]:
                self._router.send(route, MORE | NOW)
                self._router.send(frame, NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def receive(self, timeout: float) -> list[Arrival]:
        arrivals: list[Arrival] = []
        ready = dict(self._poller.poll(0 if self._unreachable else math.ceil(timeout * 1000)))
        if self._zap in ready:
            with suppress(zmq.Again):
                for _ in range(_BATCH):
                    self._authenticate(self._zap.recv_multipart(NOW))
        with suppress(zmq.Again):
            for _ in range(_BATCH):
                route, frame = self._router.recv(NOW), self._router.recv(copy=False)
                while frame.more:  # No worker sends such parts, but they must not be taken for routes.
                    frame = self._router.recv(copy=False)
                if arrival := self._identify(route, frame):
                    arrivals.append(arrival)
        arrivals += self._unreachable
        self._unreachable = []
        return arrivals

    def moving(self) -> set[int]:
        moving, self._moving = self._moving, set()
        return moving

    def _authenticate(self, request: list[bytes]) -> None:
        """Answer one ZAP request (ZeroMQ RFC 27), naming the peer after the worker that its key is for."""
        version, number, _domain, _address, _route, mechanism, *credentials = request
        worker = self._keys.get(credentials[0]) if mechanism == b"CURVE" else None
        status, user = (b"400", b"") if worker is None else (b"200", b"%d" % worker)
        self._zap.send_multipart([version, number, status, b"", user, b""])

    def _identify(self, route: bytes, frame: zmq.Frame) -> Arrival | None:
        # A peer picks its own routing id, so only the name that the authenticator gave it counts.
        worker = int(frame.get("User-Id"))
        if worker == INVITED:
            self._joining.append(route)
            return Arrival(INVITED, frame.buffer)
        if worker not in self._admitted or self._routes.setdefault(worker, route) != route:
            self._send(route, self._dismissal)
            return None
        if len(frame) < FRAME_BYTES and worker not in self._partial:
            return Arrival(worker, frame.buffer)
        message = self._partial.setdefault(worker, bytearray())
        message += frame.buffer
        if len(message) > codec.MAX_MESSAGE_BYTES:
            return Arrival(worker, None)
        if len(frame) < FRAME_BYTES:
            return Arrival(worker, memoryview(self._partial.pop(worker)))
        self._moving.add(worker)
        return None

    def dismiss(self, worker: int) -> None:
        del self._keys[self._admitted.pop(worker)]
        self._partial.pop(worker, None)
        if route := self._routes.pop(worker, None):
            self._send(route, self._dismissal)

    def close(self) -> None:
        self._router.close(zmq_link.LINGER_MS)
        self._zap.close(0)
        self._context.term()


def split_address(address: str, flag: str) -> tuple[str, int | None]:
    """The host and, if there is one, the port of the value of `--flag`."""
    match = _HOST_AND_PORT.fullmatch(address)
    if not match or int(match[2] or 0) > 65535:
        raise InputError(f"{flag} must be HOST or HOST:PORT, not {address!r}.")
    return match[1], int(match[2] or 0) or None


def _allow_connections(workers: int) -> None:
    """Raise the soft limit on open files if need be: it is 1,024 on most systems, and 256 on macOS."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * workers + 256
    if soft != resource.RLIM_INFINITY and soft < wanted:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
