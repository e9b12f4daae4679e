"""Bytes that can be read by range, wherever they are kept."""

import os
from pathlib import Path
from typing import Self

from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record


class Blob(Record):
    """One version of a file or an object. Reading it after it has changed is an error."""

    name: str  # what messages call it
    size: int
    version: str

    def read(self, start: int, stop: int) -> bytes:
        """The bytes in [start, stop), cut off at the end of the blob."""
        raise NotImplementedError


class FileBlob(Blob):
    """A file on this machine."""

    path: str

    @classmethod
    def open(cls, path: str | Path) -> Self:
        try:
            status = Path(path).stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from error
        return cls(str(path), status.st_size, str(status.st_mtime_ns), str(Path(path).resolve()))

    def read(self, start: int, stop: int) -> bytes:
        try:
            with Path(self.path).open("rb") as file:
                file.seek(start)
                data = file.read(max(0, min(stop, self.size) - start))
                status = os.fstat(file.fileno())
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}.") from error
        if (status.st_size, str(status.st_mtime_ns)) != (self.size, self.version):
            raise InputError(f"{self.name} changed during the run. Fit again once nothing is writing to it.")
        return data
