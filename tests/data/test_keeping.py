"""Workers keep what they read for profiling. It must give the shard that reading again would."""

import numpy as np
import pandas as pd
import pytest

from lambda_admm.core.data.sources import assembly
from lambda_admm.core.data.sources.assembly import Rows, ShardBuilder
from lambda_admm.core.data.tables import profiling
from lambda_admm.core.data.tables.table import Share
from support.tables import read, small_chunks, write

RANDOM, ROWS = np.random.default_rng(0), 300
FRAME = pd.DataFrame(
    {
        "x": RANDOM.normal(size=ROWS),
        "count": RANDOM.choice([0, 1, 7, np.nan], ROWS),
        "large": 2**24 + RANDOM.integers(3, size=ROWS),
        "day": pd.Timestamp("2024-01-13") + pd.to_timedelta(RANDOM.integers(99, size=ROWS), "D"),
        "site": RANDOM.choice(["a", " A b", "a B", "NA", None], ROWS),
        "shop_id": RANDOM.integers(9, size=ROWS),
        "y": RANDOM.choice([0, 1, np.nan], ROWS),
    }
)


@pytest.fixture
def passes(monkeypatch):
    """A list that grows whenever a share is read."""
    found, batches = [], Share.batches
    monkeypatch.setattr(Share, "batches", lambda *given: found.append(1) or batches(*given))
    return found


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("flags", [{}, {"hash": 3, "cross": ["count:site"], "missing": ["7"]}])
def test_a_table_is_read_once_if_there_is_room(tmp_path, monkeypatch, passes, form, flags):
    getattr(FRAME, f"to_{form}")(tmp_path / "t", index=False)
    once = read(tmp_path / "t", target="y", workers=2, **flags)
    assert len(passes) == 2
    monkeypatch.setattr(profiling, "_SPARE_BYTES", -(10**6))
    again = read(tmp_path / "t", target="y", workers=2, **flags)
    assert len(passes) == 2 + 2 * (3 if form == "csv" else 2)
    assert (once.features, once.y, once.encoding) == (again.features, again.y, again.encoding)


@pytest.mark.parametrize(
    ("early", "late", "features"),
    [("1.500", "2,5", {"a": 1500.0}), ("10", "010", {"a=010": 0.0, "a=10": 1.0})],
)
def test_numbers_that_turn_out_to_be_something_else_are_read_again(
    tmp_path, monkeypatch, early, late, features
):
    small_chunks(monkeypatch, 64)
    text = "a;y\n" + f"{early};0\n" * 80 + f"{late};1\n" * 2
    data = read(write(tmp_path / "t", text), target="y", workers=1)
    assert {name: values[0] for name, values in data.features.items()} == features


def test_a_shard_grows_and_widens_without_loss(monkeypatch):
    monkeypatch.setattr(assembly, "_HUGE", 1 << 13)
    values = np.r_[np.arange(9000.0), 0.1, np.arange(8999.0)].reshape(-1, 3)
    builder = ShardBuilder()
    for block in np.split(values, 20):
        builder.add(Rows(block[:, 0], None, block))
    shard = builder.shard()
    np.testing.assert_array_equal(shard.matrix.values, values)
    np.testing.assert_array_equal(shard.labels, values[:, 0])
