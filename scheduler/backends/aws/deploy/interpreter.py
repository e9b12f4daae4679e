"""Find an interpreter of the Python version that the functions run on."""

import os
import re
import subprocess
import sys
from pathlib import Path

UV = [sys.executable, "-m", "uv"]
PACKAGE = Path(__file__).resolve().parents[4]  # the installed package, or the root of a checkout
TEMPLATE = PACKAGE / "template.yaml"


def runtime() -> str:
    # The override is for an emulator on a machine that cannot get the template's version.
    return os.environ.get("LAMBDA_PYTHON") or re.findall(r"Runtime: python([\d.]+)", TEMPLATE.read_text())[0]


def find_runtime() -> Path | None:
    """One that is installed, under pyenv too; or else one that uv can download."""
    version, pyenv = runtime(), Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    if found := _uv("find", "--system", "--no-project", version):
        return Path(found)
    if installed := sorted(pyenv.glob(f"versions/{version}.*/bin/python")):
        return installed[-1]
    _uv("install", "--no-bin", version)
    found = _uv("find", "--system", "--no-project", version)
    return Path(found) if found else None


def _uv(*arguments: str) -> str:
    try:
        answer = subprocess.run([*UV, "python", *arguments], capture_output=True, text=True, timeout=120)
    except subprocess.TimeoutExpired:
        return ""
    return answer.stdout.strip() if answer.returncode == 0 else ""
