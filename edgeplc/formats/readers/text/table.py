"""CSV, TSV and their kin: one column of values, one row, or a list."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError, Remedy
from edgeplc.files.delimited import BLANKS, ONE_COLUMN, split_rows
from edgeplc.formats.columns.cells import cell_count, cell_number, cell_symbol, is_label, steps
from edgeplc.formats.columns.choice import check_polarity, choose, confirm
from edgeplc.formats.columns.decoding import ValueBatch, decode
from edgeplc.formats.columns.parsing import checked_symbol, parsers, symbol_parser
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.columns.words import SUM, names_errors
from edgeplc.formats.readers.text.digits import cut_after
from edgeplc.formats.readers.text.layout import LIST_ITEM, Layout
from edgeplc.formats.reading import Reading, give
from edgeplc.model.sequence import GAP, MAX_BITS

MAX_LINE_CHARACTERS = 1 << 20
_BRACKETS = re.compile(r"\];?|\[")


def _series_of(layout: Layout, *, is_all_seen: bool) -> list[ValueSeries]:
    width, names = len(layout.names), layout.names
    # A row may hold its index alone.
    rows = [
        row + [""] * width
        for row in layout.rows
        if len(row) >= width or (len(row) == 1 and row[0].isdecimal())
    ]
    size = len(rows) if is_all_seen else None
    labels = [
        name if name and names.count(name) == 1 else str(i + 1) for i, name in enumerate(names)
    ]
    return [
        ValueSeries.of_cells(labels[i], names[i], [row[i] for row in rows], size)
        for i in range(width)
    ]


def _runs_of(symbols: bytearray) -> Runs:
    runs = encode_runs(np.frombuffer(bytes(symbols), np.uint8))
    symbols.clear()
    return runs


def line_batches(chunks: Iterable[str]) -> Iterator[list[str]]:
    rest = ""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split("\n")
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"a line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters",
                give("for a row of values", format="row"),
            )
        yield lines
    yield [rest.rstrip("\x1a")]


class _ColumnReader:
    def __init__(self, layout: Layout, reading: Reading, *, is_all_seen: bool) -> None:
        # A word such as Total marks a sum, unless the ordinary rows have it too.
        self._finds_totals = not SUM.search(" ".join(layout.rows[0]))
        layout = replace(layout, rows=[row for row in layout.rows if not self._is_total(row)])
        self._layout, self._reading = layout, reading
        self._width = len(layout.names)
        self._series = _series_of(layout, is_all_seen=is_all_seen)
        by_rows = [] if any(layout.names) else [give("to read every cell row by row", format="row")]
        self._choice = choose(self._series, reading, flattened=by_rows)
        if layout.rival_line:
            self._check_rival_table()
        self._column = self._series.index(self._choice.series)
        first_steps = steps([row[0] for row in layout.rows if len(row) >= self._width])
        is_counter = first_steps.count(1) > 0.8 * len(first_steps) and all(
            step.is_integer() for step in first_steps
        )
        self._has_index = self._column != 0 and is_counter
        self._next_index: float | None = None
        self._line = layout.skipped_lines
        self._empty_rows = self._trailing_empty_rows = self._index_jumps = self._totals = 0
        self._row_count = self._row_after_first_empty = 0
        self._last_row: list[str] = []

    def _check_rival_table(self) -> None:
        heading, layout = self._choice.series.heading, self._layout
        starts = f"tables start on lines {layout.rival_line} and {layout.skipped_lines + 1}"
        if not (names_errors(heading) or heading == self._reading.request.wanted_name):
            raise InputError(f"{starts}, and either could be meant: save each in its own file")
        self._reading.notes.append(f"{starts}, and only the second is read")

    def _is_total(self, row: list[str]) -> bool:
        label = row[0].strip() or next(filter(str.strip, row), "")
        return self._finds_totals and not label.isdecimal() and SUM.search(label) is not None

    def read(self, chunks: Iterable[str]) -> Iterator[Runs]:
        batches = self._row_batches(chunks)
        try:
            if self._choice.meaning == "symbols":
                yield from self._read_symbols(batches)
            else:
                yield from decode(self._choice, map(self._numbers, batches), self._reading)
        except csv.Error as error:
            raise InputError(f"line {self._line}: {error}") from None
        self._reading.note_count("empty rows passed over", self._empty_rows)
        self._reading.note_count("rows of totals passed over", self._totals)
        self._reading.note_count("jumps in the index, read as gaps", self._index_jumps)

    def _row_batches(self, chunks: Iterable[str]) -> Iterator[Iterator[list[str]]]:
        # One parser runs through all batches, since a quoted cell may span two of them.
        batch_number = 0

        def lines() -> Iterator[str]:
            nonlocal batch_number
            for batch in line_batches(chunks):
                for line in batch:
                    self._line += 1
                    yield line
                batch_number += 1

        rows = split_rows(lines(), self._layout.delimiter)
        return (self._full_rows(batch) for _, batch in groupby(rows, key=lambda _: batch_number))

    def _full_rows(self, rows: Iterable[list[str]]) -> Iterator[list[str]]:
        for row in rows:
            if not "".join(row).strip():
                self._trailing_empty_rows += 1
                continue
            if self._is_total(row):
                self._totals += 1
                continue
            self._row_count += 1
            if self._trailing_empty_rows and not self._empty_rows:
                self._row_after_first_empty = self._row_count
            self._empty_rows += self._trailing_empty_rows
            self._trailing_empty_rows = 0
            self._last_row = row if len(row) == self._width else self._fitted(row)
            yield self._last_row

    def _read_symbols(self, batches: Iterable[Iterable[list[str]]]) -> Iterator[Runs]:
        parse = symbol_parser(self._choice, self._reading)
        symbols, seen = bytearray(), Counter[int]()
        for rows in batches:
            for row in rows:
                if self._has_index and (gap_bits := self._bits_skipped(row[0])) is not None:
                    seen.update(symbols)
                    yield _runs_of(symbols)
                    yield Runs(np.array([GAP], np.uint8), np.array([gap_bits], np.int64))
                symbols.append(parse(row[self._column], f"line {self._line}"))
            seen.update(symbols)
            yield _runs_of(symbols)
        if self._choice.series.size is None and self._last_row:
            self._confirm(varies=len(seen.keys() - {GAP}) > 1)
        if self._reading.request.leaves_layout_open and self._ends_in_a_total(seen[1]):
            raise InputError(
                "the last row looks like the total of those above",
                Remedy("remove it"),
                give("if it is a bit", format="csv"),
            )

    def _ends_in_a_total(self, ones: int) -> bool:
        """For one whose label does not come first. A total above 1 is refused as a stray value."""
        row = self._last_row
        is_apart = self._row_after_first_empty == self._row_count > 8
        is_marked = is_apart or (self._finds_totals and any(map(SUM.search, row)))
        return is_marked and cell_symbol(row[self._column]) == ones / 2

    def _confirm(self, *, varies: bool) -> None:
        """What the first rows allowed, the whole table may speak against."""
        self._choice.series.varies_later = varies
        for series, cell in zip(self._series, self._last_row, strict=False):
            series.size = self._row_count
            if series.is_counter and (last := cell_count(cell)) is not None:
                series.skips_later = abs(last - series.numbers[0]) >= self._row_count
        confirm(self._choice.series, self._series, self._reading)

    def _numbers(self, rows: Iterable[list[str]]) -> ValueBatch:
        parse_value, parse_partner = parsers(self._choice, self._reading)
        partner = None if self._choice.partner is None else self._series.index(self._choice.partner)
        values, partners = [], []
        for row in rows:
            # Logs that are joined repeat their header.
            if row[self._column].strip() == self._layout.names[self._column] != "":
                continue
            values.append(parse_value(row[self._column], f"line {self._line}"))
            if partner is not None:
                partners.append(parse_partner(row[partner], f"line {self._line}"))
        return ValueBatch(np.array(values, float), None if partner is None else np.array(partners))

    def _fitted(self, row: list[str]) -> list[str]:
        """Empty cells at the end of a row may be added or left out. No other cell may."""
        missing = self._width - len(row)
        if missing < 0 and not "".join(row[missing:]).strip():
            return row
        is_placed = self._layout.delimiter != BLANKS or (self._has_index and len(row) == 1)
        if missing > 0 and is_placed and (len(row) > 1 or not is_label(row[0])):
            return row + [""] * missing
        raise InputError(
            f"line {self._line}: {' '.join(row)[:24]!r} has {len(row)} of {self._width} cells"
        )

    def _bits_skipped(self, cell: str) -> int | None:
        """None if the index follows on, else the rows that it skips: 0 where it goes back."""
        index = int(cell) if cell.isdecimal() and len(cell) < 19 else cell_number(cell)
        if index is None:
            if cell.strip():
                raise InputError(f"line {self._line}: {cell[:24]!r} is not an index")
            index = self._next_index or 0
        expected, self._next_index = self._next_index, index + 1
        if expected is None or index == expected:
            return None
        self._index_jumps += 1
        return int(index - expected) if 0 < index - expected < MAX_BITS else 0


def read_column(
    chunks: Iterable[str], layout: Layout, reading: Reading, *, is_all_seen: bool
) -> Iterator[Runs]:
    return _ColumnReader(layout, reading, is_all_seen=is_all_seen).read(chunks)


def read_list(chunks: Iterable[str], layout: Layout, reading: Reading) -> Iterator[Runs]:
    """Numbers or status words in reading order, however they are spaced, bracketed or wrapped."""
    choice = choose([ValueSeries.of_cells("1", "", [row[0] for row in layout.rows], None)], reading)
    parse, _ = parsers(choice, reading)

    def batches() -> Iterator[ValueBatch]:
        line = layout.skipped_lines + 1
        for text in cut_after(chunks, "\n\t ,;"):
            parts = enumerate(text.split("\n"), line)
            values = [
                parse(item, f"line {n}") for n, part in parts for item in LIST_ITEM.findall(part)
            ]
            line += text.count("\n")
            yield ValueBatch(np.array(values, float))

    return decode(choice, batches(), reading)


def read_row(chunks: Iterable[str], layout: Layout, reading: Reading) -> Iterator[Runs]:
    """Every cell in reading order. The first may be a label."""
    delimiter = None if layout.delimiter in (BLANKS, ONE_COLUMN) else layout.delimiter
    line, count = layout.skipped_lines + 1, 0
    for text in cut_after(chain(chunks, ["\n"]), "\n" + (delimiter or " \t")):
        symbols = bytearray()
        for offset, part in enumerate(_BRACKETS.sub(" ", text).split("\n")):
            if offset:
                line, count = line + 1, 0
            cells = part.split(delimiter)
            # A delimiter that ends a line, or this piece of it, has no cell after it.
            if cells and not cells[-1].strip("\x1a "):
                cells.pop()
            for cell in cells:
                count += 1
                if count == 1 and line == layout.skipped_lines + 1 and _is_row_name(cell):
                    reading.found_column = cell.strip(" \"'")
                    check_polarity(reading.found_column, reading)
                else:
                    symbols.append(checked_symbol(reading, cell, f"line {line}, value {count}"))
        yield _runs_of(symbols)


def _is_row_name(cell: str) -> bool:
    return is_label(cell) and sum(map(str.isalpha, cell)) > 1
