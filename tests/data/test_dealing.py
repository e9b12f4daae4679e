"""However a table is cut for its workers, each row is read once, in order, under one encoding."""

import csv
import gzip
import io
import json
import os
import signal
from contextlib import closing, nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lambda_admm
from lambda_admm import InputError
from lambda_admm.core.data.sources.table import TableSource
from lambda_admm.core.data.tables import tasks
from lambda_admm.core.data.tables.quotes import row_ends
from lambda_admm.core.data.tables.tasks import Advance, Finish
from lambda_admm.core.tasks.base import Workspace
from lambda_admm.data import open_dataset
from lambda_admm.experiments.scaling.weak import portion
from lambda_admm.scheduler.datasets.tables import runner as runner
from lambda_admm.scheduler.settings import Settings
from support import tables
from support.tables import read, small_chunks, write

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "n": np.arange(240) / 2,
        "gaps": np.where(RANDOM.random(240) < 0.2, np.nan, RANDOM.normal(size=240).round(3)),
        "text": RANDOM.choice(['5" disk', "two\nlines", '"\n1,2,"x",yes\n"', "Köln", "köln", None], 240),
        "y": RANDOM.choice(["no", "yes"], 240),
    }
)


def arrow_stream(path):
    table = pa.table(FRAME)
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, 50)


def in_gzipped_files(path):
    for start, stop in ((0, 10), (10, 10), (10, 200), (200, 240)):
        write(path / f"{start:03}-{stop:03}", gzip.compress(FRAME[start:stop].to_csv(index=False).encode()))


WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "crlf, all quoted": lambda path: FRAME.to_csv(
        path, index=False, lineterminator="\r\n", quoting=csv.QUOTE_ALL
    ),
    "utf-16": lambda path: FRAME.to_csv(path, index=False, encoding="utf-16"),
    "cp1252": lambda path: FRAME.to_csv(path, index=False, encoding="cp1252"),
    "gzipped files": in_gzipped_files,
    "parquet": lambda path: FRAME.to_parquet(path, row_group_size=50),
    "feather": lambda path: pyarrow.feather.write_feather(FRAME, path, chunksize=50),
    "arrow stream": arrow_stream,
    "json lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
}


@pytest.mark.parametrize("chunk", [None, 300])
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_every_worker_its_share_of_the_same_rows(tmp_path, monkeypatch, form, chunk):
    expected = read(FRAME, target="y", workers=1)
    assert expected.features["n"] == FRAME.n.tolist()
    WRITERS[form](tmp_path / "t")
    if chunk:
        small_chunks(monkeypatch, chunk)
    data = read(tmp_path / "t", target="y", workers=5)
    assert (data.encoding, data.y) == (expected.encoding, expected.y)
    np.testing.assert_array_equal(data.X, expected.X)
    assert min(data.sizes) >= 35


@settings(max_examples=300)
@given(st.text('a," \n', max_size=30))
def test_rows_end_where_the_csv_module_ends_them(text):
    lines = io.StringIO(text + "\n", newline="")
    ends = [lines.tell() for _ in csv.reader(iter(lines.readline, ""), skipinitialspace=True)]
    found, inside = row_ends(f"{text}\n".encode(), ",")
    assert found.tolist() == ends[: len(ends) - inside]


@pytest.mark.parametrize("workers", [1, 4, 50])
@pytest.mark.parametrize("chunk", [None, 100])
def test_lines_and_notes_do_not_depend_on_the_workers(tmp_path, monkeypatch, workers, chunk):
    if chunk:
        small_chunks(monkeypatch, chunk)
    text = "a,b,y\n" + '1.5,"x\n2,y,1\n",0\n,,\n2.5,z,1\n' * 30
    data = read(write(tmp_path / "t", text + "1,z,\nTotal,,30\n\n(60 rows)\n"), target="y", workers=workers)
    assert data.y == [0, 1] * 30
    for note in (
        "passed over (30)",
        "t, line 152.",
        "line 153: the row of totals",
        "line 155: the text below",
    ):
        assert note in data.notes
    with pytest.raises(InputError, match="line 152: expected 3 cells"):
        read(write(tmp_path / "t", text + "Page two\n" + text[6:]), target="y", workers=workers)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (FRAME.assign(n="x").to_parquet(), r"'n' holds numbers in .*1.parquet but text in .*2.parquet"),
        (FRAME.assign(n=pd.Timestamp(0)).to_parquet(), r"but dates in .*2.parquet"),
        (FRAME.drop(columns="n").to_parquet(), r"has 'n', but .*2.parquet does not"),
        (FRAME.to_parquet()[:-20], r"2.parquet cannot be read as Parquet"),
        (b"PAR1\x15" + bytes(500) + FRAME.to_parquet()[505:], r"2.parquet cannot be read as Parquet"),
    ],
    ids=["text", "dates", "columns", "truncated", "corrupt"],
)
def test_a_file_that_does_not_fit_its_folder_is_named(tmp_path, second, message):
    FRAME.to_parquet(tmp_path / "1.parquet")
    write(tmp_path / "2.parquet", second)
    with pytest.raises(InputError, match=message):
        read(tmp_path, target="y")


def test_whole_numbers_and_empty_columns_fit_any_folder(tmp_path):
    pq.write_table(pa.table({"n": [1], "c": pa.array([None], pa.float64()), "y": [0]}), tmp_path / "1")
    pq.write_table(pa.table({"n": [0.5], "c": ["a"], "y": [1]}), tmp_path / "2")
    assert read(tmp_path, target="y").features == {"n": [1, 0.5], "c=a": [0, 1], "c is missing": [1, 0]}


