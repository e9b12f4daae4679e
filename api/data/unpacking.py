"""Tell how a file is compressed and encoded, and make plain copies for readers that need one."""

import codecs
import re
import zipfile
from collections.abc import Iterator

from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.data.streams import (
    DAMAGE,
    ZIP,
    BlobFile,
    Text,
    count_lines,
    damaged,
    unpacked,
    whole_lines,
)
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import Scratch

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bzip2",
    rb"\xfd7zXZ\x00": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
}


def packing_of(blob: Blob, head: bytes) -> str | None:
    """The `packing` that its first bytes show. A zip file of NumPy arrays counts as having none."""
    if not head.startswith(b"PK\x03\x04"):
        return next((name for magic, name in _COMPRESSIONS.items() if re.match(magic, head)), None)
    with open_zip(blob) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(f"{blob.name} is a spreadsheet or a document. Save the table as CSV.")
    if all(name.endswith(".npy") for name in names):
        return None
    if len(names) > 1:
        raise InputError(f"{blob.name} holds {len(names)} files. Unzip it, and name those to read.")
    return ZIP + names[0]


def open_zip(blob: Blob) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(BlobFile(blob))
    except DAMAGE as error:
        raise damaged(blob, error) from error


def unzip(blob: Blob, member: str, scratch: Scratch) -> FileBlob:
    """A scratch copy of one member of a zip file."""
    return scratch.store(blob.name, unpacked(blob, ZIP + member))


def wide_encoding(head: bytes) -> str | None:
    """The UTF-16 or UTF-32 that a byte-order mark declares, or that zero bytes give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return encoding
    return None


def plain(text: Text, scratch: Scratch) -> Blob:
    """The file's own blob, or a scratch copy if that is compressed or has an encoding."""

    def decoded() -> Iterator[bytes]:
        line = 1
        for lines in whole_lines(text.read()):
            yield text.decode(lines, line)[0]
            line += count_lines(lines)

    if text.packing is None and text.encoding is None:
        return text.blob
    return scratch.store(text.blob.name, decoded() if text.encoding else unpacked(text.blob, text.packing))
