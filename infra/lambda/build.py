"""Build a Lambda artifact with no Docker, on any machine, for either architecture. `sam build` runs this."""

import argparse
import json
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from interpreter import RUNTIME, UV, find_runtime

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
MACHINES = {"x86_64": "x86_64", "arm64": "aarch64"}
LAMBDA_LIMIT_MB = 250
# What no worker loads. Arrow's Substrait, Acero and dataset libraries must stay: all its modules link them.
UNUSED = [
    "bin",
    "numpy/**/tests",
    "numpy/_core/include",
    "numpy/**/*.pyi",
    "pyarrow/tests",
    "pyarrow/include",
    "pyarrow/includes",
    "pyarrow/src",
    "pyarrow/*.pyx",
    "pyarrow/*.px[di]",
    "pyarrow/*flight*",
    "pyarrow/*_s3*",
    "pyarrow/*_cpp_tests*",
    "pyarrow/libarrow*.so",
    "pyarrow/libarrow*.so.*.*",
]

# The build runs where the package is not installed, and needs one function of it.
sys.modules["lambda_admm"] = ModuleType("lambda_admm")
sys.modules["lambda_admm"].__path__ = [str(ROOT)]
worker_files = import_module("lambda_admm.core.aws.release").worker_files


def copy_package(artifact: Path, architecture: str) -> None:
    """The worker's half of `lambda_admm`, without the public names, which import the scheduler."""
    package = artifact / "lambda_admm"
    for name in worker_files(ROOT):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, package / name)
    (package / "__init__.py").touch()
    (package / "build.json").write_text(json.dumps({"architecture": architecture}))


def compile_kernel(artifact: Path, machine: str) -> None:
    command = [sys.executable, "-m", "ziglang", "cc", "-target", f"{machine}-linux-gnu.2.28"]
    flags = ["-shared", "-fPIC", "-s", *(ROOT / "core/kernel/compile_flags.txt").read_text().split()]
    sources = sorted((ROOT / "core/kernel").rglob("*.c"))
    library = artifact / "lambda_admm/core/kernel/_native.so"
    subprocess.run([*command, *flags, *sources, "-lm", "-o", library], check=True)


def install_wheels(artifact: Path, machine: str, python: str, requirements: list[Path]) -> None:
    command = [UV, "pip", "install", "--quiet", "--python", sys.executable, "--target", artifact]
    target = ["--python-version", python, "--python-platform", f"{machine}-manylinux_2_28"]
    files = [f"--requirement={path}" for path in requirements]
    subprocess.run([*command, *target, "--only-binary=:all:", "--link-mode=copy", *files], check=True)
    for path in [path for pattern in UNUSED for path in artifact.glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def copy_bundle(artifact: Path, paths: list[Path]) -> None:
    """The user's own modules and packages, importable by their names."""
    for path in paths:
        target = artifact / path.resolve().name
        if target.exists():
            sys.exit(f"BUNDLE: the worker already has a {target.name}. Rename {path}.")
        if path.is_dir():
            shutil.copytree(path, target, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        else:
            shutil.copy(path, target)


def compile_bytecode(artifact: Path, python: Path) -> None:
    # Lambda's file system is read-only and a zip does not keep times exactly, hence unchecked hashes.
    flags = ["-q", "-f", "-j0", "--invalidation-mode", "unchecked-hash", "-s", artifact, "-p", "/var/task"]
    subprocess.run([python, "-I", "-m", "compileall", *flags, artifact], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("function", choices=["Worker", "Launcher"])
    parser.add_argument("artifact", type=Path, help="an empty folder")
    parser.add_argument("--architecture", choices=MACHINES, default="x86_64")
    parser.add_argument(
        "--bundle", type=Path, nargs="*", default=[], help="modules, packages, requirements.txt"
    )
    arguments = parser.parse_args()
    artifact, machine = arguments.artifact.resolve(), MACHINES[arguments.architecture]
    for path in arguments.bundle:
        if not path.exists():
            sys.exit(f"BUNDLE: {path} does not exist. Give paths from the root of the checkout, or in full.")

    copy_package(artifact, arguments.architecture)
    if arguments.function == "Worker":
        requirements = [path for path in arguments.bundle if path.suffix == ".txt"]
        compile_kernel(artifact, machine)
        install_wheels(artifact, machine, RUNTIME, [HERE / "requirements.txt", *requirements])
        copy_bundle(artifact, [path for path in arguments.bundle if path not in requirements])
    if python := find_runtime():
        compile_bytecode(artifact, python)
    else:
        print(f"No Python {RUNTIME} was found, so no bytecode is shipped and cold starts will be slower.")

    megabytes = sum(path.stat().st_size for path in artifact.rglob("*") if path.is_file()) / 2**20
    if megabytes > LAMBDA_LIMIT_MB:
        sys.exit(f"The artifact is {megabytes:.0f} MB, and Lambda takes {LAMBDA_LIMIT_MB}. Bundle less.")
    print(f"{arguments.function}: {megabytes:.0f} MB unzipped, for {arguments.architecture}")


if __name__ == "__main__":
    main()
