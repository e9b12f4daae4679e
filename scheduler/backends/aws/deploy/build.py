"""Build a function's artifact with no Docker, on any machine, for either architecture.

`lambda-admm deploy` and `sam build` both come here.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from lambda_admm.core.aws.release import worker_files
from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.scheduler.backends.aws.deploy.interpreter import PACKAGE, UV, find_runtime, runtime

FUNCTIONS = ("Worker", "Launcher")
MACHINES = {"x86_64": "x86_64", "arm64": "aarch64"}
REQUIREMENTS = Path(__file__).with_name("requirements.txt")
LAMBDA_LIMIT_MB = 250
# What no worker loads. Arrow's Substrait, Acero and dataset libraries must stay: all its modules link them.
_UNUSED = (
    *("bin", ".lock", "numpy/**/tests", "numpy/_core/include", "numpy/**/*.pyi"),
    *("pyarrow/tests", "pyarrow/include", "pyarrow/includes", "pyarrow/src", "pyarrow/*.p[xy][dix]"),
    *("pyarrow/*flight*", "pyarrow/*_s3*", "pyarrow/*_cpp_tests*"),
    *("pyarrow/libarrow*.so", "pyarrow/libarrow*.so.*.*"),  # copies of libarrow*.so.VERSION
)


def build(
    function: str, artifact: Path, architecture: str, bundle: Sequence[Path], say: Callable[[str], None]
) -> None:
    """Fill an empty folder. `bundle` has the user's modules, packages and requirements (*.txt)."""
    for path in bundle:
        if not path.exists():
            raise InputError(f"Cannot bundle {path.absolute()}: there is no such file or folder.")
    _copy_package(artifact, architecture)
    if function == "Worker":
        requirements = [path for path in bundle if path.suffix == ".txt"]
        _install_wheels(artifact, MACHINES[architecture], [REQUIREMENTS, *requirements])
        _copy_bundle(artifact, [path for path in bundle if path not in requirements])
        _compile_kernel(artifact, MACHINES[architecture])
    if python := find_runtime():
        _compile_bytecode(artifact, python)
    else:
        say(f"No Python {runtime()} was found, so no bytecode is shipped and cold starts will be slower.")

    megabytes = sum(path.stat().st_size for path in artifact.rglob("*") if path.is_file()) / 2**20
    if megabytes > LAMBDA_LIMIT_MB:
        raise InputError(
            f"The worker is {megabytes:.0f} MB, and Lambda takes {LAMBDA_LIMIT_MB}. Bundle less."
        )
    say(f"{function}: {megabytes:.0f} MB unzipped, for {architecture}.")


def _run(action: str, *command: str | Path) -> None:
    try:
        done = subprocess.run(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=1800
        )
    except subprocess.TimeoutExpired:
        raise FleetError(f"Could not {action} within half an hour. Check the network.") from None
    if done.returncode:
        raise FleetError(f"Could not {action}:\n\n{done.stdout.strip()}")


def _copy_package(artifact: Path, architecture: str) -> None:
    """The worker's half of `lambda_admm`, without the public names, which import the scheduler."""
    package = artifact / "lambda_admm"
    for name in worker_files(PACKAGE):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(PACKAGE / name, package / name)
    (package / "__init__.py").touch()
    (package / "build.json").write_text(json.dumps({"architecture": architecture}))


def _compile_kernel(artifact: Path, machine: str) -> None:
    kernel = PACKAGE / "core/kernel"
    command = [sys.executable, "-m", "ziglang", "cc", "-target", f"{machine}-linux-gnu.2.28"]
    flags = ["-shared", "-fPIC", "-s", *(kernel / "compile_flags.txt").read_text().split()]
    library = artifact / "lambda_admm/core/kernel/_native.so"
    _run("compile the kernel", *command, *flags, *sorted(kernel.rglob("*.c")), "-lm", "-o", library)


def _install_wheels(artifact: Path, machine: str, requirements: list[Path]) -> None:
    _run(
        "fetch the workers' packages",
        *(*UV, "pip", "install", "--quiet", "--python", sys.executable, "--target", str(artifact)),
        *("--python-version", runtime(), "--python-platform", f"{machine}-manylinux_2_28"),
        *("--only-binary=:all:", "--link-mode=copy", *(f"--requirement={path}" for path in requirements)),
    )
    for path in [path for pattern in _UNUSED for path in artifact.glob(pattern)]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _copy_bundle(artifact: Path, paths: list[Path]) -> None:
    """The user's own modules and packages, importable by their names."""
    for path in paths:
        target = artifact / path.resolve().name
        if target.exists():
            raise InputError(f"Cannot bundle {path}: the worker already has a {target.name}. Rename it.")
        if path.is_dir():
            shutil.copytree(path, target, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        else:
            shutil.copy(path, target)


def _compile_bytecode(artifact: Path, python: Path) -> None:
    # Lambda's file system is read-only and a zip does not keep times exactly, hence unchecked hashes.
    flags = [
        "-q",
        "-f",
        "-j0",
        "--invalidation-mode",
        "unchecked-hash",
        "-s",
        str(artifact),
        "-p",
        "/var/task",
    ]
    _run("compile the modules", python, "-I", "-m", "compileall", *flags, artifact)
