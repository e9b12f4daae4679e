"""The scheduler's port, met by peers with no key, by dismissed workers and by invited ones."""

import dataclasses
import json
import random
import socket
import stat
import struct
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import psutil
import pytest
import zmq

from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.link import LinkClosed
from lambda_admm.core.wire.messages import Dismiss, Order
from lambda_admm.core.wire.token import to_token
from lambda_admm.core.wire.zmq_link import FRAME_BYTES
from lambda_admm.lambda_worker.external import request_shard
from lambda_admm.scheduler.backends.local.platform import open_fleet, process_platform
from lambda_admm.scheduler.backends.router import ZmqTransport
from lambda_admm.scheduler.settings.fleet import FleetSettings
from support.fleets import PING, Log, blanks, wait_for


@pytest.fixture
def transport():
    with closing(ZmqTransport()) as transport:
        yield transport


def heard(transport):
    return [(worker, bytes(data)) for worker, data in transport.receive(0.02)]


def is_refused(transport, link):
    assert not heard(transport)
    try:
        assert link.receive(0) is None
    except LinkClosed:
        return True
    return False


def test_a_peer_is_known_by_its_key(transport):
    with closing(transport.admit(5).connect()) as link:
        link.send(b"hello")
        assert wait_for(lambda: heard(transport)) == [(5, b"hello")]


@pytest.mark.parametrize("size", [FRAME_BYTES - 1, FRAME_BYTES, FRAME_BYTES + 1, 2 * FRAME_BYTES])
def test_messages_around_the_size_of_a_frame_arrive_whole(transport, size):
    data = random.Random(size).randbytes(size)
    with closing(transport.admit(0).connect()) as link:
        link.send(data)
        assert wait_for(lambda: heard(transport)) == [(0, data)]
        transport.send(0, data)
        transport.send(0, b"next")
        assert (link.receive(30), link.receive(30)) == (data, b"next")


def test_knowing_the_servers_public_key_is_not_enough(transport):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    address = dataclasses.replace(transport.admit(0), public_key=public, secret_key=secret)
    with closing(address.connect()) as link:
        link.send(b"let me in")
        wait_for(lambda: is_refused(transport, link))


def test_a_dismissed_workers_key_opens_nothing(transport):
    address = transport.admit(0)
    transport.dismiss(0)
    with closing(address.connect()) as link:
        link.send(b"late")
        wait_for(lambda: is_refused(transport, link))


def test_a_worker_that_comes_after_the_run_leaves():
    with closing(ZmqTransport()) as ended:
        address = ended.admit(0)
    with closing(address.connect()) as link, pytest.raises(LinkClosed, match="Nothing listens"):
        wait_for(lambda: link.receive(0))


def test_the_second_user_of_a_key_is_sent_away(transport):
    address = transport.admit(0)
    with closing(address.connect()) as first, closing(address.connect()) as duplicate:
        first.send(b"first")
        assert wait_for(lambda: heard(transport)) == [(0, b"first")]
        duplicate.send(b"duplicate")
        answer = wait_for(lambda: heard(transport) or duplicate.receive(0))
        assert isinstance(codec.decode(answer, Order), Dismiss)
        transport.send(0, b"work")
        assert first.receive(30) == b"work"


def test_a_cut_connection_is_noticed_at_the_next_message(transport):
    with closing(transport.admit(0).connect()) as link:
        link.send(b"hello")
        wait_for(lambda: heard(transport))
    assert wait_for(lambda: transport.send(0, b"anyone?") or transport.receive(0.02))[0] == (0, None)


SIGNATURE = b"\xff" + bytes(7) + b"\x01\x7f"
STRANGERS = [
    b"",  # connects and says nothing
    b"GET / HTTP/1.1\r\n\r\n",
    b"\x01\x00" + b"\x06\x00hello",  # ZMTP 1.0, which has no handshake
    SIGNATURE + b"\x01\x05\x00\x00" + b"\x00\x05hello",  # ZMTP 2.0, likewise
    SIGNATURE + b"\x03\x01" + b"CURVE".ljust(52, b"\0") + b"\x06" + struct.pack(">Q", 1 << 40),
    bytes(range(256)) * 64,
]


