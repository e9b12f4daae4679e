"""What a worker must be told before a request, so that any worker can take any shard at any time."""

from collections.abc import Callable

from lambda_admm.core.tasks.base import Request
from lambda_admm.scheduler.fleet.slots import Brief, Task, Worker

Handover = Callable[[int], Request | None]


class Briefing:
    def __init__(self, shards: int) -> None:
        # A shard's dictionary is replaced, never changed, so tasks and workers can keep the one they saw.
        self.standing: list[dict[str, Brief]] = [{} for _ in range(shards)]
        self.handovers: dict[str, Handover] = {}

    def set(self, key: str, requests: list[Request]) -> None:
        self.standing = [
            {**briefs, key: Brief(request)} for briefs, request in zip(self.standing, requests, strict=True)
        ]

    def due(self, worker: Worker, task: Task) -> tuple[Request, ...]:
        """The briefs that this worker has not had, then for a newcomer the state of its predecessor."""
        known = worker.briefed
        if known is task.briefs:
            return ()
        if known is not None:
            return tuple(brief.request for key, brief in task.briefs.items() if known.get(key) is not brief)
        states = (handover(worker.shard) for handover in self.handovers.values())
        return (*(brief.request for brief in task.briefs.values()), *filter(None, states))
