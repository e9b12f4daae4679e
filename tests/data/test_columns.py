"""What each kind of column becomes."""

import datetime
import decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambda_admm import InputError
from lambda_admm.core.data.tables.notations import parse_dates, parse_numbers
from lambda_admm.core.data.tables.profile import Summary
from support.tables import read, small_chunks, write


@pytest.fixture
def column(tmp_path):
    """Read a file that has these cells as one column, beside a constant one and a target."""

    def read_column(cells, name="x", mark=",", **settings):
        rows = [(name, "one", "y"), *((cell, 1, row % 2) for row, cell in enumerate(cells))]
        text = "".join(mark.join(f'"{cell}"' for cell in row) + "\n" for row in rows)
        data = read(write(tmp_path / "t.csv", text), **{"target": "y", **settings})
        del data.features["one"]
        return data

    return read_column


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1,234", 1234, 1.234),
        ("1,234,567.5", 1234567.5, np.nan),
        ("12,34,567", 1234567, np.nan),
        ("1.234,5", np.nan, 1234.5),
        ("1\xa0234,5 €", np.nan, 1234.5),
        ("1'234.5", 1234.5, np.nan),
        ("0,123", np.nan, 0.123),
        ("−1E+3", -1000, -1000),
        ("+.5", 0.5, np.nan),
        ("-$5", -5, -5),
        ("($5)", -5, -5),
        ("5-", -5, -5),
        ("12.5%", 0.125, np.nan),
        *((text, np.nan, np.nan) for text in ("1.2.3", "1,2,3", "12 kg", "-", "(5", "1e", "5-3", "-5-")),
    ],
)
def test_numbers_in_each_style(text, point, comma):
    np.testing.assert_equal(
        [parse_numbers(pa.array([text]), s)[0] for s in ("point", "comma")], [point, comma]
    )


@given(st.lists(st.text("0123456789.,-+−eE%$() '", max_size=7), min_size=1))
def test_no_text_breaks_the_parsers(words):
    for parse, style in ((parse_numbers, "point"), (parse_numbers, "comma"), (parse_dates, "day-first")):
        assert parse(pa.array(words), style).shape == (len(words),)


def test_dates_agree_with_the_standard_library():
    seconds = np.random.default_rng(0).integers(99 * 365 * 86400, size=500).tolist()
    moments = [datetime.datetime(1969, 1, 1) + datetime.timedelta(seconds=each) for each in seconds]
    for layout, style in (
        ("%Y-%m-%dT%H:%M:%S", "month-first"),
        ("%Y/%m/%d", "day-first"),
        ("%d/%m/%Y %H:%M", "day-first"),
        ("%m/%d/%y %I:%M:%S %p", "month-first"),
        ("%d.%m.%Y", "month-first"),
        ("%d-%b-%y", "month-first"),
        ("%B %d, %Y", "day-first"),
    ):
        texts = [moment.strftime(layout) for moment in moments]
        since = [datetime.datetime.strptime(text, layout) - datetime.datetime(1970, 1, 1) for text in texts]
        assert parse_dates(pa.array(texts), style).tolist() == [
            each.total_seconds() / 86400 for each in since
        ]


def test_zones_and_impossible_dates():
    days = parse_dates(
        pa.array(["1970-01-02 06:00+06:00", "2023-02-29", "1.2.10", "2024-13-01"]), "day-first"
    )
    np.testing.assert_equal(days, [1, np.nan, np.nan, np.nan])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(0, 5))
def test_the_mean_is_exact(values, cut):
    summary = Summary.merge([Summary.of(np.array(values[:cut])), Summary.of(np.array(values[cut:]))])
    assert summary.mean == float(sum(map(Fraction, values)) / len(values))


@pytest.mark.parametrize(
    "gap", ["", "NA", "n/a", "NaN", "null", "?", "None", "-", "#DIV/0!", "-999", "-999.0"]
)
def test_a_missing_number_is_the_mean_and_is_marked(column, gap):
    data = column([1, gap, 4], missing=["-999"])
    assert data.features == {"x": [1, 2.5, 4], "x is missing": [0, 1, 0]}
    assert "Missing values in 'x' (1)" in data.notes


