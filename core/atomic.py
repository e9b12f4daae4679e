"""Files that are written whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
