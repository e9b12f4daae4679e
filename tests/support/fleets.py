"""What the fleet's tests share: a log, requests with state, and a look at processes."""

import os
import threading
import time

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request
from lambda_admm.core.tasks.probe import BlankSource, Echo

PING = Echo(np.zeros(1))


def blanks(count):
    return [BlankSource(float(shard)) for shard in range(count)]


class Log(list):
    """An `emit` that keeps the events."""

    def __call__(self, name, **fields):
        self.append({"event": name, **fields})

    def named(self, name):
        return [event for event in self if event["event"] == name]

    def pids(self):
        """The latest process of each shard."""
        return {event["shard"]: event["pid"] for event in self.named("worker_joined")}

    def reasons(self):
        return [event["reason"] for event in self.named("worker_left") if event["reason"] != "finished"]


def wait_for(condition, seconds=60.0):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
    return value


def running(pid):
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Words(Record):
    words: tuple[str, ...]


class Note(Request[Words]):
    """Add a word to those that the worker has been told, and return them all."""

    word: str

    def run(self, workspace):
        workspace.state(list).append(self.word)
        workspace.count(1.0)
        return Words(tuple(workspace.state(list)))


class Number(Record):
    value: float


class Add(Request[Number]):
    """Add to a running sum, so that a request that is lost or counted twice shows."""

    amount: float
    sleep: float = 0.0
    passes: float = 1.0

    def run(self, workspace):
        time.sleep(self.sleep)
        workspace.count(self.passes)
        workspace.state(dict)["sum"] = workspace.state(dict).get("sum", 0.0) + self.amount
        return Number(workspace.state(dict)["sum"])


class Restore(Request[None]):
    value: float

    def run(self, workspace):
        workspace.state(dict)["sum"] = self.value


class Counting:
    """A client whose workers have state: each round adds shard + 1 to that shard's sum, and checks it."""

    def __init__(self, fleet):
        self.fleet, self.rounds = fleet, 0
        fleet.on_restore("sum", lambda shard: Restore(self.rounds * (shard + 1.0)))

    def step(self, times=1, sleep=0.0):
        for _ in range(times):
            replies = self.fleet.gather(lambda shard: Add(shard + 1.0, sleep))
            self.rounds += 1
            assert [reply.value for reply in replies] == [
                self.rounds * (s + 1) for s in range(self.fleet.size)
            ]

    def step_until(self, condition, sleep=0.0):
        wait_for(lambda: self.step(sleep=sleep) or condition())


class Raise(Request[None]):
    kind: str
    text: str
    sleep: float = 0.0

    def run(self, workspace):
        time.sleep(self.sleep)
        raise {"input": InputError, "bug": ZeroDivisionError, "memory": MemoryError}[self.kind](self.text)


class BadSource(BlankSource):
    kind: str = "input"
    sleep: float = 0.0

    def load(self):
        Raise(self.kind, f"trouble in shard {self.label:g}", self.sleep).run(None)


def spin(seconds, clock):
    """Use CPU time with no pass over the data, which would give the worker a chance to stop."""
    until = clock() + seconds
    while clock() < until:
        pass


class SlowSource(BlankSource):
    cpu: float = 0.0

    def load(self):
        spin(self.cpu, time.thread_time)
        return super().load()


class Spin(Request[None]):
    seconds: float

    def run(self, workspace):
        spin(self.seconds, time.monotonic)


class Wrong(Request[Number]):
    """Answers as a faulty worker might."""

    how: str

    def run(self, workspace):
        return {"type": Words(()), "nan": Number(float("nan"))}[self.how]


class Short(Echo):
    payload: Floats

    def run(self, workspace):
        return Echo(self.payload[1:]).run(workspace)


class Surroundings(Request[Words]):
    """The worker's process, thread and BLAS thread counts."""

    def run(self, workspace):
        from threadpoolctl import threadpool_info

        counts = {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}
        return Words((str(os.getpid()), threading.current_thread().name, *map(str, counts)))
