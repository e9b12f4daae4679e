"""What a deployed worker is made of, and whether a scheduler was made from the same."""

import functools
import hashlib
from pathlib import Path

from lambda_admm.core.version import VERSION

# Only the scheduler's machine runs these.
_LOCAL = (
    "core/objective/penalties/",
    "core/wire/token.py",
    "lambda_worker/forkserver.py",
    "lambda_worker/external.py",
)
_SOURCES = (".py", ".c", ".h", ".txt")


def worker_files(package: Path) -> list[str]:
    """The files that a deployment holds, from the package's folder."""
    found = (file for folder in ("core", "lambda_worker") for file in (package / folder).rglob("*"))
    names = (file.relative_to(package).as_posix() for file in found if file.suffix in _SOURCES)
    return sorted(name for name in names if not name.startswith(_LOCAL))


def digest(package: Path) -> str:
    sources = (name.encode() + (package / name).read_bytes() for name in worker_files(package))
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()[:8]


@functools.cache
def release() -> str:
    """The version, with a digest of the workers' sources: a checkout changes between versions too."""
    return f"{VERSION}+{digest(Path(__file__).parents[2])}"