def test_damage_past_the_head_is_found_by_a_worker(tmp_path):
    rows = "".join(f"{value},1\n" for value in np.random.default_rng(0).random(20_000))
    with pytest.raises(InputError, match=r"t.gz cannot be decompressed"):
        read(write(tmp_path / "t.gz", gzip.compress(f"a,y\n{rows}".encode())[:-100]), target="y")


def test_json_lines_with_absent_keys_mixed_types_and_a_bad_line(tmp_path):
    rows = [{"a": 1, "y": "no", "tags": [1]}, {"a": "2.5", "day": "1970-01-03", "y": "yes"}]
    text = "\n\n".join(map(json.dumps, rows)) + "\n"
    data = read(write(tmp_path / "t", text), target="y")
    assert data.features == {"a": [1, 2.5], "day": [2, 2], "day is missing": [1, 0]}
    with pytest.raises(InputError, match="line 4: expected one JSON object"):
        read(write(tmp_path / "t", text + '{"a": 3, "y'), target="y")


def test_a_worker_may_be_replaced_before_any_request(tmp_path, monkeypatch):
    """Each one is answered by a newcomer, which has only the standing requests to go by."""

    class Forgetful(tables.Workers):
        def __init__(self, sources):
            super().__init__(sources)
            self.sources, self.standing = sources, {}

        def set_up(self, key, ask):
            self.standing[key] = ask

        def replaced(self, shard):
            workspace = self.workspaces[shard] = Workspace(self.sources[shard].load())
            for ask in self.standing.values():
                (ask(shard) if callable(ask) else ask).run(workspace)

        def submit(self, shard, request):
            self.replaced(shard)
            super().submit(shard, Advance(60.0) if isinstance(request, Advance) and patient else request)

        def gather(self, ask):
            assert isinstance(ask, Finish)
            return list(map(self.replaced, range(self.size)))

    FRAME.to_csv(tmp_path / "t", index=False)
    expected, patient = read(tmp_path / "t", target="y"), True
    monkeypatch.setattr(tables, "Workers", Forgetful)
    assert read(tmp_path / "t", target="y").features == expected.features
    patient = False
    monkeypatch.setattr(runner, "_LONGEST_STEP", 0.0)
    monkeypatch.setattr(runner, "_SHORTEST_STEP", 0.0)
    with pytest.raises(lambda_admm.FleetError, match="before one had read its share"):
        read(tmp_path / "t", target="y")


@pytest.mark.parametrize(("further", "seconds"), [(1, 30), (1, 55), (2, 30)])
def test_workers_that_keep_dying_at_one_row_end_the_run_within_two_minutes(monkeypatch, further, seconds):
    class Dying(tables.Workers):
        """Each worker reports once, and is then lost."""

        def collect(self):
            lives.append(further ** len(lives))
            return 0, tasks.Progress(lives[-1], 0, len(lives) == 7, 1)

        def submit(self, shard, request): ...

        set_up = submit

    lives = []
    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=lambda: seconds * len(lives[1:])))
    with nullcontext() if further > 1 else pytest.raises(lambda_admm.FleetError, match="out of memory"):
        runner.TaskRunner(Dying([TableSource(())])).run("encoding", [], 0)
    assert len(lives) == 7 if further > 1 else seconds * len(lives[1:]) < 120


def test_a_fit_shows_its_loading_and_survives_killed_workers(tmp_path):
    FRAME.to_parquet(tmp_path / "t")
    events, pids = [], {}

    def watch(event):
        events.append(event)
        if event["event"] == "worker_joined":
            pids[event["shard"]] = event["pid"]
        if event["event"] == "loading" and event["bytes"] == event["of"] and event["stage"] not in killed:
            killed.add(event["stage"])
            os.kill(pids[len(killed) - 1], signal.SIGKILL)

    killed = set()
    result = lambda_admm.fit(tmp_path / "t", target="y", workers=2, watch=watch, tol=1e-9)
    assert (killed, result.replaced) == ({"profiling", "encoding"}, 2)
    assert result.objective == pytest.approx(lambda_admm.fit(FRAME, target="y", tol=1e-9).objective, rel=1e-8)
    last = [event for event in events if event["event"] == "loading"][-1]
    assert (last["rows"], last["bytes"]) == (240, pytest.approx((tmp_path / "t").stat().st_size, abs=2))
    assert [event["round"] for event in events if event["event"] == "round"] == list(
        range(1, result.rounds + 1)
    )


def test_the_gradient_family_and_a_weak_sweep_take_tables(tmp_path):
    FRAME.drop(columns="n").to_parquet(tmp_path / "t")
    settings = {"target": "y", "l2": 5, "workers": 1}
    fista = lambda_admm.fit(tmp_path / "t", method="fista", **settings)
    assert fista.objective == pytest.approx(lambda_admm.fit(FRAME, drop="n", **settings).objective, rel=1e-5)
    with closing(open_dataset(tmp_path / "t", None, None, Settings.from_keywords(target="y"))) as dataset:
        half = portion(dataset, 2, 4)
        assert half.feature_names == fista.model.feature_names
        assert [source.load().matrix.rows for source in half.sources(2)] == [60, 60]
