"""Files that are written whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from lambda_admm.core.errors import InputError


@contextmanager
def staged(target: Path, *, sole_writer: bool = False) -> Iterator[Path]:
    """A path beside the target, which takes its place if the block ends well and is removed otherwise.

    A sole writer always uses the same name, so it overwrites what a killed predecessor left behind.
    """
    partial = target.with_name(f".{target.name}.{'partial' if sole_writer else os.getpid()}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write a user's file to, which takes the place of `path` only once it is complete."""
    # A pipe or /dev/stdout is written through, and a link is followed: each must stay what it is.
    descriptor = path.is_symlink() and path.absolute().parts[1] in ("dev", "proc")
    try:
        direct = descriptor or (path.exists() and not path.is_file())
        path.parent.mkdir(parents=True, exist_ok=True)
        with nullcontext(path) if direct else staged(Path(os.path.realpath(path))) as unfinished:
            yield unfinished
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from error
