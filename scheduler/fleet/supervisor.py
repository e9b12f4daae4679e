"""The periodic look at every seat: who is dead, who is nearly out of time, and whom to start."""

import math
import time

from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.wire.messages import Stay
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.scheduler.fleet.platform import OUT_OF_TIME
from lambda_admm.scheduler.fleet.roster import Roster
from lambda_admm.scheduler.fleet.slots import Role, Seat, Stage, Worker
from lambda_admm.scheduler.fleet.stragglers import load_limit

# In heartbeats. Suspicion only starts a standby, so it can come early; the worker is given up later.
_SILENT_SUSPECT, _SILENT_DEAD = 5, 15
_STUCK_SUSPECT, _STUCK_DEAD = 10, 120
_NEVER_STARTED = 1.5  # times the platform's longest ordinary start
_MOST_NOTICE = 0.75  # of a worker's time, or it would be replaced as soon as it had joined
_MAX_PATIENCE = 64.0


class Supervisor:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._platform = platform = roster.platform
        self._stay = platform.transport.pack(Stay())
        self._opened, self._load_limit = False, math.inf
        shards = len(roster.seats)
        self._spare_room = shards if platform.concurrency is None else platform.concurrency - shards
        if self._spare_room < 0:
            raise InputError(
                f"{shards} workers asked for, but only {platform.concurrency} may run at once. Use fewer."
            )

    def review(self, halted: set[int]) -> None:
        """Act on what time has changed. Shards in `halted` have an error that no new worker would mend."""
        roster, now = self._roster, time.perf_counter()
        for number, reason in self._platform.launcher.exits():
            if worker := roster.workers.get(number):
                roster.lose(worker, reason)
        opening = roster.settings.backups and not self._opened
        self._opened = self._opened or all(seat.ready for seat in roster.seats)
        self._load_limit = load_limit(roster.seats) if opening else math.inf
        for worker in list(roster.workers.values()):
            self._examine(worker, now)
        events: list[SpawnEvent] = []
        notice = self._notice()
        room = self._spare_room - sum(seat.spare is not None for seat in roster.seats)
        for seat in roster.seats:
            if seat.shard in halted:
                continue
            if seat.holder is None:
                self._give_up_if_hopeless(seat)
                if now >= seat.not_before:
                    events.append(roster.enrol(seat))
            elif seat.spare is not None:
                self._call_off_false_alarm(seat.holder, seat.spare)
            elif role := self._spare_wanted(seat, seat.holder, now, notice):
                if room > 0:
                    room -= 1
                    events.append(roster.enrol(seat, role))
                elif role is Role.SUCCESSOR and self._spare_room == 0:
                    self._replace_in_turn(seat)
        if events:
            self._platform.launcher.launch(events)
        if self._platform.meter is not None:
            self._platform.meter(roster.usage())

    def _examine(self, worker: Worker, now: float) -> None:
        roster, seat = self._roster, self._roster.seats[worker.shard]
        silent = roster.listened - worker.heard
        if now >= worker.deadline:
            roster.lose(worker, OUT_OF_TIME)
        elif roster.heartbeat is None:
            return
        elif worker.stage is Stage.REQUESTED:
            self._await_start(worker, silent)
        else:
            beat = roster.heartbeat * seat.patience
            stuck = roster.listened - worker.progressed if worker.owing else 0.0
            if silent > _SILENT_DEAD * beat or stuck > _STUCK_DEAD * beat:
                _be_more_patient(seat)
                symptom = "gave no sign of life" if silent > _SILENT_DEAD * beat else "made no progress"
                roster.lose(worker, f"{symptom} for {max(silent, stuck):.0f} s")
                return
            lagging = not worker.ready and now - worker.started > self._load_limit
            worker.suspect = lagging or silent > _SILENT_SUSPECT * beat or stuck > _STUCK_SUSPECT * beat
            if worker.suspect:
                roster.unsettled.add(seat)
            if now - worker.written >= roster.heartbeat:
                roster.send(worker, self._stay)

    def _await_start(self, worker: Worker, waited: float) -> None:
        roster, usual = self._roster, self._platform.start_seconds
        if waited > _NEVER_STARTED * usual:
            if not roster.anyone_heard:
                advice = self._platform.transport.advice
                raise FleetError(f"No worker reported within {waited:.0f} s. {advice}".rstrip())
            roster.lose(worker, f"did not start within {waited:.0f} s")
        elif waited > usual / 2 and not worker.suspect:
            worker.suspect = roster.most_started()

    def _give_up_if_hopeless(self, seat: Seat) -> None:
        if seat.strikes > self._roster.settings.respawns:
            count = "its worker" if seat.strikes == 1 else f"{seat.strikes} workers in a row"
            raise FleetError(f"Shard {seat.shard} lost {count}. The last one {seat.complaint}.")

    def _call_off_false_alarm(self, holder: Worker, spare: Worker) -> None:
        if spare.role is Role.STANDBY and not holder.suspect:
            _be_more_patient(self._roster.seats[holder.shard])
            self._roster.retire(spare, "was not needed after all")

    def _spare_wanted(self, seat: Seat, holder: Worker, now: float, notice: float) -> Role | None:
        if now < seat.not_before or seat.strikes > self._roster.settings.respawns:
            return None
        if now >= holder.deadline - min(notice, _MOST_NOTICE * holder.time_left):
            return Role.SUCCESSOR
        if holder.suspect:
            return Role.STANDBY
        return Role.BACKUP if seat.straggling else None

    def _notice(self) -> float:
        """How long before a holder's deadline its successor is started.

        It is the same for every seat. Workers that began together then change together, and only one round
        waits for newcomers, whose first request is slower.
        """
        seats = self._roster.seats
        cold_start = max((seat.holder.cold_start for seat in seats if seat.holder), default=0.0)
        turns = math.ceil(len(seats) / max(self._spare_room, 1))  # they queue for what room there is
        return turns * (1.25 * cold_start + max(seat.longest for seat in seats) + 0.25)

    def _replace_in_turn(self, seat: Seat) -> None:
        """With no room for a successor the holder goes first, so only one seat does so at a time."""
        if all(other.ready and not other.retiring for other in self._roster.seats):
            seat.retiring = True
            hand_over(self._roster, seat)


def hand_over(roster: Roster, seat: Seat) -> None:
    """Change holders if that is due, and no answer would be lost by it."""
    holder, spare = seat.holder, seat.spare
    if holder is None or holder.ticket is not None:
        return
    if spare is None:
        if seat.retiring:
            roster.retire(holder, "made room for its successor")
    elif spare.ready:
        if spare.role is Role.SUCCESSOR:
            roster.retire(holder, "handed over to its successor")
        elif spare.role is Role.GUEST:
            roster.retire(holder, "handed over to an invited worker")
        elif holder.suspect or not holder.ready:
            roster.retire(holder, "was overtaken by its standby")


def _be_more_patient(seat: Seat) -> None:
    seat.patience = min(2 * seat.patience, _MAX_PATIENCE)
