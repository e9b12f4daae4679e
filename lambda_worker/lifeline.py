"""A worker's hold on the scheduler: it gives signs of life, and knows when to leave."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Self

from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.wire.link import Link, LinkClosed
from lambda_admm.core.wire.messages import Alive, Dismiss, Failed, Report, Work

_GRACE_SECONDS = 0.5  # for a computation to notice that the worker is leaving, before it is cut short
_SOME_CPU = 0.001  # more than the heartbeats themselves use


class Lifeline:
    """The link, tended by the serving thread while it waits and by a watchdog while it computes.

    Work thus never changes threads, and a computation of any length is neither silent nor left an orphan.
    """

    def __init__(
        self,
        link: Link,
        *,
        heartbeat: float | None,
        orphan_seconds: float,
        time_left: float | None,
        abort: Callable[[], None],
    ) -> None:
        self._link = link
        self._heartbeat = heartbeat
        self._abort = abort
        self._heard = self._ordered = self._sent = time.monotonic()
        self._deadline = math.inf if time_left is None else self._heard + time_left
        # Noticing takes up to a heartbeat and leaving a moment more, and both count towards the promise.
        self._silence = math.inf if heartbeat is None else 0.9 * orphan_seconds - heartbeat - _GRACE_SECONDS
        self._inbox: deque[Work] = deque()
        self._lock = threading.Lock()
        self._leaving = threading.Event()
        self._reason = "The link to the scheduler broke."
        self._finished = threading.Event()
        self._pausing = False
        self._watchdog = threading.Thread(target=self._watch, name="lambda-admm watchdog", daemon=True)
        link.watch(self._note_progress)

    def __enter__(self) -> Self:
        if self._heartbeat is not None:
            self._watchdog.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._heartbeat is not None:
            self._watchdog.join()
        self._link.close()

    @property
    def time_left(self) -> float | None:
        return None if self._deadline == math.inf else self._deadline - time.monotonic()

    def report(self, report: Report) -> None:
        with self._lock:
            self._send(report)

    def next_work(self) -> Work:
        """Wait for work. Raises `LinkClosed` when it is time to leave."""
        with self._lock:
            while not (self._inbox or self._leaving.is_set()):
                self._listen(self._interval())
                if not self._inbox:
                    self._beat(working=self._held_up())
            self._raise_if_leaving()
            return self._inbox.popleft()

    def check(self) -> None:
        """From within a computation: raise `LinkClosed` if nobody wants its result any more."""
        if self._heartbeat is None:
            self._look_up(working=True)
        self._raise_if_leaving()

    def pause(self, seconds: float) -> None:
        """Let time pass that counts as computing."""
        until = time.monotonic() + seconds
        self._pausing = True
        while (remaining := until - time.monotonic()) > 0:
            self._leaving.wait(min(remaining, 0.25))
            self.check()
        self._pausing = False

    def _raise_if_leaving(self) -> None:
        if self._leaving.is_set():
            raise LinkClosed(self._reason)

    def _interval(self) -> float:
        return max(0.0, min((self._heartbeat or 60.0) / 2, self._deadline - time.monotonic()))

    def _send(self, report: Report) -> None:
        self._link.send(self._link.pack(report))
        self._sent = time.monotonic()

    def _beat(self, working: bool) -> None:
        if self._heartbeat is not None and time.monotonic() - self._sent >= 0.9 * self._heartbeat:
            self._send(Alive(working))

    def _note_progress(self) -> None:
        self._heard = time.monotonic()
        self._beat(working=True)

    def _held_up(self) -> bool:
        """The scheduler writes at every heartbeat, so a longer gap means that a long order is on its way."""
        return self._heartbeat is not None and time.monotonic() - self._ordered > 3 * self._heartbeat

    def _listen(self, timeout: float) -> bool:
        """Take one order, if there is one."""
        if time.monotonic() >= self._deadline:
            self._send(Failed(None, "lifetime", ""))
            raise LinkClosed("This worker's time is up.")
        data = self._link.receive(timeout)
        if data is None:
            if time.monotonic() - self._heard > self._silence:
                raise LinkClosed("The scheduler has gone quiet.")
            return False
        self._heard = self._ordered = time.monotonic()
        try:
            order = self._link.unpack(data)
        except ProtocolError as error:
            self._send(Failed(None, "refused", str(error)))
            return True
        if isinstance(order, Dismiss):
            raise LinkClosed("This worker was dismissed.")
        if isinstance(order, Work):
            self._inbox.append(order)
        return True

    def _look_up(self, working: bool) -> None:
        """Tend the link, unless the serving thread is doing so."""
        if self._leaving.is_set() or not self._lock.acquire(blocking=False):
            return
        try:
            while self._listen(0.0):
                pass
            self._beat(working)
        except LinkClosed as reason:
            self._reason = str(reason)
            self._leaving.set()
        finally:
            self._lock.release()

    def _watch(self) -> None:
        used = 0.0
        try:
            while not (self._leaving.is_set() or self._finished.wait(max(self._interval(), 0.01))):
                before, used = used, time.process_time() - time.thread_time()
                self._look_up(working=self._pausing or used - before > _SOME_CPU)
        finally:  # a link that breaks in some unforeseen way must not leave an orphan either
            self._leaving.set()
            if not self._finished.wait(_GRACE_SECONDS):
                self._abort()
