"""Blobs as streams: seekable, decompressed, and decoded to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Any

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.sources.libsvm import CHUNK, MAX_LINE
from lambda_admm.core.errors import InputError, LambdaAdmmError
from lambda_admm.core.record import Record

# Unpacking is refused once it has passed this size and this many times the compressed bytes read so far.
FREE_EXPANSION = 256 << 20
MAX_RATIO = 500

ZIP = "zip:"  # followed by the name of the member
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

# A byte that is not UTF-8 arrives as a lone surrogate; this reads it as Windows-1252 instead.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_STRAYS = re.compile("[\udc80-\udcff]+")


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


def _zstandard(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


def _member(name: str, file: IO[bytes]) -> Any:
    return zipfile.ZipFile(file).open(name)


_OPENERS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": _zstandard,
}


def unpacked(blob: Blob, packing: str | None, size: int = CHUNK) -> Iterator[bytes]:
    """What the blob holds, `size` bytes at a time. `packing` names a compression, or a zip file's member."""
    if packing is None:
        yield from (blob.read(start, start + size) for start in range(0, blob.size, size))
        return
    opener = _OPENERS.get(packing) or partial(_member, packing.removeprefix(ZIP))
    total = 0
    try:
        with io.BufferedReader(BlobFile(blob), size) as packed, opener(packed) as file:
            while piece := file.read(size):
                total += len(piece)
                if total > FREE_EXPANSION and total > MAX_RATIO * packed.tell():
                    raise InputError(
                        f"{blob.name} expands past {FREE_EXPANSION >> 20} MiB at more than {MAX_RATIO} times "
                        "its compressed size, which is the limit. If it really is data, decompress it first."
                    )
                yield piece
    except (*DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for a password or a rare method
        if isinstance(error, LambdaAdmmError):
            raise
        raise damaged(blob, error) from error


def damaged(blob: Blob, error: Exception) -> InputError:
    return InputError(f"{blob.name} cannot be decompressed ({error}). Copy or download it again.")


def whole_lines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, cut only at the ends of lines, or within one that is past the limit."""
    held: list[bytes] = []
    size = 0
    for piece in pieces:
        end = piece.rfind(b"\n") + 1 or (len(piece) if size > MAX_LINE else 0)
        if end:
            yield b"".join([*held, piece[:end]])
            held, size = [], 0
        held.append(piece[end:])
        size += len(held[-1])
    if size:
        yield b"".join(held)


def count_lines(text: bytes) -> int:
    """The line ends of any kind."""
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


class Text(Record):
    """A text file. Offsets count the bytes that `read` gives, and `decode` makes UTF-8 of whole lines."""

    blob: Blob
    packing: str | None = None
    encoding: str | None = None  # None: UTF-8 where it is valid, and else `fallback`
    fallback: str | None = None  # None: Windows-1252, for just the bytes that are not UTF-8
    marked: bool = False  # it begins with UTF-8's byte-order mark
    returns: bool = False  # its lines end with a carriage return alone

    @property
    def seekable(self) -> bool:
        """Whether a range can be read without all that comes before it."""
        return self.packing is None and self._line_by_line

    @property
    def _line_by_line(self) -> bool:
        name = codecs.lookup(self.encoding or "utf-8").name
        return not name.startswith(("iso2022", "utf-7", "hz")) and '\n",'.encode(name) == b'\n",'

    def read(self, start: int = 0, stop: int | None = None, size: int = CHUNK) -> Iterator[bytes]:
        if self.seekable:
            end = self.blob.size if stop is None else stop
            pieces: Iterator[bytes] = (
                self.blob.read(at, min(at + size, end)) for at in range(start, end, size)
            )
        else:
            pieces = unpacked(self.blob, self.packing, size)
            pieces = _between(pieces if self._line_by_line else self._recoded(pieces), start, stop)
        return (piece.replace(b"\r", b"\n") for piece in pieces) if self.returns else pieces

    def decode(self, lines: bytes, line: int) -> tuple[bytes, str | None]:
        """The lines, of which the first has this number, and a note if their encoding had to be guessed."""
        if lines.isascii() or not self._line_by_line:
            return lines, None
        note = None
        try:
            text = lines.decode(self.encoding or "utf-8")
            if not (self.encoding or self.marked):
                return lines, None
        except UnicodeError as error:
            if self.encoding:
                raise self._misread(self.encoding, error) from error
            if self.fallback:
                return Text(self.blob, encoding=self.fallback).decode(lines, line)
            text, note = self._as_windows(lines.decode("utf-8", "surrogateescape"), line)
        return text.replace("\ufeff", "").encode(), note  # Files joined with `cat` have a mark at each joint.

    def _as_windows(self, text: str, line: int) -> tuple[str, str]:
        at = next(_STRAYS.finditer(text)).start()
        text = _STRAYS.sub(lambda found: found[0].translate(_WINDOWS), text)
        words = text[max(0, at - 12) : at].rpartition("\n")[2] + text[at : at + 12].splitlines()[0]
        line += text.count("\n", 0, at)
        return text, (
            f"{self.blob.name} is not UTF-8, so it is read as Windows-1252: line {line:,} has {words!r}. "
            "If that looks wrong, give --encoding."
        )

    def _recoded(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        assert self.encoding is not None
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.encoding)(), translate=True)
        try:
            yield from (decoder.decode(piece).replace("\ufeff", "").encode() for piece in pieces)
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise self._misread(self.encoding, error) from error

    def _misread(self, encoding: str, error: UnicodeError) -> InputError:
        return InputError(f"{self.blob.name} is not {encoding} text ({error}). Give --encoding.")


def _between(pieces: Iterable[bytes], start: int, stop: int | None) -> Iterator[bytes]:
    position = 0
    for piece in pieces:
        if wanted := piece[max(0, start - position) : None if stop is None else stop - position]:
            yield wanted
        position += len(piece)
        if stop is not None and position >= stop:
            return
