"""An oscilloscope's CSV, or any other table of numbers as text.

The rate is known only once every time has been read, so the numbers first go to a temporary file.
"""

import json
import math
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.radio.recording.readers.blocks import NO_VALUE
from edgeplc.radio.recording.readers.columns import NumberColumn, read_columns
from edgeplc.radio.recording.readers.contents import Contents, Wanted
from edgeplc.radio.recording.readers.text_layout import (
    TextLayout,
    find_layout,
    not_a_row,
    number,
    stated_rate_hz,
)

# LeCroy's preamble has a line for each segment, and must end within the first block.
_BLOCK_CHARACTERS = 1 << 20
_LONGEST_LINE = 1 << 16
_SNIFFED_BYTES = 512
_MOST_CAPTURES = 100_000
_STARTS_A_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
# A last row may be cut short, and a footer may have a date.
_MOST_ROWS_IN_A_FOOTER = 2
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
# What differs between the preambles of two captures.
_FIGURES = re.compile(r"[-+\d.\s\ufeff]+")


def is_text(head: bytes) -> bool:
    text = head[:_SNIFFED_BYTES].decode(json.detect_encoding(head), errors="replace")
    return not _CONTROL.search(text) and sum(map(str.isascii, text)) > 0.75 * len(text)


def open_text(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    with path.open("rb") as start:
        encoding = json.detect_encoding(start.read(4))
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with path.open(encoding=encoding, errors="replace") as file:
        blocks = _blocks_of_lines(file)
        head = next(blocks, [])
        layout = find_layout(head)
        if (unit := layout.headings[0].unknown_unit) and not layout.stated_rate_hz:
            # Taking it for seconds could make the rate wrong by a factor of a thousand.
            wanted.rate_hz(None, f"the first column's unit {unit[:20]!r} is no known unit of time")
        parser = _RowParser(layout, head[: layout.preamble_lines])
        for lines in chain([head[layout.preamble_lines :]], blocks):
            spool.write(parser.parse(lines).tobytes())
    spool.flush()
    width = len(layout.headings)
    columns = [
        NumberColumn(h.name, parser.rows, partial(_read, spool, width, n), h.scale, h.is_in_seconds)
        for n, h in enumerate(layout.headings)
    ]
    return read_columns(columns, wanted, layout.stated_rate_hz, parser.capture_starts)


def _blocks_of_lines(file: IO[str]) -> Iterator[list[str]]:
    while text := file.read(_BLOCK_CHARACTERS):
        # Old DOS tools end a file with Ctrl-Z.
        lines = (text + file.readline(_LONGEST_LINE + 1)).rstrip("\x1a").split("\n")
        if "\0" in text:
            raise InputError("it holds zero bytes, so it is damaged or is not text")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise InputError(
                f"a line is over {_LONGEST_LINE:,} characters long: save one sample on each line"
            )
        yield lines if lines[-1] else lines[:-1]


def _read(spool: IO[bytes], width: int, column: int, start: int, end: int) -> NDArray[np.float64]:
    rows = max(_BLOCK_CHARACTERS // width, 1)
    values = np.empty(end - start)
    for first in range(start, end, rows):
        data = os.pread(spool.fileno(), 8 * width * min(rows, end - first), 8 * width * first)
        values[first - start :][:rows] = np.frombuffer(data)[column::width]
    return values


class _RowParser:
    """Text may follow the table, and the preamble may come again before another capture."""

    def __init__(self, layout: TextLayout, preamble: list[str]) -> None:
        self.rows = 0
        self.capture_starts: list[int] = []
        self._dialect = layout.dialect
        self._indices = [heading.index for heading in layout.headings]
        self._preamble = {_FIGURES.sub("", self._dialect.plain(line)) for line in preamble}
        self._lines_read = len(preamble)
        #: What is wrong with a line, should another row follow it.
        self._complaint: str | None = None
        self._unread_rows = 0
        #: A rate may take two lines to state, and a preamble may state several.
        pairs = pairwise(["", *preamble, ""])
        self._stated_rates_hz = {stated_rate_hz(layout.dialect, list(pair)) for pair in pairs}
        self._stated_rates_hz |= {None}
        self._last_line = ""

    def parse(self, lines: list[str]) -> NDArray[np.float64]:
        lines = self._dialect.plain("\n".join(lines)).split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    lines,
                    delimiter=self._dialect.delimiter,
                    usecols=self._indices,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
            if self._complaint and values.size:
                raise InputError(self._complaint)
            self.rows += len(values)
        except ValueError:
            values = np.array(list(self._parse_one_by_one(lines)))
        self._lines_read += len(lines)
        values[values == NO_VALUE] = math.nan
        return values

    def _parse_one_by_one(self, lines: list[str]) -> Iterator[list[float | None]]:
        for line_number, line in enumerate(lines, self._lines_read + 1):
            cells = self._dialect.cells(line)
            cells = [cells[index] if index < len(cells) else "" for index in self._indices]
            row = [number(cell) if cell else math.nan for cell in cells]
            if None not in row and any(cells):
                if self._complaint:
                    raise InputError(self._complaint)
                self.rows += 1
                yield row
            elif not any(cells):
                continue
            elif _FIGURES.sub("", line) in self._preamble:
                self._begin_capture(line_number, line)
            elif not line.lstrip().startswith("#"):
                self._complaint = self._complaint or not_a_row(line_number, line)
                self._unread_rows += bool(_STARTS_A_NUMBER.match(line))
                if self._unread_rows > _MOST_ROWS_IN_A_FOOTER:
                    raise InputError(self._complaint)

    def _begin_capture(self, line_number: int, line: str) -> None:
        rate_hz = stated_rate_hz(self._dialect, [self._last_line, line])
        if rate_hz not in self._stated_rates_hz:
            raise InputError(
                f"line {line_number:,} states another sample rate: give each capture a file"
            )
        self._complaint, self._unread_rows, self._last_line = None, 0, line
        if self.capture_starts[-1:] != [self.rows]:
            self.capture_starts.append(self.rows)
        if len(self.capture_starts) > _MOST_CAPTURES:
            raise InputError(f"it holds more than {_MOST_CAPTURES:,} captures")
