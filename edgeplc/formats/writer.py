"""Writes error files, as a stream."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import IO, Literal, cast

import numpy as np
from numpy.typing import NDArray

from edgeplc._cautions import Caution
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.formats.marks import line_of, probe_line
from edgeplc.formats.output import whole_output
from edgeplc.model.runs import expand_runs
from edgeplc.model.sequence import GAP, MAX_SYMBOLS, Anchor

_BY_SUFFIX = {".csv": "csv", ".runs": "runs", ".npy": "npy", ".u8": "bytes", ".g192": "g192"}
_CHARACTERS = bytes.maketrans(bytes([*range(MAX_SYMBOLS), GAP]), b"01234567?")
_G192_BITS = (0x7F, 0x81)


def write_errors(
    path: str | os.PathLike[str],
    pieces: Iterable[Runs | Anchor | Caution],
    format: str | None = None,
    virtual_probe_dbfs: float | None = None,
) -> None:
    """GAP marks the gaps in `pieces`. With no `format` the suffix chooses, and .gz compresses.

    Only `text` and `runs` keep anchors and cautions, and say that the probe was virtual. CSV has no
    comments, so other programs would take one for the header.
    """
    name = Path(path).name.lower()
    format = format or _BY_SUFFIX.get(Path(name.removesuffix(".gz")).suffix, "text")
    if format not in _WRITERS:
        raise InputError(f"cannot write the format {format!r}: choose from {', '.join(_WRITERS)}")
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(whole_output(path))
        if name.endswith(".gz"):
            packer = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
            file = cast(IO[bytes], stack.enter_context(packer))
        if format not in ("text", "runs"):
            _WRITERS[format](file, (piece for piece in pieces if isinstance(piece, Runs)))
            return
        if virtual_probe_dbfs is not None:
            # If there is no first piece, but an error, standard output stays empty.
            pieces = iter(pieces)
            pieces = chain(list(islice(pieces, 1)), pieces)
            file.write(probe_line(virtual_probe_dbfs))
        for are_runs, group in groupby(pieces, lambda piece: isinstance(piece, Runs)):
            if are_runs:
                _WRITERS[format](file, cast(Iterable[Runs], group))
            else:
                file.writelines(map(line_of, cast(Iterable[Anchor | Caution], group)))


def _characters(pieces: Iterable[Runs]) -> Iterator[bytes]:
    # A break of unknown length takes one character, or the runs on its two sides would join.
    shown = (Runs(s, np.where(s == GAP, np.maximum(n, 1), n)) for s, n in pieces)
    return (bits.tobytes().translate(_CHARACTERS) for bits in expand_runs(shown))


def _write_text(file: IO[bytes], pieces: Iterable[Runs]) -> None:
    for characters in _characters(pieces):
        file.write(characters)
    file.write(b"\n")


def _write_csv(file: IO[bytes], pieces: Iterable[Runs]) -> None:
    file.write(b"error\n")
    for characters in _characters(pieces):
        lines = bytearray(b"\n" * 2 * len(characters))
        lines[::2] = characters
        file.write(lines.replace(b"?", b"NaN"))


def _write_runs(file: IO[bytes], pieces: Iterable[Runs]) -> None:
    for symbols, lengths in pieces:
        for start in range(0, symbols.size, 12):
            characters = symbols[start : start + 12].tobytes().translate(_CHARACTERS)
            line = zip(characters, lengths[start : start + 12].tolist(), strict=True)
            file.write(b" ".join(b"%c^%d" % run for run in line) + b"\n")


def _gapless_bits(pieces: Iterable[Runs], symbol_count: int) -> Iterator[NDArray[np.uint8]]:
    for runs in pieces:
        highest = int(runs.symbols.max(initial=0))
        if highest >= symbol_count:
            what = "a gap" if highest == GAP else f"the symbol {highest}"
            raise InputError(f"this format cannot hold {what}: use text, csv or runs")
        yield from expand_runs([runs])


def _write_bytes(file: IO[bytes], pieces: Iterable[Runs]) -> None:
    for bits in _gapless_bits(pieces, MAX_SYMBOLS):
        file.write(bits.tobytes())


def _write_npy(file: IO[bytes], pieces: Iterable[Runs]) -> None:
    # The header holds the length, which is known last.
    with tempfile.TemporaryFile() as body:
        _write_bytes(body, pieces)
        header = {"descr": "|u1", "fortran_order": False, "shape": (body.tell(),)}
        np.lib.format.write_array_header_1_0(file, header)  # type: ignore[no-untyped-call]
        body.seek(0)
        shutil.copyfileobj(body, file)


def _write_packed(order: Literal["big", "little"], file: IO[bytes], pieces: Iterable[Runs]) -> None:
    left_over: NDArray[np.uint8] = np.empty(0, np.uint8)
    for piece in _gapless_bits(pieces, 2):
        bits = np.concatenate((left_over, piece))
        whole = bits.size // 8 * 8
        file.write(np.packbits(bits[:whole], bitorder=order).tobytes())
        left_over = bits[whole:]
    if left_over.size:
        raise InputError("packed bits must be a multiple of 8: padding would read as right bits")


def _write_g192(dtype: str, file: IO[bytes], pieces: Iterable[Runs]) -> None:
    for bits in _gapless_bits(pieces, 2):
        file.write(np.array(_G192_BITS, dtype)[bits].tobytes())


_WRITERS: dict[str, Callable[[IO[bytes], Iterable[Runs]], None]] = {
    "text": _write_text,
    "csv": _write_csv,
    "runs": _write_runs,
    "npy": _write_npy,
    "bytes": _write_bytes,
    "packed-msb": partial(_write_packed, "big"),
    "packed-lsb": partial(_write_packed, "little"),
    "g192": partial(_write_g192, "<u2"),
    "g192-bytes": partial(_write_g192, "u1"),
}
