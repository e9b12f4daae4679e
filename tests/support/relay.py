"""A home connection on loopback: a TCP relay whose connections share one bandwidth in each direction."""

import socket
import threading
import time
from contextlib import suppress

_PIECE = 1 << 14


class _Line:
    def __init__(self, rate):
        self._rate, self._free, self._lock = rate, 0.0, threading.Lock()

    def carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(_PIECE):
                with self._lock:
                    # A little credit makes up for sleeps that overran.
                    self._free = due = max(self._free, time.monotonic() - 0.02) + len(data) / self._rate
                time.sleep(max(0.0, due - time.monotonic()))
                target.sendall(data)
        _hang_up(target)


class Relay:
    """Listens on `port`, and forwards to the loopback port `target`. Rates are in bytes a second."""

    def __init__(self, towards_target, from_target, target=None):
        self.target = target
        self._lines = _Line(towards_target), _Line(from_target)
        self._server = socket.create_server(("127.0.0.1", 0), backlog=256)
        self._sockets = [self._server]
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self._sockets:
            _hang_up(each)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.socket()
                self._sockets += [near, far]
                for each in (near, far):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                far.connect_ex(("127.0.0.1", self.target))  # If it fails, `carry` hangs up.
                for line, ends in zip(self._lines, [(near, far), (far, near)], strict=True):
                    threading.Thread(target=line.carry, args=ends, daemon=True).start()


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
