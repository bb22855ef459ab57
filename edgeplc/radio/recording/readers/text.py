"""An oscilloscope's CSV, or any other table of numbers as text.

The rate is known only once every time has been read, so the numbers first go to a temporary file.
"""

import math
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource, open_bytes
from edgeplc.files.columns import Matrix
from edgeplc.radio.recording.readers.blocks import NO_VALUE
from edgeplc.radio.recording.readers.columns import TIME_NAME, NumberColumn, read_columns
from edgeplc.radio.recording.readers.contents import Contents, Wanted
from edgeplc.radio.recording.readers.text_layout import (
    TextLayout,
    find_layout,
    not_a_row,
    row_of,
    stated_rate_hz,
)
from edgeplc.radio.recording.readers.timebase import MAX_CAPTURES

# LeCroy's preamble has a line for each segment, and must end within the first block.
_BLOCK_CHARACTERS = 1 << 20
_MAX_LINE_CHARACTERS = 1 << 16
_SNIFFED_CHARACTERS = 512
_STARTS_A_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
# A last row may be cut short, and a footer may have a date.
_MAX_ROWS_IN_A_FOOTER = 2
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
# What differs between the preambles of two captures.
_FIGURES = re.compile(r"[-+\d.\s\ufeff]+")


def is_text(source: ByteSource) -> bool:
    text = source.head_text[:_SNIFFED_CHARACTERS]
    return not _CONTROL.search(text) and sum(map(str.isascii, text)) > 0.75 * len(text)


def open_text(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open_bytes(path) as source:
        blocks = _blocks_of_lines(source.text())
        head = next(blocks, [])
        layout = find_layout(head, needs_rate=wanted.sample_rate_hz is None)
        if (unit := _unknown_time_unit(layout)) and not layout.stated_rate_hz:
            # Taking it for seconds could make the rate wrong by a factor of a thousand.
            wanted.rate_hz(None, f"the first column's unit {unit[:20]!r} is no known unit of time")
        parser = _RowParser(layout, head[: layout.preamble_lines])
        for lines in chain([head[layout.preamble_lines :]], blocks):
            spool.write(parser.parse(lines).tobytes())
    spool.flush()
    matrix = Matrix(spool, 0, np.dtype(float), parser.rows, len(layout.headings))
    columns = [
        NumberColumn(heading.name, matrix, index, heading.scale, heading.quantity, heading.text)
        for index, heading in enumerate(layout.headings)
    ]
    rate_hz, starts = layout.stated_rate_hz, parser.capture_starts
    return read_columns(columns, wanted, rate_hz, starts, is_said_to_be_iq=layout.is_iq)


def _unknown_time_unit(layout: TextLayout) -> str | None:
    first, *rest = layout.headings
    if first.quantity == "date" and rest and TIME_NAME.fullmatch(rest[0].name):
        return rest[0].unknown_unit
    return first.unknown_unit


def _blocks_of_lines(texts: Iterable[str]) -> Iterator[list[str]]:
    held = ""
    for text in chain(texts, [None]):
        held += text or ""
        if text is not None and len(held) < _BLOCK_CHARACTERS:
            continue
        if "\0" in held:
            raise InputError("it holds zero bytes, so it is damaged or is not text")
        # Old DOS tools end a file with Ctrl-Z.
        lines = held.rstrip("\x1a").split("\n")
        if max(map(len, lines)) > _MAX_LINE_CHARACTERS:
            raise InputError(
                f"a line is over {_MAX_LINE_CHARACTERS:,} characters long: save one sample on "
                "each line"
            )
        held = lines.pop() if text is not None or not lines[-1] else ""
        if lines:
            yield lines


class _RowParser:
    """Text may follow the table, and the preamble may come again before another capture."""

    def __init__(self, layout: TextLayout, preamble: list[str]) -> None:
        self.rows = 0
        self.capture_starts: list[int] = []
        self._layout, self._dialect = layout, layout.dialect
        self._indices = [heading.index for heading in layout.headings]
        self._preamble = {_FIGURES.sub("", self._dialect.plain(line)) for line in preamble}
        self._lines_read = len(preamble)
        #: What is wrong with a line, should another row follow it.
        self._complaint: str | None = None
        self._unread_rows = 0
        #: Empty rows since the last full one. They count only if another full one follows.
        self._empty_rows = 0
        self._is_in_table = False
        #: A rate may take two lines to state, and a preamble may state several.
        pairs = pairwise(["", *preamble, ""])
        self._stated_rates_hz = {stated_rate_hz(layout.dialect, list(pair)) for pair in pairs}
        self._stated_rates_hz |= {None}
        self._last_line = ""

    def parse(self, lines: list[str]) -> NDArray[np.float64]:
        lines = self._dialect.plain("\n".join(lines)).split("\n")
        values = self._parse_at_once(lines)
        if values is None:
            values = np.array(list(self._parse_one_by_one(lines)), float)
        self._lines_read += len(lines)
        values[values == NO_VALUE] = math.nan
        return values

    def _parse_at_once(self, lines: list[str]) -> NDArray[np.float64] | None:
        """None unless every line is a plain row of numbers, or may be passed over."""
        if self._empty_rows or self._complaint:
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    lines,
                    delimiter=self._dialect.delimiter.strip(" ") or None,
                    usecols=self._indices,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        if self._layout.is_blank_line_a_row and len(values) < len(lines):
            return None
        self.rows += len(values)
        self._is_in_table |= len(values) > 0
        return values

    def _parse_one_by_one(self, lines: list[str]) -> Iterator[list[float]]:
        has_clock = self._layout.has_clock
        for line_number, line in enumerate(lines, self._lines_read + 1):
            cells = self._dialect.cells(line)
            cells = [cells[index] if index < len(cells) else "" for index in self._indices]
            if not any(cells):
                # With no times to place the later rows, an empty row must keep its place.
                is_row = not has_clock if line.strip(" ") else self._layout.is_blank_line_a_row
                self._empty_rows += is_row and self._is_in_table
            elif row := row_of(cells, has_clock):
                if self._complaint:
                    raise InputError(self._complaint)
                yield from [[math.nan] * len(row)] * self._empty_rows
                self.rows += self._empty_rows + 1
                self._empty_rows, self._is_in_table = 0, True
                yield row
            elif _FIGURES.sub("", line) in self._preamble:
                self._begin_capture(line_number, line)
            elif not line.lstrip().startswith("#"):
                self._complaint = self._complaint or not_a_row(line_number, line)
                self._unread_rows += bool(_STARTS_A_NUMBER.match(line))
                if self._unread_rows > _MAX_ROWS_IN_A_FOOTER:
                    raise InputError(self._complaint)
        if self._empty_rows > _BLOCK_CHARACTERS:
            raise InputError(f"more than {_BLOCK_CHARACTERS:,} successive rows are empty")

    def _begin_capture(self, line_number: int, line: str) -> None:
        rate_hz = stated_rate_hz(self._dialect, [self._last_line, line])
        if rate_hz not in self._stated_rates_hz:
            raise InputError(
                f"line {line_number:,} states another sample rate: give each capture a file"
            )
        self._complaint, self._unread_rows, self._last_line = None, 0, line
        self._empty_rows, self._is_in_table = 0, False
        if self.capture_starts[-1:] != [self.rows]:
            self.capture_starts.append(self.rows)
        if len(self.capture_starts) > MAX_CAPTURES:
            raise InputError(f"it holds more than {MAX_CAPTURES:,} captures")
