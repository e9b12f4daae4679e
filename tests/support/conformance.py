"""What a fleet must do on every platform. It uses only records that a deployed worker has.

Subclass `Conformance` under a name that starts with Test, and give it a fixture `open_on_platform`: a
function (sources, emit) that returns an open fleet, or a context manager for one.
"""

import numpy as np
import pytest

from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.tasks.evaluate import Evaluate
from lambda_admm.core.tasks.probe import Echo
from support.fleets import PING, Log, blanks


class Labels:
    def start(self):
        return []

    def add(self, total, shard, reply):
        return [*total, (shard, reply.label)]

    def merge(self, first, second):
        return first + second


class Conformance:
    SHARDS = 3

    @pytest.fixture
    def log(self):
        return Log()

    @pytest.fixture
    def fleet(self, open_on_platform, log):
        with open_on_platform(blanks(self.SHARDS), log) as fleet:
            yield fleet

    def test_each_shard_answers_its_own_request(self, fleet):
        replies = fleet.gather(lambda shard: Echo(np.arange(shard + 1.0) / 3))
        for shard, reply in enumerate(replies):
            assert reply.label == shard
            assert reply.payload.tolist() == (np.arange(shard + 1.0) / 3).tolist()
        assert fleet.reduce(PING, Labels()) == [(shard, shard) for shard in range(self.SHARDS)]
        assert (fleet.size, fleet.rounds, fleet.replaced) == (self.SHARDS, 2, 0)

    def test_messages_of_megabytes_arrive_whole(self, fleet):
        payload = np.random.default_rng(0).normal(size=400_001)
        assert all(np.array_equal(reply.payload, payload) for reply in fleet.gather(Echo(payload)))

    def test_replies_can_be_taken_as_they_come(self, fleet):
        for shard in range(self.SHARDS):
            fleet.submit(shard, Echo(np.array([10.0 + shard])))
        collected = [fleet.collect() for _ in range(self.SHARDS)]
        assert {shard: reply.payload[0] for shard, reply in collected} == {
            s: 10 + s for s in range(self.SHARDS)
        }
        assert fleet.rounds == 1

    def test_an_exception_arrives_with_its_traceback_and_the_fleet_goes_on(self, fleet):
        with pytest.raises(FleetError, match=r"(?s)shard 1 raised.*Traceback.*evaluate\.py.*AttributeError"):
            fleet.gather(lambda shard: PING if shard == 0 else Evaluate(np.zeros(1)))  # no loss is set up
        assert [reply.label for reply in fleet.gather(PING)] == list(range(self.SHARDS))

    def test_missing_data_is_an_input_error_and_is_not_retried(self, open_on_platform, log, tmp_path):
        from lambda_admm.core.data.blobs import FileBlob
        from lambda_admm.core.data.sources import libsvm

        path = tmp_path / "gone.svm"
        path.write_text("1 1:1\n")
        sources = libsvm.deal([FileBlob.open(path)], 1)
        path.unlink()
        with pytest.raises(InputError, match=r"gone\.svm"), open_on_platform(sources, log):
            pass
        assert len(log.named("worker_spawned")) == 1

    def test_events_tell_each_workers_story(self, open_on_platform, log):
        with open_on_platform(blanks(self.SHARDS), log) as fleet:
            fleet.gather(Echo(np.zeros(1), seconds=0.02))
        for name in ("worker_spawned", "worker_joined", "worker_left"):
            assert sorted(event["shard"] for event in log.named(name)) == list(range(self.SHARDS))
        assert all(0 <= event["load"] <= event["cold_start"] for event in log.named("worker_joined"))
        (event,) = log.named("round")
        assert (event["round"], event["kind"], event["shard"]) == (1, "Echo", list(range(self.SHARDS)))
        for compute, cpu, delay in zip(event["compute"], event["cpu"], event["delay"], strict=True):
            assert cpu >= 0.02
            assert 0.019 <= compute <= delay <= event["seconds"] + 1e-6
        assert fleet.usage().spawns == self.SHARDS
        lived = sum(event["seconds"] for event in log.named("worker_left"))
        assert fleet.usage().worker_seconds == pytest.approx(lived)
