"""The stream of a run's events, to its file and to whoever is watching."""

import json
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

Event = dict[str, Any]
Listener = Callable[[Event], None]


class EventLog:
    """A round's timings come from the fleet, and its figures from the method a moment later.

    So the log holds each round's event until those figures arrive, or the next round does.
    """

    def __init__(self, listeners: Sequence[Listener]) -> None:
        self._listeners = listeners
        self.began = time.perf_counter()
        self._lock = threading.RLock()
        self._held: Event | None = None
        self._standing: Event = {"phase": "setup", "objective": None, "gap": None}

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def emit(self, name: str, /, **fields: Any) -> None:
        event = {"event": name, "t": self.seconds, **fields}
        with self._lock:
            if name == "round":
                self.flush()
                self._held = event
            else:
                self._publish(event)

    def annotate(self, phase: str, objective: float | None, gap: float | None, **figures: float) -> None:
        with self._lock:
            self._standing = {"phase": phase, "objective": objective, "gap": gap}
            self.flush(**{name: value for name, value in figures.items() if math.isfinite(value)})

    def flush(self, **figures: float) -> None:
        with self._lock:
            event, self._held = self._held, None
            if event is not None:
                self._publish({**event, **self._standing, **figures})

    def _publish(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)


def as_line(event: Event) -> bytes:
    return json.dumps(event, separators=(",", ":"), default=lambda value: value.tolist()).encode() + b"\n"
