"""Undo compression and text encodings, so that every reader after this sees plain bytes or UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import CHUNK, BlobFile, Scratch, chunks

# Unpacking is refused once it has passed this size and this many times the compressed bytes read so far.
FREE_EXPANSION = 256 << 20
MAX_RATIO = 500

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A byte that is not UTF-8 arrives as a lone surrogate; this reads it as Windows-1252 instead.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_SURROGATE = re.compile("[\udc80-\udcff]")


def _zstandard(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstandard,
}


def decompress(blob: Blob, head: bytes, scratch: Scratch) -> Blob:
    """The blob itself, or a scratch copy of what it holds if its first bytes show that it is compressed."""
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
    if head.startswith(b"PK\x03\x04"):
        with open_zip(blob) as archive:
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(f"{blob.name} is a spreadsheet or a document. Save the table as CSV.")
        if not all(name.endswith(".npy") for name in names):
            if len(names) > 1:
                raise InputError(f"{blob.name} holds {len(names)} files. Unzip it, and name those to read.")
            return unzip(blob, names[0], scratch)
    return blob if opener is None else scratch.store(blob.name, _expanded(blob, opener))


def open_zip(blob: Blob) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(BlobFile(blob))
    except DAMAGE as error:
        raise _damaged(blob, error) from error


def unzip(blob: Blob, member: str, scratch: Scratch) -> FileBlob:
    """A scratch copy of one member of a zip file."""
    return scratch.store(blob.name, _expanded(blob, lambda file: zipfile.ZipFile(file).open(member)))


def _expanded(blob: Blob, opener: Callable[[IO[bytes]], Any]) -> Iterator[bytes]:
    size = 0
    try:
        with io.BufferedReader(BlobFile(blob), CHUNK) as packed, opener(packed) as file:
            while piece := file.read(CHUNK):
                size += len(piece)
                if size > FREE_EXPANSION and size > MAX_RATIO * packed.tell():
                    raise InputError(
                        f"{blob.name} expands past {FREE_EXPANSION >> 20} MiB at more than {MAX_RATIO} times "
                        "its compressed size, which is the limit. If it really is data, decompress it first."
                    )
                yield piece
    except (*DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for a password or a rare method
        raise _damaged(blob, error) from error


def _damaged(blob: Blob, error: Exception) -> InputError:
    return InputError(f"{blob.name} cannot be decompressed ({error}). Copy or download it again.")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return encoding
    return None


def is_utf8(blob: Blob) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for piece in chunks(blob):
            decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def to_utf8(blob: Blob, encoding: str | None, scratch: Scratch, notes: list[str]) -> Blob:
    """A scratch copy in UTF-8 with plain line ends. With no encoding, what is not UTF-8 is Windows-1252."""
    return scratch.store(blob.name, _recoded(blob, encoding, notes))


def _recoded(blob: Blob, encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    lenient = encoding is None
    raw = io.BufferedReader(BlobFile(blob), CHUNK)
    line, noted = 1, False
    with io.TextIOWrapper(raw, encoding or "utf-8", "surrogateescape" if lenient else "strict") as file:
        try:
            while text := file.read(CHUNK):
                if lenient and (stray := _SURROGATE.search(text)):
                    text, at = text.translate(_WINDOWS), stray.start()
                    if not noted:
                        place = line + text.count("\n", 0, at)
                        words = (
                            text[max(0, at - 12) : at].rpartition("\n")[2] + text[at : at + 12].split("\n")[0]
                        )
                        notes.append(
                            f"{blob.name} is not UTF-8, so it is read as Windows-1252: line {place:,} has "
                            f"{words!r}. If that looks wrong, give --encoding."
                        )
                    noted = True
                line += text.count("\n")
                # Files that were joined with `cat` carry a mark at each joint.
                yield text.replace("\ufeff", "").encode()
        except UnicodeError as error:
            raise InputError(f"{blob.name} is not {encoding} text ({error}). Give --encoding.") from error
