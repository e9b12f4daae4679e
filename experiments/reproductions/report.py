"""Gathers the experiments' findings into one page."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from lambda_admm.experiments.reproductions import Options
from lambda_admm.experiments.reproductions.curves import Finding
from lambda_admm.scheduler.runs.report.page import Caution, Cell, Section, Table, Tag, write_page

_BOUNDS: dict[bool | None, Cell] = {
    True: [Tag("held", "good")],
    False: [Tag("broken", "warning")],
    None: "none",
}


def rerun(name: str, options: Options) -> Finding:
    return import_module(f"{__package__}.{name}").run(options)


def write_report(findings: Sequence[Finding], options: Options, folder: Path) -> Path:
    rows = [[finding.section.title, _BOUNDS[finding.holds], finding.verdict] for finding in findings]
    caution = [
        Caution("This was a quick run: small problems, few repeats, and timings that mean little.")
    ] * options.quick
    summary = Section(
        "Summary", [Table(["experiment", "proved bounds", "result"], rows, text_columns=3), *caution]
    )
    subtitle = "The published experiments, rerun on this machine, with each bound drawn beside its run."
    return write_page(
        folder, "Gradient methods", subtitle, [summary, *(finding.section for finding in findings)]
    )
