"""Workers as processes of this machine, each one a call of the Lambda handler."""

import signal
from collections.abc import Sequence

from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.scheduler.backends.local import forkserver
from lambda_admm.scheduler.fleet.platform import OUT_OF_TIME, Exit, Launcher

_FEW = 2


class ProcessLauncher(Launcher):
    """`lifetime` is a hard limit. `preload` names modules that define records outside the package."""

    def __init__(self, lifetime: float | None = None, preload: Sequence[str] = ()) -> None:
        self._lifetime = lifetime
        self._preload = preload
        self._server: forkserver.ForkServer | None = None
        self._running: set[int] = set()

    def launch(self, events: Sequence[SpawnEvent]) -> None:
        # A few workers start sooner if they import only what they use, side by side.
        hurried = self._server is None and len(events) <= _FEW and events[0].cpu_share is None
        self._server = self._server or forkserver.take()
        if self._preload or not hurried:
            self._server.tell({"import": list(self._preload)})
        for event in events:
            self._running.add(event.worker)
            self._server.tell({"start": event.worker, "event": event.to_json(), "lifetime": self._lifetime})

    def exits(self) -> list[Exit]:
        if self._server is None:
            return []
        exits = [Exit(worker, _describe(outcome)) for worker, outcome in self._server.outcomes()]
        self._running.difference_update(worker for worker, _ in exits)
        if not self._server.alive:
            self._server.kill()
            self._server = None
            reason = "ended with the process that starts workers; its error, if any, is on standard error"
            exits += [Exit(worker, reason) for worker in self._running]
            self._running.clear()
        return exits

    def stop(self, worker: int) -> None:
        if self._server is not None:
            self._server.tell({"stop": worker})

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None


def _describe(outcome: int | str | None) -> str:
    if outcome is None:
        return OUT_OF_TIME
    if isinstance(outcome, str):
        return f"could not be started ({outcome}); use fewer workers"
    if outcome == -signal.SIGKILL:
        return "was killed (SIGKILL), most likely for want of memory"
    if outcome < 0:
        return f"was ended by signal {-outcome} ({signal.strsignal(-outcome)})"
    return f"exited with status {outcome}"