@pytest.mark.parametrize(
    ("cells", "features"),
    [
        (["none", "", "some"], {"x=none": [1, 0, 0], "x=some": [0, 0, 1], "x is missing": [0, 1, 0]}),
        (["Red", "RED ", "Red"], {"x=Red": [1, 1, 1]}),
        (["a", "A"], {"x=A": [0, 1], "x=a": [1, 0]}),
        (["TRUE", "false"], {"x": [1, 0]}),
        ([1, "3+", 1, "3+", 1], {"x=1": [1, 0, 1, 0, 1], "x=3+": [0, 1, 0, 1, 0]}),
        (["1,234", "56"], {"x": [1234, 56]}),
        (["02/01/1970", "13/01/1970"], {"x": [1, 12]}),
        (["02/01/1970", "01/13/1970"], {"x": [31, 12]}),
        (["", "NA"], {}),
    ],
)
def test_kinds_of_column(column, cells, features):
    assert column(cells).features == features


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        ([1.5, 2.5, "3.5o", 4.5], {}, r"line 4: '3.5o' in column 'x' is not a number.*--missing '3.5o'"),
        ([0, 1, 0, 1, "l"], {}, "line 6: 'l'"),
        (["<0.1"] * 40 + list(np.arange(30) / 4), {}, "line 2: '<0.1'"),
        (["2024-01-05", "2024-02-30", "2024-03-01"], {}, "line 3: '2024-02-30' .* not a date"),
        ([1, "inf"], {}, "line 3: expected a finite number"),
        (["1.5", "2,5"], {}, "in two ways: '1.5' at .* line 2, but '2,5'"),
        (["1,234", "5"], {"mark": ";"}, "line 2: .* --decimal point or --decimal comma"),
        (["1.234", "5"], {"mark": ";"}, "line 2: .* --decimal point or --decimal comma"),
        (["01/02/2024"] * 2, {}, "--dates day-first or --dates month-first"),
        ([1, -1], {"weight": "x"}, "line 3: the weight 'x' is -1"),
        ([1, ""], {"weight": "x"}, "line 3: the weight 'x' is missing"),
        (["a", "b"], {"target": "x", "loss": "squared"}, "needs numbers, .* 'a' at .* line 2"),
        ([0, 1, 0, 1, "1x"], {"target": "x"}, "line 6: '1x'"),
        ([0, 1, "None"], {"target": "x"}, "line 4: the target is 'None'"),
        ([1, 2], {"drop": ["x", "one"]}, "no columns left"),
        ([1, 2], {"drop": ["y"]}, "different columns"),
        ([1, 2], {"drop": ["onee"]}, "no column 'onee' for --drop. Did you mean 'one'"),
    ],
)
def test_doubt_is_refused_with_the_flag_that_settles_it(column, cells, settings, message):
    with pytest.raises(InputError, match=message):
        column(cells, **settings)


def test_flags_settle_it(column):
    assert column(["1,234", "5"], mark=";", decimal="comma").features == {"x": [1.234, 5]}
    assert column(["1.234", "5"], mark=";", decimal="comma").features == {"x": [1234, 5]}
    assert column(["01/02/1970"] * 2, dates="day-first").features == {"x": [31, 31]}
    assert column([7, "7.0", 9], categorical=["x"]).features == {"x=7": [1, 1, 0], "x=9": [0, 0, 1]}
    assert column([2, 0.5], weight="x").weights.tolist() == [2, 0.5]


def test_other_columns_settle_the_decimal_mark(tmp_path):
    data = read(write(tmp_path / "t", "a;b;y\n1.200;0,5;1\n30;2;0\n"), target="y")
    assert data.features["a"] == [1200, 30]
    assert "'1.200' is read as 1200" in data.notes


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("customer_id", range(500, 900, 20)),
        ("Unnamed: 0", range(20)),
        ("comment", [f"text {n}" for n in range(20)]),
    ],
)
def test_ids_and_free_text_are_left_out_unless_wanted(column, name, cells):
    data = column(cells, name)
    assert not data.features and repr(name) in data.notes
    assert column(cells, name, use=[name]).features


