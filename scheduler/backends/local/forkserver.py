"""The scheduler's handle on the fork server. It imports little, so that the server can be started first."""

import atexit
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_EXIT_SECONDS = 10.0

_prestarted: list["ForkServer"] = []


def prestart(tables: bool = False) -> None:
    """Let a fork server do its imports while the caller does its own. The next local fleet takes it."""
    if not _prestarted:
        _prestarted.append(ForkServer())
        atexit.register(_discard)
        if tables and sys.platform == "linux":  # Elsewhere, what Arrow links to may not survive a fork.
            _prestarted[0].tell({"import": ["lambda_admm.core.data.tables.tasks"]})


def take() -> "ForkServer":
    try:
        return _prestarted.pop()
    except IndexError:
        return ForkServer()


def _discard() -> None:
    while _prestarted:
        _prestarted.pop().kill()


class ForkServer:
    """Commands and outcomes are those of `lambda_worker.forkserver`. Only `close` waits."""

    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        self._unsent = bytearray()
        self._unread = b""
        self.alive = True
        # Workers find modules where this process does, and nowhere else: -P leaves out the working folder.
        environment = {
            **os.environ,
            **dict.fromkeys(_ONE_THREAD, "1"),
            "JE_ARROW_MALLOC_CONF": "background_thread:false",  # or importing Arrow would start a thread
            "PYTHONPATH": os.pathsep.join(os.fspath(entry) or os.curdir for entry in sys.path),
        }
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-Pu", "-m", "lambda_admm.lambda_worker.forkserver", str(os.getpid())],
                stdin=theirs.fileno(),
                stdout=2,  # standard output belongs to --json
                env=environment,
                start_new_session=True,  # Ctrl-C is for the scheduler, which then closes the fleet
            )

    def tell(self, command: dict[str, Any]) -> None:
        self._unsent += json.dumps(command).encode() + b"\n"
        self._flush()

    def outcomes(self) -> list[tuple[int, int | str | None]]:
        """Each worker that has ended since the last call, and how."""
        self._flush()
        try:
            while data := self._socket.recv(1 << 16):
                self._unread += data
            self.alive = False
        except BlockingIOError:
            pass
        except ConnectionError:
            self.alive = False
        *lines, self._unread = self._unread.split(b"\n")
        return [tuple(json.loads(line)) for line in lines]

    def _flush(self) -> None:
        with suppress(BlockingIOError, ConnectionError):  # `outcomes` notices a server that has gone
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]

    def close(self) -> None:
        """Have the server end and reap its workers."""
        try:
            with suppress(OSError):
                self._socket.settimeout(_EXIT_SECONDS)
                self._process.terminate()
                while self._socket.recv(1 << 16):
                    pass
        finally:
            self.kill()

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._socket.close()
