"""Text as people save it: UTF-8 with or without a mark, UTF-16, UTF-32 or a Windows code page."""

import codecs
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from edgeplc._errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 1 << 16


def detect_encoding(head: bytes) -> str:
    """Values are ASCII in every code page, so a wrong guess can only garble a title or comment."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:_SNIFFED_BYTES:2], head[1:_SNIFFED_BYTES:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_chunks(chunks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Text in which every line ends with a line feed alone."""
    characters = codecs.getincrementaldecoder(encoding)(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    for chunk in chunks:
        yield decoder.decode(chunk)
    yield decoder.decode(b"", final=True)


def decode_text(data: bytes) -> str:
    # Old DOS tools end a file with Ctrl-Z.
    return "".join(decode_chunks([data], detect_encoding(data))).rstrip("\x1a")


def read_small_text(path: str | os.PathLike[str], limit_bytes: int) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    return decode_text(data)
