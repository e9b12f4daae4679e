"""Neither the number of workers nor the order of the rows changes what a table becomes."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lambda_admm.scheduler.datasets.tables import profiling, rules, training
from support.tables import read, small_chunks

RANDOM, ROWS = np.random.default_rng(1), 300
LOG = pd.DataFrame(
    {
        "x": RANDOM.choice(["1", "2.5", "", "-", "1e3"], ROWS, p=[0.5, 0.3, 0.1, 0.01, 0.09]),
        "code": RANDOM.permutation(["007", "1e-3", *["12"] * (ROWS - 2)]),
        "site": [f"{RANDOM.choice(['s', 'S'])}ite\n{level}" for level in RANDOM.zipf(1.3, ROWS) % 90],
        "ad": RANDOM.choice(["red", "Red", "7", "blue", ""], ROWS),
        "y": RANDOM.integers(2, size=ROWS),
    }
)


@pytest.mark.parametrize(
    "flags", [{}, {"min_count": 3, "cross": ["site:ad"]}, {"min_count": 2, "hash": 4, "cross": ["x:ad"]}]
)
def test_categories_past_the_limit(tmp_path, monkeypatch, flags):
    monkeypatch.setattr(rules, "MAX_CATEGORIES", 30)
    monkeypatch.setattr(training, "DEFAULT_BITS", 5)
    monkeypatch.setattr(profiling, "PAGE", 1)
    LOG.to_csv(tmp_path / "t", index=False)
    expected = read(tmp_path / "t", target="y", workers=1, **flags)
    assert ("pooled" if flags else "hashed") in expected.notes
    small_chunks(monkeypatch, 1500)
    for workers in (2, 5):
        order = np.random.default_rng(workers).permutation(ROWS)
        LOG.iloc[order].to_csv(tmp_path / "t", index=False)
        data = read(tmp_path / "t", target="y", workers=workers, **flags)
        assert data.encoding == expected.encoding
        np.testing.assert_array_equal(data.X, expected.X[order])


@settings(max_examples=25, deadline=None)
@given(
    st.lists(
        st.lists(st.sampled_from(['"', "\n", "\r\n", "\r", ",", " ", "9,x,1"]), max_size=6), min_size=20
    ),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(2, 7),
)
def test_a_quoted_line_break_never_splits_a_row(tmp_path_factory, pieces, ending, workers):
    path, cells = tmp_path_factory.mktemp("quoted") / "t", ["".join(each) + "." for each in pieces]
    with path.open("w", newline="") as file:
        file.write(f"n,text,y{ending}")
        rows = ([row, cell, row % 2] for row, cell in enumerate(cells))
        csv.writer(file, lineterminator=ending, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        small_chunks(patch, 60)
        data = read(path, target="y", verbatim=["text"], workers=workers)
    assert data.X[:, 0].tolist() == list(range(len(cells)))
    assert [data.names[1 + at] for at in data.X[:, 1:].argmax(axis=1)] == [f"text={cell}" for cell in cells]
