"""One round with workers that do no work, against a bare CURVE echo of the same bytes."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from lambda_admm.core.tasks.probe import BlankSource, Echo
from lambda_admm.experiments.bench.harness import Row, interleaved, seconds, timed
from lambda_admm.scheduler.backends.local.platform import open_fleet
from lambda_admm.scheduler.settings.fleet import FleetSettings

FEATURES = 10_000
ROUNDS = 10  # in each trial

# One process for each peer, as the fleet has. They end when their standard input closes.
_ECHOES = """
import os, sys, zmq
endpoint, server, count = sys.stdin.readline().split()
children = []
for _ in range(int(count)):
    children.append(os.fork())
    if not children[-1]:
        socket = zmq.Context().socket(zmq.DEALER)
        socket.curve_serverkey = server.encode()
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
        socket.connect(endpoint)
        socket.send(b"")
        while True:
            socket.send(socket.recv())
sys.stdin.read()
for child in children:
    os.kill(child, 9)
    os.waitpid(child, 0)
"""


def run(quick: bool) -> list[Row]:
    workers = 16 if quick else 256
    payload = np.random.default_rng(0).normal(size=FEATURES)
    with (
        open_fleet([BlankSource()] * workers, FleetSettings(), lambda name, **fields: None) as fleet,
        _bare_echo(workers, payload.tobytes()) as echo,
    ):
        # Each shard gets a request of its own, as in a fit, so nothing is encoded once for all.
        actions = {"ours": lambda: fleet.gather(lambda shard: Echo(payload)), "bare": echo}
        times = interleaved({name: _per_round(action) for name, action in actions.items()})
    return [
        Row(
            f"one round at W = {workers}, d = {FEATURES:,}, no work",
            seconds(times["ours"]),
            f"bare CURVE echo {seconds(times['bare'])}",
            times["ours"] / times["bare"],
            at_most=1.5,
        )
    ]


def _per_round(action: Callable[[], object]) -> Callable[[], float]:
    once = timed(action)
    once()
    return lambda: sum(once() for _ in range(ROUNDS)) / ROUNDS


@contextmanager
def _bare_echo(peers: int, data: bytes) -> Iterator[Callable[[], None]]:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        public, router.curve_secretkey = zmq.curve_keypair()
        router.curve_server, router.linger, router.backlog, router.rcvtimeo = True, 0, 1024, 60_000
        port = router.bind_to_random_port("tcp://127.0.0.1")
        command = [sys.executable, "-P", "-c", _ECHOES]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, start_new_session=True) as parent:
            print(f"tcp://127.0.0.1:{port}", public.decode(), peers, file=parent.stdin, flush=True)
            routes = [router.recv_multipart()[0] for _ in range(peers)]

            def echo() -> None:
                for route in routes:
                    router.send_multipart([route, data])
                for _ in routes:
                    router.recv_multipart()

            yield echo
