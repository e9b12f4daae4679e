"""What a worker must be told before a request, so that any worker can take any shard at any time."""

from collections.abc import Callable

from lambda_admm.core.tasks.base import Request
from lambda_admm.scheduler.fleet.slots import SetupRequest, Task, Worker

Restore = Callable[[int], Request | None]


class SetupRequests:
    def __init__(self, shards: int) -> None:
        # A shard's dictionary is replaced, never changed, so tasks and workers can keep the one they saw.
        self.standing: list[dict[str, SetupRequest]] = [{} for _ in range(shards)]
        self.restores: dict[str, Restore] = {}

    def set(self, key: str, requests: list[Request]) -> None:
        self.standing = [
            {**setup, key: SetupRequest(request)}
            for setup, request in zip(self.standing, requests, strict=True)
        ]

    def due(self, worker: Worker, task: Task) -> tuple[Request, ...]:
        """The set-up requests that this worker lacks, then for a newcomer its predecessor's state."""
        known = worker.applied
        if known is task.setup:
            return ()
        if known is not None:
            return tuple(issue.request for key, issue in task.setup.items() if known.get(key) is not issue)
        states = (restore(worker.shard) for restore in self.restores.values())
        return (*(issue.request for issue in task.setup.values()), *filter(None, states))
