"""The table of readers. The first that recognises a file reads it."""

import re
from collections.abc import Iterator

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.formats.names import ARRANGEMENTS
from edgeplc.formats.readers import binary, foreign, npy
from edgeplc.formats.readers.containers import json_values, octave, variables, workbook
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text import key_values, ping, plain
from edgeplc.formats.reading import Reading, leave_out

KINDS = (
    npy.KIND,
    *variables.KINDS,
    octave.KIND,
    workbook.KIND,
    foreign.KIND,
    binary.G192,
    binary.G192_BYTES,
    binary.BYTES,
    binary.FLOAT32,
    binary.FLOAT64,
    ping.KIND,
    json_values.KIND,
    key_values.KIND,
    plain.KIND,
    binary.SAMPLES,
    binary.PACKED,
)


def recognise(source: ByteSource, reading: Reading) -> tuple[FileKind, str] | None:
    """The kind of file, and why."""
    return next(((kind, why) for kind in KINDS if (why := kind.recognise(source, reading))), None)


def parse(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    if not source.head and reading.request.format != "positions":
        return iter(())
    kind = _kind(source, reading) if source.head else plain.KIND
    is_named = reading.request.format in kind.formats
    reading.format = reading.request.format if is_named else kind.formats[0]
    return kind.read(source, reading)


def _kind(source: ByteSource, reading: Reading) -> FileKind:
    wanted = reading.request.format
    found, why = recognise(source, reading) or (None, "")
    if wanted == "auto" or wanted in ARRANGEMENTS:
        if found is None and wanted == "auto":
            if len(re.findall(rb"[ -~\t\r\n]", source.head)) > 0.75 * len(source.head):
                raise InputError("it is text with control characters, such as colours: remove them")
            raise InputError("the format cannot be recognised", binary.PACKED_HINT)
        return found or plain.KIND
    if found is not None and wanted in found.formats:
        return found
    # Bits that were sent may be those of any file.
    if found is not None and found.is_marked and not reading.request.is_payload:
        if found is foreign.KIND:
            return found
        if found is not octave.KIND:
            raise InputError(f"it is not {wanted}, since {why}", leave_out("format"))
    return next(kind for kind in reversed(KINDS) if wanted in kind.formats)


def shows_its_own_format(source: ByteSource, reading: Reading) -> bool:
    """Whether a file of sent bits is plainly not in the format given for the received ones."""
    found, _ = recognise(source, reading) or (None, "")
    wanted = reading.request.format
    if found is None or found is foreign.KIND:
        return False
    if found is plain.KIND:
        start = source.head_text[:4096]
        if wanted in ("csv", "row"):
            return reading.request.column is None and bool(re.search(r"(?m)^[01]{8}", start))
        return (
            wanted not in found.formats and len(re.findall(r"[01?\s,;.]", start)) > len(start) / 2
        )
    is_raw = found in (binary.BYTES, binary.G192_BYTES)
    return wanted not in found.formats and not (is_raw and len(set(source.head)) != 2)
