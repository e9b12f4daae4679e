"""From what the user typed to a list of files, and scratch space for what is made of them."""

import glob
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO
from urllib.parse import unquote

from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.data.sources.libsvm import CHUNK
from lambda_admm.core.errors import InputError
from lambda_admm.data.lakes import Delta, find_lake
from lambda_admm.scheduler.settings.aws import AwsSettings

STANDARD_INPUT = "-"

_DOCUMENT = re.compile(
    r"(readme|licen[cs]e)(\..*)?|.*\.(md|pdf|html?|names|crc)|thumbs\.db|desktop\.ini|~\$.*"
)


class Scratch:
    """A temporary folder, made at first use. It goes at `close`, or when nothing refers to it any more."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._paths = 0

    def path(self) -> Path:
        """A path that is not yet taken."""
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="lambda-admm-")
        self._paths += 1
        return Path(self._folder.name) / str(self._paths)

    def store(self, name: str, pieces: Iterable[bytes]) -> FileBlob:
        """A file of these bytes, which messages go on calling `name`."""
        path = self.path()
        try:
            with path.open("wb") as file:
                file.writelines(pieces)
        except OSError as error:
            raise InputError(
                f"{name} could not be copied to {path.parent}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from error
        stored = FileBlob.open(path)
        return FileBlob(name, stored.size, stored.version, stored.path)

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


@dataclass(frozen=True)
class Listing:
    """The data files of an address, in order of name."""

    address: str
    blobs: list[Blob]
    delta: Delta | None = None

    def constants(self, name: str) -> dict[str, str]:
        """Columns that are the same throughout a file, such as the key=value folders of Spark and Hive."""
        if self.delta:  # A column that was added later is missing in the earlier files.
            return dict.fromkeys(self.delta.columns, "") | dict(self.delta.files[name])
        folders = [part for part in PurePath(name).parts[:-1] if part not in PurePath(self.address).parts]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        return {key: value.replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs}


def is_synthetic(address: str) -> bool:
    return address.partition(":")[0] == "synthetic"


def find_files(
    address: str, aws: AwsSettings, scratch: Scratch, notes: list[str], lakes: bool = True
) -> Listing:
    """Those of a path, a folder, a glob, an s3:// address or `-`. With `lakes`, only live files count."""
    if address == STANDARD_INPUT:
        return Listing(address, [_drained("standard input", sys.stdin.buffer, scratch)])
    opened: Callable[[str], Blob]
    below: Callable[[str], Sequence[Blob]]
    if address.startswith("s3://"):
        from lambda_admm.scheduler.backends.aws.storage import list_blobs, list_folder

        blobs = {blob.name: blob for blob in list_blobs(address, aws)}
        names, opened, below = list(blobs), blobs.__getitem__, partial(list_folder, settings=aws)
    else:
        if re.match(r"\w+://", address):
            raise InputError(
                f"{address}: only local paths and s3:// addresses can be read. Download it first."
            )
        if not address:
            raise InputError("The path of the data is empty. Name a file, a folder or a glob.")
        path = Path(os.path.expanduser(address))  # noqa: PTH111
        if path.is_file():
            return Listing(address, [FileBlob.open(os.path.expanduser(address))])  # noqa: PTH111
        if path.exists() and not path.is_dir():
            with path.open("rb") as pipe:
                return Listing(address, [_drained(address, pipe, scratch)])
        address = str(path)
        matches = [address] if path.exists() else glob.glob(address, recursive=True)  # noqa: PTH207
        if not matches:
            raise InputError(f"{address}: no such file or folder.")
        names, opened, below = _paths(matches), FileBlob.open, _local_folder
    delta = find_lake(address, names, below, scratch.path) if lakes and names != [address] else None
    names = _live_files(address, names, delta, notes) if delta else _data_files(address, names, notes)
    return Listing(address, list(map(opened, names)), delta)


def _drained(name: str, pipe: IO[bytes], scratch: Scratch) -> Blob:
    """A pipe can be read only once, and not by range."""
    return scratch.store(name, iter(lambda: pipe.read(CHUNK), b""))


def _paths(matches: Iterable[str]) -> list[str]:
    return sorted(
        {
            str(path)
            for match in map(Path, matches)
            for path in (match, *match.rglob("*"))
            if not path.is_dir()
        }
    )


def _local_folder(folder: str) -> list[Blob]:
    return list(map(FileBlob.open, _paths([folder]))) if Path(folder).is_dir() else []


def _live_files(address: str, names: Sequence[str], delta: Delta, notes: list[str]) -> list[str]:
    table = f"the Delta Lake table {delta.root or '.'}"
    if strays := [name for name in _data_files(address, names, []) if not name.startswith(delta.root)]:
        raise InputError(
            f"{address} holds {table}, and other files such as {strays[0]}. Name one or the other."
        )
    whole = any(name.startswith(f"{delta.root}_delta_log/") for name in names)
    if whole and (lost := sorted(delta.files.keys() - set(names))):
        raise InputError(f"{lost[0]} is in the log of {table}, but not in its folder. Copy the table again.")
    if not (live := [name for name in names if name in delta.files]):
        raise InputError(f"{address} has no live files in version {delta.version} of {table}.")
    notes.append(
        f"Only the files that are live in version {delta.version} of {table} are read ({len(live):,})."
    )
    return live


def _data_files(address: str, names: Sequence[str], notes: list[str]) -> list[str]:
    """Leave out what tools and people put beside data: _SUCCESS, .DS_Store, README and the like."""
    typed = set(PurePath(address).parts)
    kept, documents = list[str](), list[str]()
    for name in names:
        found = [part for part in PurePath(name).parts if part not in typed]
        if any(part.startswith((".", "_")) for part in found):
            continue
        (documents if found and _DOCUMENT.fullmatch(found[-1].lower()) else kept).append(name)
    if documents:
        notes.append(f"Not read, as they are not data: {', '.join(documents)}.")
    if not kept:
        raise InputError(f"{address} holds no data files. Names that begin with . or _ are passed over.")
    return kept
