"""Requests out, reports in. Exactly one answer to each request counts, whoever gives it."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from lambda_admm.core.errors import FleetError, InputError, LambdaAdmmError, ProtocolError
from lambda_admm.core.tasks.base import Request
from lambda_admm.core.wire.codec import VersionMismatch
from lambda_admm.core.wire.messages import Alive, Done, Failed, Joined, Work
from lambda_admm.core.wire.schema import reply_test
from lambda_admm.scheduler.fleet import external as guests
from lambda_admm.scheduler.fleet.platform import DOOR, OUT_OF_TIME
from lambda_admm.scheduler.fleet.roster import Roster
from lambda_admm.scheduler.fleet.rounds import Answer
from lambda_admm.scheduler.fleet.setup import Briefing
from lambda_admm.scheduler.fleet.slots import Role, Seat, Stage, Task, Worker
from lambda_admm.scheduler.fleet.supervisor import Supervisor, hand_over

TICK = 0.05  # seconds between reviews
_RACES = 3  # that a backup may lose: a short request is a toss-up


class Exchange:
    def __init__(self, roster: Roster) -> None:
        self.briefing = Briefing(len(roster.seats))
        self.answers: deque[Answer] = deque()
        self.kernels: set[str] = set()
        self._roster = roster
        self._transport = roster.platform.transport
        self._supervisor = Supervisor(roster)
        self._errors: dict[int, tuple[int, LambdaAdmmError]] = {}  # by shard, with the latest ticket
        self._ticket = 0
        self._next_review = 0.0
        self._packed: tuple[tuple[Any, ...], Any] = ((), None)

    def assign(self, requests: Sequence[tuple[int, Request]]) -> None:
        """Put a request to each of these shards. They share a ticket, so a broadcast is encoded once."""
        self._ticket += 1
        began = time.perf_counter()
        for shard, request in requests:
            seat = self._roster.seats[shard]
            seat.task = Task(self._ticket, request, self.briefing.standing[shard], began)
            self._deal(seat, fresh=True)

    def settle(self) -> None:
        """Give newcomers their seats' tasks, and raise any error that is due.

        Only for the client's thread: a handover reads the client's state.
        """
        while self._roster.unsettled:
            self._deal(self._roster.unsettled.pop(), fresh=False)
        if self._errors:
            # Waiting for the shards before it makes this the first error in the data, in every run.
            first = min(self._errors)
            ticket, error = self._errors[first]
            before = self._roster.seats[:first]
            if all(seat.ready and (seat.task is None or seat.task.ticket > ticket) for seat in before):
                raise error

    def abandon(self) -> None:
        """Forget every request. Their workers may be ahead of the client now, so they start afresh."""
        self.answers.clear()
        self._errors.clear()
        for seat in self._roster.seats:
            seat.task = None
        for worker in self._roster.workers.values():
            worker.ticket = worker.briefed = None

    def listen(self, wait: bool) -> None:
        """Take in what has arrived, and review the seats if that is due."""
        roster = self._roster
        timeout = max(0.0, self._next_review - time.perf_counter()) if wait else 0.0
        for (number, data), size in roster.receive(timeout):
            if number == DOOR:
                guests.welcome(roster, data)
            elif worker := roster.workers.get(number):
                self._take(worker, data, size)
        if time.perf_counter() >= self._next_review:
            self._supervisor.review(halted=set(self._errors))
            self._next_review = time.perf_counter() + TICK

    def _deal(self, seat: Seat, fresh: bool) -> None:
        if seat.spare is not None:
            hand_over(self._roster, seat)
        task, holder, spare = seat.task, seat.holder, seat.spare
        if task is None or holder is None:
            return
        if holder.ready and holder.ticket != task.ticket:
            self._send(holder, task)
        # A backup joins in only at the start of a request, or the race would not be fair.
        if spare is not None and spare.ready and spare.ticket != task.ticket and (fresh or holder.suspect):
            self._send(spare, task)

    def _send(self, worker: Worker, task: Task) -> None:
        work = (task.ticket, self.briefing.due(worker, task), task.request)
        if work != self._packed[0]:  # records compare by identity
            self._packed = work, self._transport.pack(Work(*work))
        worker.ticket, worker.briefed, worker.progressed = task.ticket, task.briefs, self._roster.listened
        task.sent += self._roster.send(worker, self._packed[1])

    def _take(self, worker: Worker, data: Any, size: int) -> None:
        roster = self._roster
        if data is None:
            roster.lose(worker, "lost its connection")
            return
        worker.heard = roster.listened
        if worker.stage is Stage.REQUESTED:
            worker.stage, worker.suspect = Stage.LOADING, False
            worker.started, worker.progressed = time.perf_counter(), roster.listened
        try:
            match report := self._transport.unpack(data):
                case Done():
                    self._accept(worker, report, size)
                case Alive(working=True):
                    worker.progressed = roster.listened
                case Joined():
                    self._seat(worker, report)
                case Failed():
                    self._fail(worker, report)
        except VersionMismatch as error:
            self._fail(worker, Failed(None, "refused", str(error)))
        except ProtocolError as error:
            roster.lose(worker, f"sent a message that was refused: {str(error).rstrip('.')}")

    def _seat(self, worker: Worker, joined: Joined) -> None:
        if worker.ready:
            return
        roster, seat, now = self._roster, self._roster.seats[worker.shard], time.perf_counter()
        worker.stage, worker.suspect = Stage.READY, False
        worker.cold_start, worker.peak_memory = now - worker.requested, joined.peak_memory
        if joined.time_left is not None:
            worker.time_left, worker.deadline = joined.time_left, now + joined.time_left
        seat.entries = joined.entries
        self.kernels.add(joined.kernel)
        roster.unsettled.add(seat)
        roster.emit(
            "worker_joined",
            shard=worker.shard,
            worker=worker.number,
            pid=joined.pid,
            cold_start=worker.cold_start,
            load=joined.load,
            warm=joined.warm,
            kernel=joined.kernel,
        )
        hand_over(roster, seat)

    def _answered(self, worker: Worker, ticket: int) -> Task | None:
        """The task that this ticket settles: none, for a repeat, a stale answer or a race that is lost."""
        if ticket != worker.ticket:
            return None
        task = self._roster.seats[worker.shard].task
        if task is not None and task.ticket == ticket:
            return task
        worker.ticket = None
        return None

    def _accept(self, worker: Worker, done: Done, size: int) -> None:
        seat = self._roster.seats[worker.shard]
        if (task := self._answered(worker, done.ticket)) is None:
            return
        if not reply_test(type(task.request))(done.reply):
            raise ProtocolError(f"{type(done.reply).__name__} does not answer {type(task.request).__name__}.")
        task.request.check(done.reply)
        delay = time.perf_counter() - task.began
        seat.task = worker.ticket = None
        seat.longest = max(0.9 * seat.longest, done.compute)
        worker.suspect, worker.peak_memory = False, done.peak_memory
        worker.answers += 1
        typical = worker.answers > 1 and seat.spare is None
        self.answers.append(Answer(seat.shard, task, done, delay, size, typical))
        if worker.answers == 1:
            seat.strikes = 0
        if seat.spare is not None or seat.retiring:
            self._judge_race(seat, worker)

    def _judge_race(self, seat: Seat, winner: Worker) -> None:
        holder, spare = seat.holder, seat.spare
        if holder is not None and winner is spare:
            self._roster.retire(holder, "was overtaken by another worker")
            return
        if spare is not None and spare.briefed is not None:
            spare.briefed = None  # its state follows an answer that did not count
            spare.races += 1
            if spare.role is Role.BACKUP and spare.races >= _RACES:
                seat.straggling = False
                self._roster.retire(spare, "was no faster than the worker that it backed up")
        hand_over(self._roster, seat)

    def _fail(self, worker: Worker, failed: Failed) -> None:
        roster, seat = self._roster, self._roster.seats[worker.shard]
        if failed.ticket is not None and self._answered(worker, failed.ticket) is None:
            return
        if failed.cause == "lifetime":
            roster.lose(worker, OUT_OF_TIME)
        elif failed.cause == "memory":
            roster.lose(worker, "ran out of memory; use more workers, or more --memory")
        elif worker.role is Role.GUEST:  # its machine may lack the data, or run other code
            roster.emit("note", text=f"An invited worker could not serve shard {seat.shard}: {failed.text}")
            roster.lose(worker, "could not serve its shard")
        elif failed.cause == "refused":
            raise FleetError(f"The worker of shard {seat.shard} refused a message. {failed.text}")
        elif failed.ticket is None and failed.cause == "error":  # storage has passing faults
            roster.lose(worker, f"could not load the shard:\n\n{failed.text}")
        else:
            error = (
                InputError(failed.text)
                if failed.cause == "input"
                else FleetError(f"The worker of shard {seat.shard} raised an exception:\n\n{failed.text}")
            )
            self._errors[seat.shard] = self._ticket, error
            seat.task = worker.ticket = None
            if not worker.ready:
                roster.retire(worker, "found an error in the data")
