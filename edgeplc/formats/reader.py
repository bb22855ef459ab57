"""The one reader of error files, behind `read_errors`, `fit`, `report` and the trace source."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgeplc._cautions import Caution
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError, Option, Remedy
from edgeplc._text import Unit, counted
from edgeplc.files.byte_source import open_bytes
from edgeplc.formats.marks import anchors_in, cautions_in
from edgeplc.formats.pair import compare, looks_like_payload
from edgeplc.formats.readers.recognition import parse, shows_its_own_format
from edgeplc.formats.reading import FilePath, Reading, give, leave_out
from edgeplc.formats.reading import ReadOptions as ReadOptions
from edgeplc.model.sequence import GAP, ErrorSequence, from_marked_runs, with_mains

# A sequence in memory takes 9 bytes a run.
MAX_RUNS = 1 << 25

Progress = Callable[[float], None] | None


@dataclass(frozen=True)
class ErrorFile:
    name: str
    sequence: ErrorSequence
    reading: Reading
    #: What the file says against the recording that its errors came from.
    cautions: tuple[Caution, ...] = ()

    @property
    def unit(self) -> Unit:
        return self.reading.unit

    def describe(self, name: str | None = None) -> str:
        """What was read, in one line. It holds users' text, unescaped."""
        sequence, reading, unit = self.sequence, self.reading, self.unit
        facts = [f"format {reading.format}"]
        if reading.found_column:
            facts.append(f"column {reading.found_column}")
        errors = counted(sequence.errors, "error") if unit == "bit" else f"{sequence.errors:,} lost"
        facts += [counted(sequence.bits, unit), errors]
        if sequence.gap_bits:
            facts.append(f"{counted(sequence.gap_bits, unit)} not measured")
        if reading.virtual_probe_dbfs is not None:
            facts.append(f"virtual probe at {reading.virtual_probe_dbfs:g} dBFS")
        return "; ".join([f"{name or self.name}: {', '.join(facts)}", *map(str, reading.notes)])


def common_probe_dbfs(files: Sequence[ErrorFile]) -> float | None:
    """The level of their virtual probe, or None. A model of a mixture would describe no line."""
    names = {file.reading.virtual_probe_dbfs: file.name for file in files}
    if len(names) > 1:
        first, second, *_ = (
            f"{name} ({'not marked virtual' if dbfs is None else f'virtual at {dbfs:g} dBFS'})"
            for dbfs, name in names.items()
        )
        raise InputError(f"the errors of {first} and {second} do not mix: fit them apart")
    return next(iter(names), None)


def read_errors(
    path: FilePath,
    *,
    format: str = "auto",
    column: str | int | None = None,
    invert: bool = False,
    symbols: int = 2,
    sent: FilePath | None = None,
    sent_column: str | int | None = None,
    sent_format: str | None = None,
    sequence: str | int | None = None,
    bits: int | None = None,
    bit_rate_bps: float | None = None,
) -> ErrorSequence:
    """Reads an error file, or standard input for "-". gzip is undone.

    format: needed only where it cannot be recognised, as for "packed-msb" and "packed-lsb".
    column: a name or a number from 1, where several columns or variables could be the errors.
    invert: 0 marks an error.
    symbols: the size of the alphabet, up to 8. A value outside it is refused.
    sent: a file of the bits that were sent. `path` then holds the bits that were received.
    sent_format: its format. By default the one that it shows, or else `format`.
    sequence: a column of sequence numbers, of which each that is skipped is a lost packet.
    bits: the length of the whole, for the formats "positions" and "gaps".
    bit_rate_bps: turns the times of the format "edges" into bits.
    """
    options = ReadOptions(
        format=format,
        column=column,
        invert=invert,
        symbols=symbols,
        sent=sent,
        sent_column=sent_column,
        sent_format=sent_format,
        sequence=sequence,
        bits=bits,
        bit_rate_bps=bit_rate_bps,
    )
    try:
        return read_error_file(path, options).sequence
    except InputError as error:
        raise error.with_keywords() from None


def read_error_file(path: FilePath, options: ReadOptions, progress: Progress = None) -> ErrorFile:
    """The findings are in the result's `reading`, and edgeplc's comments in `reading.comments`."""
    reading = _new_reading(path, options)
    sequence = _collect(_error_runs(reading, False, progress), _name(path))
    is_plain = options.symbols == 2 and options.sent is None and not options.wants_numbers
    is_in_doubt = is_plain and reading.unit == "bit" and not reading.is_polarity_known
    if is_plain and reading.unit == "bit" and _is_like_payload(sequence):
        remedy = Remedy("if they are payload, give ", Option("sent"))
        reading.notes.append(InputError("half the bits are 1 at random", remedy))
    elif sequence.errors > sequence.bits / 2 and is_in_doubt:
        remedy = leave_out("invert") if options.invert else give("if 0 marks an error", invert=True)
        reading.notes.append(InputError("most bits are errors", remedy))
    sequence = with_mains(sequence, anchors_in(reading.comments))
    return ErrorFile(_name(path), sequence, reading, cautions_in(reading.comments))


