"""The package as users install it: from a wheel, from a git URL, and with no compiler."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from lambda_admm.core.aws.release import digest
from support.checkout import copy_checkout
from support.data import ROOT

UV = shutil.which("uv", path=Path(sys.executable).parent)


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=280, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    """A repository of the working tree's files, so that nothing built in place can leak in."""
    if UV is None or not (ROOT / ".git").exists():
        pytest.skip("needs the git checkout and the environment that `make test` makes")
    copy = copy_checkout(tmp_path / "checkout")
    run("git", "init", "--quiet", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Copy", cwd=copy)
    return copy


@pytest.mark.parametrize(
    ("route", "kernel"), [("wheel", "native"), ("git", "native"), ("no compiler", "numpy")]
)
def test_an_installed_copy_fits_beside_a_user_s_own_modules(tmp_path, checkout, route, kernel):
    python, home = tmp_path / "env" / "bin" / "python", tmp_path / "home"
    source, environment = f"git+{checkout.as_uri()}", dict(os.environ)
    # The route is under test here, not the optimiser, which takes most of the time.
    (compiler := tmp_path / "cc").write_text('#!/bin/sh\nexec cc "$@" -O1 -g0\n')
    compiler.chmod(0o755)
    environment["CC"] = str(compiler)
    if route == "wheel":  # by way of an sdist
        run(UV, "build", "--no-build-isolation", "--python", sys.executable, checkout, env=environment)
        (source,) = checkout.glob("dist/*.whl")
    if route == "no compiler":
        environment["CC"] = "false"
    run(UV, "venv", "--python", sys.executable, tmp_path / "env")
    # Dependencies are borrowed as a plain folder, which leaves out the checkout's editable install.
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    run(
        UV,
        "pip",
        "install",
        "--no-cache",
        "--no-deps",
        "--no-build-isolation",
        "--python",
        python,
        source,
        env=environment,
    )

    home.mkdir()
    for module in ("scheduler", "core", "experiments", "lambda_worker"):
        (home / f"{module}.py").write_text("raise SystemExit('shadowed')")
    (home / "data.svm").write_text("1 1:1\n-1 2:1\n" * 10)
    result = json.loads(
        run(python.with_name("lambda-admm"), "fit", "data.svm", "--workers", 2, "--json", cwd=home)
    )
    assert (result["status"], result["kernel"]) == ("converged", kernel)
    assert run(python, "-c", "import lambda_admm; print(lambda_admm.__file__)", cwd=home).startswith(
        str(packages)
    )
    assert (packages / "lambda_admm" / "scheduler" / "runs" / "report" / "page.html").exists()
    # A stack that was deployed from the checkout must accept this copy, and the other way round.
    assert digest(packages / "lambda_admm") == digest(checkout)
    assert (packages / "lambda_admm/template.yaml").read_text() == (checkout / "template.yaml").read_text()
    assert (packages / "lambda_admm/scheduler/backends/aws/deploy/requirements.txt").exists()


@pytest.mark.parametrize("target", [".venv-build/.ready", ".venv/bin/uv"])
@pytest.mark.parametrize(
    ("python", "words"),
    [
        ("import sys; sys.version_info = (3, 9, 18); exec(sys.argv[2])", "needs 3.11 or later"),
        ("import os, sys; sys.argv[1] == '-c' or os.makedirs(sys.argv[3] + '/bin')", "bin/python"),
    ],
    ids=["too old", "no pip"],
)
def test_make_leaves_no_broken_environment(tmp_path, target, python, words):
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / "infra", tmp_path / "infra")
    (tmp_path / "python.py").write_text(python)
    command = ["make", target, f"PYTHON={sys.executable} python.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode
    assert words in done.stderr
    assert not list(tmp_path.glob(".venv*"))
