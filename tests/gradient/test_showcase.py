"""The examples and the report of the reproductions."""

import re
import subprocess
import sys

import numpy as np
from click.testing import CliRunner

from lambda_admm.cli import cli
from lambda_admm.experiments.reproductions.curves import Curve, floors, plate
from support.data import ROOT


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout


def test_a_script_trains_its_network_on_worker_processes():
    assert float(re.search(r"accuracy ([\d.]+)%", example("neural_network.py", "paramserver"))[1]) > 90


def test_a_step_rule_of_your_own():
    constant, own = re.findall(r"converged in ([\d,]+) steps, at (\S+)", example("step_rule.py"))
    assert own[1] == constant[1]
    assert int(own[0].replace(",", "")) < int(constant[0].replace(",", ""))


def test_reproduce_draws_every_experiment(tmp_path):
    run = CliRunner().invoke(cli, ["reproduce", "--quick", "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    page = (tmp_path / "report.html").read_text()
    assert page.count(">held<") == 3
    figures = [file.read_text() for file in tmp_path.glob("figures/*.svg")]
    assert len(figures) == 14
    assert all('width="244.8pt"' in svg and svg.count('id="axes_') == 1 for svg in figures)
    levels = re.search(r"floors are τ = 3: (\S+); τ = 7: (\S+); τ = 15: (\S+)\.\n", run.output).groups()
    assert all(0.5 < float(level) < 10 for level in levels)
    assert int(re.search(r"needs (\d+) times fewer bytes", run.output)[1]) > 10


def test_a_curve_that_is_still_falling_has_no_floor():
    k = np.arange(100.0)
    assert floors([Curve("a", k, 1 + 900 * 0.5**k), Curve("b", k, 1 + 900 * 0.95**k)]) == (
        "a: 1; b: still falling"
    )


def test_every_line_is_in_the_legend_and_differs_without_colour():
    k = np.arange(1.0, 50)
    figure = plate("", "", [Curve(f"run {n}", k, n / k, 2 * n / k) for n in (1, 2, 3)], "error").draw()
    lines = figure.axes[0].lines
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == len(lines) == 6
    assert [text.get_text() for text in figure.legends[0].texts] == [line.get_label() for line in lines]


UNGUARDED = """
from lambda_admm import ProxGradient, policies
def bowl(x):
    return x @ x, 2 * x
ProxGradient().solve(policies.Functions(bowl, size=2), executor="paramserver")
"""


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (script := tmp_path / "unguarded.py").write_text(UNGUARDED)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert "Importing unguarded starts a run" in run.stderr