def _is_like_payload(sequence: ErrorSequence) -> bool:
    if not 0.3 < sequence.errors / sequence.bits < 0.7:
        return False
    symbols, lengths = sequence.segments[0]
    return looks_like_payload(np.repeat(symbols[:4096], np.minimum(lengths[:4096], 64)))


class RunStream(Iterator[Runs]):
    """Runs as they arrive, in constant memory. GAP marks gaps. A run may span two pieces.

    `reading` holds the findings so far. After each piece, `reading.take_comments()` gives the new
    comments: all that stand above the end of that piece, and perhaps some below it.
    """

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._pieces = _error_runs(reading, True, None)

    def __next__(self) -> Runs:
        return next(self._pieces)


def stream_runs(path: FilePath, options: ReadOptions | None = None) -> RunStream:
    return RunStream(_new_reading(path, options or ReadOptions()))


def _name(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def _new_reading(path: FilePath, options: ReadOptions) -> Reading:
    _name(path)
    if options.sent is not None:
        _name(options.sent)
    return Reading(options.checked(), os.fspath(path))


def _error_runs(reading: Reading, live: bool, progress: Progress) -> Iterator[Runs]:
    request = reading.request
    pieces = _file_runs(reading, live, progress)
    if request.invert:
        pieces = (Runs(np.where(s == GAP, s, s ^ np.uint8(1)), n) for s, n in pieces)
    if request.sent is not None:
        pieces = compare(_sent_runs(request.sent, reading, live), pieces, reading)
    try:
        yield from pieces
    except _SentFileError as error:
        raise error.cause from None
    except InputError as error:
        raise error.prefixed(_name(reading.path)) from None


class _SentFileError(Exception):
    """Carries a refusal past the code that would put the received file's name before it."""

    def __init__(self, cause: InputError) -> None:
        self.cause = cause


def _sent_runs(path: FilePath, received: Reading, live: bool) -> Iterator[Runs]:
    asked = received.request
    request = replace(
        asked, format=asked.sent_format or asked.format, column=asked.sent_column, sequence=None
    )
    # Files of one size are of one format, even if the bits that were sent spell out text.
    may_differ = asked.sent_format is None and not _have_one_size(path, received.path)
    try:
        yield from _file_runs(Reading(request, os.fspath(path)), live, None, may_differ=may_differ)
    except InputError as error:
        named = error.renamed({"format": "sent_format", "column": "sent_column"})
        raise _SentFileError(named.prefixed(_name(path))) from None


def _have_one_size(*paths: FilePath) -> bool:
    try:
        sizes = {Path(path).stat().st_size for path in paths}
    except OSError:
        return False
    return len(sizes) == 1 and 0 not in sizes


def _file_runs(
    reading: Reading, live: bool, progress: Progress, *, may_differ: bool = False
) -> Iterator[Runs]:
    has_bits = False
    with open_bytes(reading.path, live=live, progress=progress) as source:
        if may_differ and source.head and shows_its_own_format(source, reading):
            reading.request = replace(reading.request, format="auto")
        for runs in parse(source, reading):
            if runs.symbols.size:
                has_bits = has_bits or bool(runs.lengths[runs.symbols != GAP].any())
                yield runs
        if not has_bits:
            raise InputError("there are no measured bits" if source.head else "it is empty")


def _collect(pieces: Iterable[Runs], name: str) -> ErrorSequence:
    # A bytearray grows in place, where joining a list of arrays would need twice the memory.
    symbols, lengths = bytearray(), bytearray()
    for runs in pieces:
        if symbols and symbols[-1] == runs.symbols[0]:
            with memoryview(lengths) as raw, raw.cast("q") as counts:
                counts[-1] += int(runs.lengths[0])
            runs = Runs(runs.symbols[1:], runs.lengths[1:])
        symbols += runs.symbols.tobytes()
        lengths += runs.lengths.tobytes()
        if len(symbols) > MAX_RUNS:
            raise InputError(f"{name}: past the limit of {MAX_RUNS:,} runs: take it in parts")
    return from_marked_runs(
        Runs(np.frombuffer(symbols, np.uint8), np.frombuffer(lengths, np.int64))
    )