def test_numbers_are_not_taken_for_ids_on_a_hunch(column):
    assert column([1, 2, 1, 2, 1], "index").features == {"index": [1, 2, 1, 2, 1]}
    assert column([5, 90, 700], "paid").features == {"paid": [5, 90, 700]}
    counter = column(range(20), "week")
    assert counter.features == {"week": list(range(20))} and "may just number the rows" in counter.notes


def test_the_limit_on_the_length_of_categories(column):
    cells = ["a", "b" * 301] * 5
    assert "Left out as text with a value of over 300" in column(cells).notes
    with pytest.raises(InputError, match="which is the limit"):
        column(cells, use=["x"])
    assert sorted(column(cells, hash=8).X.sum(axis=0))[-3:] == [5, 5, 10]


def test_rows_with_no_target_count_for_nothing(tmp_path):
    data = read(write(tmp_path / "t", "a,c,y\n1,p,0\n100,q,\n,p,1\n3,p,NA\n"), target="y")
    assert data.features == {"a": [1, 1], "a is missing": [0, 1], "c=p": [1, 1]}
    assert "left out: 2, the first at" in data.notes and "line 3" in data.notes


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (["b", "B c"], ["B c", "b"]),
        (["01", "002"], ["002", "01"]),
        (["True", "False"], ["False", "True"]),
        ([2, 4], None),
    ],
)
def test_labels_stay_as_they_were_given(column, labels, classes):
    assert column(labels, target="x").classes == classes


def test_typed_columns():
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None], "Int64"),
            "flag": [True, False],
            "day": [datetime.date(1970, 1, 2), datetime.date(1970, 1, 3)],
            "at": pd.to_datetime(["1970-01-01 12:00Z", "1970-01-02 00:00Z"]),
            "took": pd.to_timedelta([1, 2], "min"),
            "price": [decimal.Decimal("0.10"), decimal.Decimal("0.30")],
            "grade": pd.Categorical([3, 1]),
            "band": pd.cut([1, 3], [0, 2, 4]),
            "mixed": [1.5, "2.5"],
            "rare": pd.arrays.SparseArray([0.0, 2.0], fill_value=0),
            "tags": [["a"], []],
            "y": [True, False],
        }
    )
    data = read(frame, target="y")
    assert data.features == {
        "count": [1, 1], "count is missing": [0, 1], "flag": [1, 0], "day": [1, 2], "at": [0.5, 1],
        "took": [60, 120], "price": [0.1, 0.3], "grade=1": [0, 1], "grade=3": [1, 0],
        "band=(0, 2]": [1, 0], "band=(2, 4]": [0, 1], "mixed": [1.5, 2.5], "rare": [0, 2],
    }  # fmt: skip
    assert data.classes == [False, True] and "'tags'" in data.notes
    assert read(frame, target="grade").y == [3, 1]
    assert read(frame, target="y", loss="squared").y == [1, 0]


def test_arrow_tables_with_string_views():
    text = pa.array(["p", "q", "p"], pa.string_view())
    data = read(pa.table({"c": text, "d": text.dictionary_encode(), "y": [0, 1, None]}), target="y")
    assert data.features == {"c=p": [1, 0], "c=q": [0, 1], "d=p": [1, 0], "d=q": [0, 1]}


def test_neither_row_order_nor_chunking_changes_the_encoding(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "wild": np.where(
                random.random(300) < 0.1,
                np.nan,
                random.normal(size=300) * 10.0 ** random.integers(-8, 8, 300),
            ),
            "late": ["1", "2"] * 140 + ["many"] * 20,
            "colour": random.choice(["Red", "red", "blue", None], 300),
            "y": random.choice(["no", "yes"], 300),
        }
    )
    expected = read(frame, target="y")
    assert {"late=1", "late=many"} < set(expected.names)
    small_chunks(monkeypatch, 500)
    for order in (np.arange(300), np.arange(300)[::-1], random.permutation(300)):
        data = read(write(tmp_path / "t", frame.iloc[order].to_csv(index=False)), target="y")
        assert data.encoding == expected.encoding
        np.testing.assert_array_equal(data.X, expected.X[order])