def test_strangers_get_nothing_and_stall_nothing():
    settings, log = FleetSettings(), Log()
    platform = process_platform(settings)
    port = platform.transport.port
    with ExitStack() as stack:
        raw = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in STRANGERS * 10]
        for connection, words in zip(raw, STRANGERS * 10, strict=True):
            with suppress(ConnectionError):
                connection.sendall(words)
        context = stack.enter_context(zmq.Context())
        peers = [stack.enter_context(context.socket(zmq.DEALER)) for _ in range(2)]
        peers[1].plain_username, peers[1].plain_password = b"admin", b"admin"
        for peer in peers:
            peer.linger = 0
            peer.connect(f"tcp://127.0.0.1:{port}")
            peer.send(b"hello")
        with open_fleet(blanks(2), settings, log, platform=platform) as fleet:
            for _ in range(20):
                assert [reply.label for reply in fleet.gather(PING)] == [0, 1]
            assert not any(peer.poll(0) for peer in peers)
        for connection in raw:
            with suppress(ConnectionError):
                assert len(connection.recv(4096)) <= 64  # ZeroMQ's greeting
    assert (fleet.replaced, fleet.usage().spawns) == (0, 2)


def test_the_local_fleet_listens_on_loopback_only_and_shows_its_keys_nowhere(monkeypatch):
    addresses, log, admit = [], Log(), ZmqTransport.admit
    monkeypatch.setattr(
        ZmqTransport, "admit", lambda *given: addresses.append(admit(*given)) or addresses[-1]
    )
    with open_fleet(blanks(1), FleetSettings(), log) as fleet:
        fleet.gather(PING)
        (address,) = addresses
        port = int(address.endpoint.rpartition(":")[2])
        listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
        assert [ip for ip, number in listening if number == port] == ["127.0.0.1"]
        visible = repr([log, psutil.Process(log.pids()[0]).cmdline()])
    assert not any(key in visible for key in (address.secret_key, address.public_key, address.server_key))


def test_bind_and_advertise_are_checked(transport):
    with closing(ZmqTransport("localhost", "example.test:7000")) as other:
        assert other.admit(0).endpoint == "tcp://example.test:7000"
    for bind, complaint in [
        (f"127.0.0.1:{transport.port}", "Cannot listen"),
        ("127.0.0.1:70000", "HOST:PORT"),
        ("two words", "HOST:PORT"),
        ("0.0.0.0", "--advertise"),
    ]:
        with pytest.raises(InputError, match=complaint):
            ZmqTransport(bind)


EXTERNAL = """
import sys
from lambda_admm.lambda_worker.external import request_shard
from lambda_admm.lambda_worker.handler import handler
print(handler(request_shard(sys.stdin.read()).to_json(), None))
"""


def test_invited_workers_take_shards_and_may_leave(tmp_path):
    path, log = tmp_path / "token", Log()
    with ExitStack() as stack, open_fleet(blanks(2), FleetSettings(invite=str(path)), log) as fleet:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        token = path.read_text()
        outsiders = [
            subprocess.Popen([sys.executable, "-c", EXTERNAL], stdin=stack.enter_context(path.open()))
            for _ in range(2)
        ]
        for outsider in outsiders:
            stack.callback(outsider.wait, 30)
        wait_for(lambda: fleet.gather(PING) and fleet.replaced == 2)
        assert set(log.pids().values()) == {outsider.pid for outsider in outsiders}
        with pytest.raises(FleetError, match="no shard to spare"):
            request_shard(token)
        outsiders[0].kill()
        assert [reply.label for reply in fleet.gather(PING)] == [0, 1]
    assert outsiders[1].returncode == 0
    assert not path.exists()
    assert token.strip() not in json.dumps(log)


def test_a_token_overwrites_nothing_but_an_old_token(tmp_path, transport):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        open_fleet(blanks(1), FleetSettings(invite=str(path)), Log())
    assert path.read_text() == "mine"
    path.write_text(old := to_token(transport.open_invitation()))
    with open_fleet(blanks(1), FleetSettings(invite=str(path)), Log()):
        assert path.read_text().strip() != old
