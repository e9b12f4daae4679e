"""A folder of parts that cannot pass for finished until it is.

Few readers look for `_SUCCESS`, and S3 cannot rename a folder. So the first part's name is taken at once by
a notice, on which readers fail. Parts are staged out of sight and moved in at the end, the first one last.
"""

import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from lambda_admm.core.errors import InputError, LambdaAdmmError
from lambda_admm.core.tasks.scoring import Format

NOTICE = b'"UNFINISHED: lambda-admm predict is writing this folder, or was stopped. Run '
STAGING = "_staging/"

_OWN = re.compile(rf"part-\d+\.(csv|parquet)|{STAGING}.*")
_AT_ONCE = 16


class Folder(ABC):
    """Names are of files below it."""

    address: str

    @abstractmethod
    def explained(self) -> AbstractContextManager[object]:
        """Puts the errors of the other methods into words."""

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def head(self, name: str) -> bytes:
        """The first kilobyte."""

    @abstractmethod
    def put(self, name: str, content: bytes) -> None: ...

    @abstractmethod
    def remove(self, names: Sequence[str]) -> None: ...

    def staged(self, format: Format) -> Format:
        """The format that workers are asked for."""
        return format

    @abstractmethod
    def stage(self, reply: bytes) -> str:
        """Keep a part, given what its worker sent, and say where."""

    @abstractmethod
    def move_in(self, staged: str, name: str) -> None: ...

    @abstractmethod
    def tidy(self) -> None:
        """Remove what is still staged."""


@contextmanager
def filling(folder: Folder, suffix: str) -> Iterator[Callable[[bytes], None]]:
    """Claim a folder that is empty or was left unfinished, and yield what takes its parts in order."""
    notice, staged = NOTICE + secrets.token_hex(8).encode() + b"\n", list[str]()

    def name(number: int) -> str:
        return f"part-{number:06}.{suffix}"

    def stage(reply: bytes) -> None:
        with folder.explained():
            staged.append(folder.stage(reply))

    with folder.explained():
        if found := folder.names():
            unfinished = name(0) in found and folder.head(name(0)).startswith(NOTICE)
            if not (unfinished and all(map(_OWN.fullmatch, found))):
                raise InputError(
                    f"{folder.address} is not empty. Name a new folder, or empty this one first."
                )
            folder.remove([each for each in found if each != name(0)])
        folder.put(name(0), notice)
    try:
        yield stage
        with folder.explained(), ThreadPoolExecutor(_AT_ONCE) as pool:
            if folder.head(name(0)) != notice:
                raise InputError(f"Another run has begun to write {folder.address}. Name a folder for each.")
            list(pool.map(folder.move_in, staged[1:], map(name, range(1, len(staged)))))
            folder.move_in(staged[0], name(0))
            folder.put("_SUCCESS", b"")
    except BaseException:
        with suppress(LambdaAdmmError), folder.explained():
            if folder.head(name(0)) == notice:
                folder.remove([each for each in folder.names() if each != name(0) and _OWN.fullmatch(each)])
                folder.remove([name(0)])  # last, in case the others cannot be
        raise
    finally:
        with suppress(LambdaAdmmError), folder.explained():
            folder.tidy()


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.address, self._path, self._new = str(path), path, not path.exists()

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.address} cannot be written: {error.strerror}.") from error

    def names(self) -> list[str]:
        return [
            file.relative_to(self._path).as_posix() for file in self._path.rglob("*") if not file.is_dir()
        ]

    def head(self, name: str) -> bytes:
        with (self._path / name).open("rb") as file:
            return file.read(1024)

    def put(self, name: str, content: bytes) -> None:
        (self._path / name).parent.mkdir(parents=True, exist_ok=True)
        (self._path / name).write_bytes(content)

    def remove(self, names: Sequence[str]) -> None:
        for name in names:
            (self._path / name).unlink()

    def stage(self, reply: bytes) -> str:
        self.put(name := STAGING + secrets.token_hex(8), reply)
        return name

    def move_in(self, staged: str, name: str) -> None:
        (self._path / staged).replace(self._path / name)

    def tidy(self) -> None:
        for folder in [self._path / STAGING, *[self._path] * self._new]:
            with suppress(OSError):  # Only an empty folder goes.
                folder.rmdir()
