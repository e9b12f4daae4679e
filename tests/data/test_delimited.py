"""Text tables as people save them give the clean file's numbers, or say why not."""

import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lambda_admm import InputError
from support.tables import read, small_chunks, write

CLEAN = "size,city,y\n1.5,Köln,yes\n-2,Oslo,no\n1234.25,Köln,no\n"
FEATURES = {"size": [1.5, -2, 1234.25], "city=Köln": [1, 0, 1], "city=Oslo": [0, 1, 0]}
BODY = CLEAN.partition("\n")[2]

SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "grouped digits": CLEAN.replace("1234.25", '"$1,234.25"').replace("-2", "(2)"),
    "quoted": "".join(",".join(f'"{c}"' for c in line.split(",")) + "\n" for line in CLEAN.splitlines()),
    "spaces before quotes": CLEAN.replace(",", ", ").replace("Oslo", '"Oslo"'),
    "case and spaces": CLEAN.replace(",y\n", " , Y \n").replace("25,Köln", "25 , köln "),
    "blank rows": "\n" + CLEAN.replace("\n-2", "\n\n,,\n  \n-2") + "\n\n",
    "title": "Sales report\n\n" + CLEAN,
    "title with a comma": "Sales, 2024\n" + CLEAN,
    "padded title": "Sales,2024,\n,,\n" + CLEAN,
    "sep line": "sep=,\n" + CLEAN,
    "comments": "# made, by, hand\n" + CLEAN.replace("\n-2", "\n# checked\n-2"),
    "footer": CLEAN + "\n(3 rows)\n",
    "totals": CLEAN + "Total,,3\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters but for the header": "size,city,y\n" + BODY.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n-2", "\nsize,city,y\n-2"),
    "pandas index": "".join(
        f"{n},{line}\n" for n, line in zip(["", 0, 1, 2], CLEAN.splitlines(), strict=True)
    ),
    "R row names": "size,city,y\n"
    + "".join(f'"{n + 1}",{line}\n' for n, line in enumerate(BODY.splitlines())),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_table_however_it_was_saved(tmp_path, name):
    data = read(write(tmp_path / "t", SAVED[name]), target="y")
    assert (data.features, data.y, data.classes) == (FEATURES, [1, 0, 0], ["no", "yes"])


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("cp1252", "--encoding"),
        ("title", "begins at line 3"),
        ("footer", "(3 rows)"),
        ("totals", "line 5: the row of totals"),
        ("repeated header", "repeat the header"),
        ("decimal commas", "decimal comma"),
        ("pandas index", "'column1'"),
    ],
)
def test_each_liberty_is_reported(tmp_path, name, note):
    assert note in read(write(tmp_path / "t", SAVED[name]), target="y").notes


def test_a_code_page_can_be_named(tmp_path):
    path = write(tmp_path / "t", "вес,цель\n1,да\n2,нет\n".encode("cp1251"))
    assert read(path, target="цель", encoding="cp1251").classes == ["да", "нет"]
    with pytest.raises(InputError, match="not utf-8 text"):
        read(path, target="цель", encoding="utf-8")


@pytest.mark.parametrize("target", ["-1", "3", "column3"])
def test_a_file_with_no_header_keeps_its_first_row(tmp_path, target):
    data = read(write(tmp_path / "t", BODY), target=target)
    assert data.features["column1"] == FEATURES["size"]
    assert "--header-line 1" in data.notes


@pytest.mark.parametrize(
    ("text", "flags", "names"),
    [
        ("0,1,2\n5,6,1\n7,8,0\n", {"target": "2"}, ["0", "1"]),
        ("400,402,kind\n5,6,a\n7,8,b\n", {"target": "kind"}, ["400", "402"]),
        ("2019,2020,2021\n5,6,1\n7,8,0\n", {"target": "2021", "header_line": 1}, ["2019", "2020"]),
        ("# a b y\n5 6 1\n7 8 0\n", {"target": "y"}, ["a", "b"]),
        ("a,a,,y\n5,6,1,1\n7,8,1,0\n", {"target": "y"}, ["a", "a.1", "column3"]),
        ('"a\n(kg)",A,y\n5,6,1\n7,8,0\n', {"target": "y"}, ["a (kg)", "A"]),
        ("y\tat\n1\t10:30\n0\t11:00\n", {"target": "y"}, ["at=10:30", "at=11:00"]),
    ],
)
def test_unusual_headers(tmp_path, text, flags, names):
    data = read(write(tmp_path / "t", text), **flags)
    assert (data.names, len(data.y)) == (names, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "3,Rome\n4,Rome,no\n", "line 5: expected 3 cells, found 2"),
        (CLEAN + "3,Rome, Italy,no\n", "line 5: expected 3 cells, found 4 .* quotes"),
        (CLEAN + "#N/A,Rome\n", "line 5: expected 3 cells, found 2"),
        (CLEAN + "37", "line 5: expected 3 cells, found 1"),
        (CLEAN + "Page two\n4,Rome,no\n", "line 5: expected 3 cells, found 1"),
        (CLEAN + '3,Rome,"no\n4,Rome,no\n', "line 5: a quote opens here"),
        (CLEAN + '3,"Rome,no\n4,"Rome",no\n', "line 5: a quote opens here"),
        ('size,"city,y\n' + BODY, "line 1: a quote opens here"),
        ("size,y\n" + BODY, "line 2: expected 2 cells, found 3"),
        ("size,city,y\n", "has no rows"),
        ("size,y,y\n1,0,0\n", "two columns called 'y'"),
        (CLEAN.replace(",y\n", ",yy\n"), "Did you mean 'yy'"),
    ],
)
def test_a_broken_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "t", text), target="y")


def test_a_table_with_no_target_lists_its_columns(tmp_path):
    with pytest.raises(InputError, match=r"--target. Its columns are 'size', 'city', 'y'"):
        read(write(tmp_path / "t", CLEAN))


def test_lines_are_counted_across_chunks_and_quoted_line_breaks(tmp_path, monkeypatch):
    small_chunks(monkeypatch, 50)
    text = "a,b,y\n" + '1.5,"two\nlines",0\n\n' * 20 + "2.5,x,1\n" * 20 + "2.S,x,1\n"
    with pytest.raises(InputError, match=r"line 82: '2.S'"):
        read(write(tmp_path / "t", text), target="y")


@settings(max_examples=40)
@given(
    cells=st.lists(st.text('ab,;" \n', max_size=6), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    chunk=st.integers(5, 80),
)
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, cells, delimiter, chunk):
    path = tmp_path_factory.mktemp("csv") / "t"
    with path.open("w", newline="") as file:
        rows = [(number, number % 2, f"{cell}x") for number, cell in enumerate(cells)]
        csv.writer(file, delimiter=delimiter).writerows([("n", "y", "text"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        small_chunks(patch, chunk)
        data = read(path, target="y", use=["text"])
    assert data.features["n"] == list(range(len(cells)))
    found = [data.names[1 + row.argmax()].removeprefix("text=").split() for row in data.X[:, 1:]]
    assert found == [text.split() for *_, text in rows]
