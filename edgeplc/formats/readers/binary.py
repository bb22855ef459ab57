"""Headerless binary files: a byte or a float for each bit, packed bits, and G.192 patterns."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError, Option, Remedy
from edgeplc.files.byte_source import ByteSource
from edgeplc.formats.columns.decoding import ValueBatch, decode_symbols
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.reading import Reading, give, leave_out
from edgeplc.model.sequence import MAX_SYMBOLS

PACKED_HINT = Remedy(
    "if these are packed bits, give ",
    Option("format", "packed-msb"),
    " or ",
    Option("format", "packed-lsb"),
)
# (good, bad) for bits, then for frames. The byte form keeps the low byte.
_G192_WORDS = ((0x007F, 0x0081), (0x6B21, 0x6B20))
_G192_FORMS = {"g192": ("<u2", ">u2"), "g192-bytes": ("u1",)}
_FLOATS: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}
# This many errors, all at even offsets or all at odd ones, suggest multi-byte integers.
_SUSPECT_ERRORS = 24


def _refuse_arrangement(reading: Reading) -> None:
    reading.refuse_column()
    if reading.request.format not in ("auto", reading.format):
        raise InputError(f"it is in the format {reading.format}", leave_out("format"))


def _is_every_other_0(values: NDArray[Any]) -> bool:
    errors_at = np.flatnonzero(values)
    return errors_at.size >= _SUSPECT_ERRORS and not np.ptp(errors_at % 2)


def _recognise_bytes(source: ByteSource, _: Reading) -> str | None:
    return "every byte is a symbol" if max(source.head) < MAX_SYMBOLS else None


def _read_bytes(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    _refuse_arrangement(reading)
    was_guessed = reading.request.format == "auto"
    if was_guessed and _is_every_other_0(np.frombuffer(source.head, np.uint8)):
        raise InputError(
            "every other byte is 0, as in integers of several bytes",
            Remedy("save one byte a bit"),
            give("if it is so already", format="bytes"),
        )
    offset, has_errors = 0, False
    for chunk in source.chunks:
        values = np.frombuffer(chunk, np.uint8)
        highest = int(values.max())
        if highest >= reading.request.symbols:
            at = int(np.argmax(values >= reading.request.symbols))
            stray = reading.stray(f"byte {offset + at + 1}", values[at])
            if not was_guessed:
                raise stray
            floats = (name for name in _FLOATS if _holds_float_symbols(chunk[-offset % 8 :], name))
            name = None if has_errors else next(floats, None)
            hint = give("for floats", format=name) if name else PACKED_HINT
            raise InputError.from_json([*stray.to_json(), hint.parts])
        offset, has_errors = offset + len(chunk), has_errors or highest > 0
        yield encode_runs(values)
    if was_guessed and not has_errors and source.suffix != ".u8":
        names = ["bytes", "packed-msb", *["float32"] * (offset % 4 == 0)]
        _, *choices = (part for name in names for part in (" or ", Option("format", name)))
        raise InputError(
            f"{offset:,} zero bytes do not show how many bits they are", Remedy("give ", *choices)
        )


def _floats(data: bytes, format: str) -> NDArray[np.floating[Any]]:
    return np.frombuffer(data, _FLOATS[format], len(data) // _FLOATS[format].itemsize)


def _holds_float_symbols(data: bytes, format: str) -> bool:
    values = _floats(data, format)
    with np.errstate(invalid="ignore"):
        known = values[~np.isnan(values)]
        # Half of a 64-bit 2 reads as a 32-bit 2, so only a 1 tells the widths apart.
        return 1 in known and bool(np.isin(known, range(MAX_SYMBOLS)).all())


def _recognise_floats(format: str, source: ByteSource, _: Reading) -> str | None:
    return f"every {format} is a symbol" if _holds_float_symbols(source.head, format) else None


def _read_floats(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    _refuse_arrangement(reading)
    if reading.request.format == "auto" and _is_every_other_0(_floats(source.head, reading.format)):
        raise InputError(
            "every other float is 0, as in complex numbers",
            Remedy("save the real parts"),
            give("if they are real", format=reading.format),
        )

    def batches() -> Iterator[ValueBatch]:
        rest = b""
        for chunk in source.chunks:
            data = rest + chunk
            values = _floats(data, reading.format)
            rest = data[values.nbytes :]
            yield ValueBatch(values)
        if rest:
            raise InputError("the file ends in the middle of a float")

    return decode_symbols(batches(), reading)


def _recognise_samples(source: ByteSource, _: Reading) -> str | None:
    """Few patterns of bits are floats of a moderate size, so packed bits do not pass for them."""
    for format in _FLOATS:
        with np.errstate(invalid="ignore"):
            sizes = abs(_floats(source.head, format))
            sizes = sizes[sizes != 0]
            if sizes.size >= 16 and np.mean((sizes > 1e-7) & (sizes < 1e5)) > 0.95:
                return f"it holds {format} samples such as {sizes[0]:.3g}"
    return None


def _refuse_samples(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    raise InputError(f"{_recognise_samples(source, reading)}, not only 0 and 1: decide them first")


def _read_packed(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    reading.refuse_column()
    order: Literal["big", "little"] = "big" if reading.format == "packed-msb" else "little"
    for chunk in source.chunks:
        yield encode_runs(np.unpackbits(np.frombuffer(chunk, np.uint8), bitorder=order))


def _g192_code(head: bytes, format: str) -> tuple[str, int, int] | None:
    """`(dtype, good, bad)` if nearly all of `head` is such a pattern. The rest is stray."""
    for dtype in _G192_FORMS[format]:
        size = np.dtype(dtype).itemsize
        values = np.frombuffer(head, dtype, len(head) // size)
        for words in _G192_WORDS:
            good, bad = (word & 0xFF if size == 1 else word for word in words)
            if np.count_nonzero((values == good) | (values == bad)) > 0.9 * values.size:
                return dtype, good, bad
    return None


def _recognise_g192(format: str, source: ByteSource, _: Reading) -> str | None:
    # An erased frame's byte is a space, of which text may have many.
    is_blank_text = b" " in source.head and b"!" not in source.head and format == "g192-bytes"
    is_pattern = _g192_code(source.head, format) and not is_blank_text
    return "it is made of G.192's two words" if is_pattern else None


def _read_g192(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    _refuse_arrangement(reading)
    code = _g192_code(source.head, reading.format)
    if code is None:
        raise InputError(f"not a G.192 error pattern of the form {reading.format}")
    dtype, good, bad = code
    size = np.dtype(dtype).itemsize
    if good & 0xFF == 0x21:
        reading.notes.append("a frame erasure pattern: each bit here is a frame")
    offset, rest = 0, b""
    for chunk in source.chunks:
        data = rest + chunk
        values = np.frombuffer(data, dtype, len(data) // size)
        is_bad = values == bad
        strays = np.flatnonzero(~is_bad & (values != good))
        if strays.size:
            raise InputError(
                f"byte {offset + strays[0] * size + 1}: {values[strays[0]]:#06x} is neither "
                f"{good:#06x} nor {bad:#06x}"
            )
        offset, rest = offset + values.nbytes, data[values.nbytes :]
        yield encode_runs(is_bad.view(np.uint8))
    if rest:
        raise InputError("the G.192 pattern ends in half a word")


BYTES = FileKind(("bytes",), _recognise_bytes, _read_bytes)
FLOAT32 = FileKind(("float32",), partial(_recognise_floats, "float32"), _read_floats)
FLOAT64 = FileKind(("float64",), partial(_recognise_floats, "float64"), _read_floats)
SAMPLES = FileKind(("samples",), _recognise_samples, _refuse_samples)
G192 = FileKind(("g192",), partial(_recognise_g192, "g192"), _read_g192)
G192_BYTES = FileKind(("g192-bytes",), partial(_recognise_g192, "g192-bytes"), _read_g192)
# Nothing in packed bits shows that they are such, or their order.
PACKED = FileKind(("packed-msb", "packed-lsb"), lambda _source, _reading: None, _read_packed)
