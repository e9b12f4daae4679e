"""The report's page, figures and CSV files."""

import csv
import itertools
import json
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import lambda_admm
from lambda_admm.cli import cli
from lambda_admm.experiments.report import build
from lambda_admm.experiments.scaling.study import Study
from lambda_admm.scheduler.runs.report import figures
from lambda_admm.scheduler.runs.report.page import Caution, Plate, Section, write_page
from lambda_admm.scheduler.runs.report.words import significant
from support.sweeps import Law, write_run, write_sweep

HOSTILE = "=1+1 <b>&$x^$"
SMALL = "synthetic:n=400,d=20,density=0.2"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.links = "", []
        self.feed(path.read_text())

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]


def report(folder, *flags):
    outcome = CliRunner().invoke(cli, ["report", str(folder), *flags], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return Page(folder / "report.html")


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def plates(folder):
    sections = build.sections(Study.read(folder))
    return [block for section in sections for block in section.blocks if isinstance(block, Plate)]


def opening(folder):
    texts = (
        block.text if isinstance(block, Caution) else block for block in build.opening(Study.read(folder))
    )
    return " ".join(text for text in texts if isinstance(text, str))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = write_sweep(tmp_path_factory.mktemp("sweep") / HOSTILE, [4, 8, 16, 64], Law(boot=3.0), HOSTILE)
    return folder, report(folder, "--latency", "7")


def test_the_page_opens_with_the_answer_and_states_its_assumptions(sweep):
    text = sweep[1].text
    assert text.index("The fastest size is W = 64") < text.index("Speedup and efficiency")
    for words in ("The cheapest is W = 4", "starting the workers", "Oversubscribed (†): W = 64", "7 ms"):
        assert words in text


def test_the_page_needs_no_network_and_its_figures_are_files_too(sweep):
    folder, page = sweep
    files = [link for link in page.links if not link.startswith(("data:image/svg+xml", "#"))]
    assert len(files) == 18
    assert all((folder / link).stat().st_size > 1000 for link in files)


def test_projected_rows_stay_out_of_the_summary(sweep):
    summary, projection = (rows(sweep[0] / name) for name in ("summary.csv", "projection.csv"))
    assert [(row["workers"], row["source"]) for row in summary] == [
        (w, "emulated") for w in ["4", "8", "16", "64"]
    ]
    assert float(summary[1]["speedup"]) == pytest.approx(Law(boot=3.0).seconds(4) / Law(boot=3.0).seconds(8))
    assert float(summary[1]["objective"]) == 10.0
    assert {row["source"] for row in projection} == {"projected"}


def test_the_published_experiment_sets_the_loads_side_by_side(tmp_path):
    def law(trial):
        return Law(rounds=(20 if trial.load == "uniform" else 30) + trial.workers // 4, noise=0.2)

    write_sweep(tmp_path, [4, 64], law, published=True, loads=("nonuniform", "uniform"))
    study = Study.read(tmp_path)
    blocks = {section.title: section.blocks for section in build.sections(study)}
    plate, table = blocks["The two loads"]
    assert table.head[:3] == ["W", "Iterations, nonuniform", "Iterations, uniform"]
    assert [row[:3] for row in table.rows] == [["4", "31", "21"], ["64†", "46", "36"]]
    assert (
        "at most 23 iterations. These runs took 21 to 36 iterations." in blocks["Speedup and efficiency"][-1]
    )
    with figures.style():
        counts = [list(line.get_ydata()) for line in plate.draw().axes[0].lines]
        histogram = blocks["Workers"][-1].draw().axes[0]
    assert counts == [[31, 46], [21, 36], [23, 23]]
    assert [sum(bars.datavalues) for bars in histogram.containers] == [64, 64]


def test_iterations_leave_out_the_rounds_of_the_set_up(tmp_path):
    events = []
    result = lambda_admm.fit(SMALL, method="admm-textbook", workers=1, out=tmp_path, watch=events.append)
    steps = sum(event.get("kind") == "UpdateLocal" for event in events)
    assert 0 < Study.read(tmp_path).run.iterations == steps < result.rounds


def test_a_hostile_name_stays_text(sweep):
    folder, page = sweep
    assert f"Strong scaling: {HOSTILE}" in page.text
    assert "<b>&" not in (folder / "report.html").read_text()
    assert {row[name] for row in rows(folder / "summary.csv") for name in ("name", "data")} == {f"'{HOSTILE}"}


def test_a_dollar_sign_in_a_figure_is_no_formula(tmp_path):
    def draw():
        figure, (axes,) = figures.panels()
        axes.set_title(HOSTILE)
        return figure

    write_page(tmp_path, "title", "", [Section("section", [Plate("plate", draw, "")])])
    assert "&lt;b&gt;&amp;$x^$" in (tmp_path / "figures" / "plate.svg").read_text()


def drawn_texts(figure):
    """Each piece of text that is really drawn, with its box."""
    renderer, texts = FigureCanvasAgg(figure).get_renderer(), []
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    renderer.draw_text = lambda *arguments, mtext=None, **_: texts.append(mtext)
    figure.draw(renderer)
    return [(text.get_text(), text.get_window_extent(renderer)) for text in texts if text.get_text()]


@pytest.mark.parametrize("sizes", [[4], [4, 8, 16, 24, 32, 64, 128, 256]], ids=["4", "256"])
def test_axes_have_units_and_no_text_overlaps_or_is_cut_off(tmp_path, sizes):
    write_sweep(
        tmp_path,
        sizes,
        lambda t: Law(noise=0.2, boot=t.repeat, warm=t.repeat == 1),
        repeats=2,
        published=True,
    )
    for plate in plates(tmp_path):
        with figures.style():
            figure = plate.draw()
            texts = drawn_texts(figure)
        for label in (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel(), figure.axes[-1].get_xlabel()):
            counts = label in ("workers W", "round", "shard") or (plate.name, label) == ("breakdown", "")
            assert counts or label.endswith(")"), (plate.name, label)
        for text, box in texts:
            assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), (
                plate.name,
                text,
            )
        for (one, box), (other, other_box) in itertools.combinations(texts, 2):
            assert not box.overlaps(other_box), (plate.name, one, other)


def test_each_load_has_its_own_answer_and_figures(tmp_path):
    write_sweep(tmp_path, [2, 4], loads=("nonuniform", "uniform"))
    assert {"speedup-uniform", "speedup-nonuniform"} < {plate.name for plate in plates(tmp_path)}
    assert opening(tmp_path).count("The fastest size") == 2


def test_cold_and_warm_runs_are_told_apart(tmp_path):
    laws = {1: Law(boot=5.0), 2: Law(boot=0.1, warm=True)}
    study = Study.read(write_sweep(tmp_path, [4], lambda trial: laws[trial.repeat], repeats=2))
    (row,) = build.tables.summary(study)
    assert row["cold_run_seconds"] - row["warm_run_seconds"] == pytest.approx(4.9)
    assert row["fastest_cold_start"] == pytest.approx(6.0)
    assert "Some runs started cold and others warm" in opening(tmp_path)


@pytest.mark.parametrize(("lines", "rounds"), [(0, 0), (5, 0), (9, 1)])
def test_a_killed_run_with_a_torn_last_line_is_reported(tmp_path, lines, rounds):
    write_run(run := tmp_path / "run", Law(), 4)
    events = (run / "events.jsonl").read_text().splitlines(keepends=True)
    (run / "events.jsonl").write_text("".join(events[:lines]) + events[lines][:20])
    (run / "run.json").write_text(json.dumps({**json.loads((run / "run.json").read_text()), "result": None}))
    assert f"was killed, or is still going, after {rounds} round" in report(run).text
    assert rows(run / "summary.csv")[0]["status"] == "unfinished"


def test_a_round_that_never_ended_is_not_blamed_on_the_scheduler(tmp_path):
    write_run(run := tmp_path / "run", Law(status="failed"), 4)
    record = json.loads((run / "run.json").read_text())
    record["result"]["seconds"] += 60
    (run / "run.json").write_text(json.dumps(record))
    assert Study.read(run).run.parts.scheduler < 1
    assert "Its last 60.0 s went to a round that never ended" in opening(run)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"l1": 0.0}, "has no certificate"),
        ({"method": "admm-textbook", "max_rounds": 4}, "stopped short (max_rounds)"),
        ({"method": "admm-async"}, "is proved to be within"),
        ({"method": "saga"}, "on 2 workers"),
    ],
    ids=lambda value: "-".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_a_single_run_of_any_kind_is_reported(tmp_path, monkeypatch, settings, words):
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: path.touch())  # slow, and tested above
    result = lambda_admm.fit(SMALL, workers=2, out=tmp_path, **settings)
    assert words in report(tmp_path).text
    assert float(rows(tmp_path / "summary.csv")[0]["objective"]) == result.objective


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "no sweep.json or run.json"), ("{", "damaged"), ('{"format": 9}', "Upgrade")],
)
def test_a_folder_without_good_records_is_refused(tmp_path, content, words):
    if content:
        (tmp_path / "sweep.json").write_text(content)
    outcome = CliRunner().invoke(cli, ["report", str(tmp_path)])
    assert outcome.exit_code == 2
    assert words in outcome.stderr


def test_numbers_keep_three_digits_across_a_power_of_ten():
    values = (0.99996, 9.996, 1234.5, 0.000123456, 0)
    assert [significant(value) for value in values] == ["1.00", "10.0", "1,234", "0.000123", "0"]
