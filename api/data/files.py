"""From what the user typed to a list of files, and scratch space for what is made of them."""

import glob
import io
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path, PurePath
from typing import Any

from lambda_admm.core.atomic import staged
from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.settings.aws import AwsSettings

CHUNK = 4 << 20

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

    def local(self, blob: Blob) -> FileBlob:
        """The blob as a file on this machine, for readers that go through it more than once."""
        return blob if isinstance(blob, FileBlob) else self.store(blob.name, chunks(blob))

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


class BlobFile(io.RawIOBase):
    """A blob as a seekable file."""

    def __init__(self, blob: Blob) -> None:
        self._blob, self._position = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._blob.size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._blob.size:
            return 0
        data = self._blob.read(self._position, self._position + len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def chunks(blob: Blob) -> Iterator[bytes]:
    return (blob.read(start, start + CHUNK) for start in range(0, blob.size, CHUNK))


def is_synthetic(address: str) -> bool:
    return address.partition(":")[0] == "synthetic"


def find_files(address: str, aws: AwsSettings, scratch: Scratch, notes: list[str]) -> list[Blob]:
    """The data files of a path, a folder, a glob or an s3:// address, in order of name."""
    if address.startswith("s3://"):
        from lambda_admm.scheduler.backends.aws.storage import list_blobs

        blobs = {blob.name: blob for blob in list_blobs(address, aws)}
        return [blobs[name] for name in _data_files(address, list(blobs), notes)]
    if re.match(r"\w+://", address):
        raise InputError(f"{address}: only local paths and s3:// addresses can be read. Download it first.")
    address = os.path.expanduser(address)  # noqa: PTH111
    if not address:
        raise InputError("The path of the data is empty. Name a file, a folder or a glob.")
    if not os.path.exists(address):  # noqa: PTH110
        matches = glob.glob(address, recursive=True)  # noqa: PTH207
        if not matches:
            raise InputError(f"{address}: no such file or folder.")
    elif Path(address).is_dir():
        matches = [address]
    elif Path(address).is_file():
        return [FileBlob.open(address)]
    else:  # A pipe can be read only once, and not by range.
        with Path(address).open("rb") as pipe:
            return [scratch.store(address, iter(lambda: pipe.read(CHUNK), b""))]
    paths = {path for match in map(Path, matches) for path in (match, *match.rglob("*")) if not path.is_dir()}
    return [FileBlob.open(name) for name in _data_files(address, sorted(map(str, paths)), notes)]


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    # A link, a pipe or /dev/stdout is written through: it must stay what it is.
    direct = path.is_symlink() or (path.exists() and not path.is_file())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with nullcontext(path) if direct else staged(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
