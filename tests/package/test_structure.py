"""Imports run one way, heavy libraries load only where they are used, and the docs cover the surface."""

import ast
import re
import subprocess
import sys

import pytest

import lambda_admm
from lambda_admm.cli import COMMANDS
from lambda_admm.scheduler.settings import Settings
from support.cli import cli
from support.data import ROOT

MAY_IMPORT = {
    "core": {"core"},
    "lambda_worker": {"core", "lambda_worker"},
    "scheduler": {"core", "scheduler"},
    "experiments": {"core", "lambda_worker", "scheduler", "experiments"},
}
HEAVY = {"scipy", "sklearn", "pyarrow", "pandas", "matplotlib", "boto3", "botocore", "rich"}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        allowed = MAY_IMPORT[folder] | ({"lambda_worker"} if file.parent.name == "local" else set())
        names = list(imports(file))
        # A benchmark may `import lambda_admm` whole, in a child process, to time it as a user would.
        layers = {name.split(".")[1] for name in names if name.startswith("lambda_admm.")}
        assert layers <= allowed, file
        assert not any(name.split(".")[0] == "pickle" for name in names), file


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["fit", "data.svm", "--json"]])
def test_the_plain_commands_import_nothing_heavy(tmp_path, arguments):
    (tmp_path / "data.svm").write_text("1 1:1\n-1 2:1\n" * 10)
    command = [sys.executable, "-X", "importtime", "-m", "lambda_admm", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120, check=True)
    loaded = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "click" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert cli(command, "--help").stdout.startswith(f"Usage: lambda-admm {command}")


def test_every_public_name_loads_and_is_documented():
    docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for name in lambda_admm.__all__:
        assert getattr(lambda_admm, name) is not None
        assert name in docs
    names = [setting.name for _, setting in Settings.options()]
    assert len(names) == len(set(names))
    assert [
        name for name in names if not re.search(f"(--(no-)?|`){name.replace('_', '[-_]')}\\b", docs)
    ] == []


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
