"""Finds the table in an oscilloscope's text export, by its shape and not by its maker.

These are the forms that it must cover:

    Rigol       X,CH1,Start,Increment over Sequence,Volt,-6e-3,1e-6, and then numbered rows;
                or CH1V,t0 = -6e-3,tInc = 1e-6 over bare values
    Siglent     lines such as Sample Interval,CH1:1e-6, and then Second,Value
    Tektronix   such lines and then TIME,CH1; or no heading, with the settings in three
                columns to the left of the first rows
    Keysight    x-axis,1,2 over second,Volt,Volt; the first and last values may be empty
    LeCroy      a line for each segment and then Time,Ampl; time starts again in each segment
    PicoScope   Time;Channel A over (ms);(mV), in the user's language and decimal mark
    Hantek      #timebase=…(ps) and #voltbase=…(uV), over rows of seconds and millivolts
    loggers     a date and a time of day in each row, such as 2026-03-01 06:00:00.000020
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice, pairwise

from edgeplc._errors import InputError
from edgeplc.files.columns import MAX_COLUMNS
from edgeplc.files.delimited import BLANKS, ONE_COLUMN, find_delimiter, split_line
from edgeplc.radio.recording.readers.columns import TIME_NAME, Quantity

_JUDGED_LINES, _FIRST_ROWS, _HEADING_LINES = 200, 4, 8
# A range may be switched once among the judged lines, and the last of them may be a footer.
_MAX_SETTINGS = 3
# The µ of another code page is read as æ or U+FFFD.
_PREFIXES = {"": 1, "k": 1e3, "m": 1e-3, "n": 1e-9, "p": 1e-12} | dict.fromkeys("uµμæ\ufffd", 1e-6)
_PREFIX = f"([{''.join(_PREFIXES)}]?)"
_UNIT = rf"{_PREFIX}((?i:s|secs?|seconds?|v|volts?|amperes?)|(?<=[muµμ])A)"
_BARE_UNIT = re.compile(rf"(?:in )?[(\[]?{_UNIT}[)\]]?")
_NAME_AND_UNIT = re.compile(rf"(.*?)(?: *[(\[]| in |[ _/]+|(?<=\d)(?=mV)){_UNIT}[)\]]?")
_WITH_UNIT = re.compile(rf"(?<![\w.])([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) ?{_PREFIX}[VAs](?!\w)")
_BRACKETED = re.compile(r"[(\[].*[)\]]$")
_SPELLED_PREFIX = re.compile(r"(milli|micro|nano|pico)-?(?=sec|volt|amp)", re.I)
_SHORT_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_CAPITAL_PREFIX = re.compile(r"(?<=[(\[ _/])([MUNP]) ?(?=(?i:s|secs?|v)[)\]]?$)")
_DECIBELS = re.compile(r"[(\[]dB\w*[)\]]|on dB scale")
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|sequence", re.I)
# Above a single column, a comma between a name, its value and its unit has become a point.
_VALUE = r":?\.?[\s:=]*(?:CH\d:)?\s*\+?(\d+\.?\d*(?:[eE][-+]?\d+)?)\.?\s*"
_INTERVAL = re.compile(
    rf"\b(?i:sampl(?:e|ing) ?(?:interval|period)|time ?interval|[xt] ?inc|increment|dt)"
    rf"{_VALUE}(?:{_PREFIX}[sS](?:ec)?\b)?"
)
_RATE = re.compile(rf"\b(?i:sampl(?:e|ing)[ _]?rate|fs){_VALUE}(?:([kKMG])(?:Hz|S))?")
_MULTIPLES = {None: 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
# A date that does not start with its year is ambiguous. It is left out, so midnight is a break.
_STAMP = re.compile(
    r"(?<![\d:])(?:(?:(\d{4}[-/]\d\d[-/]\d\d)|\d\d?[-/.]\d\d?[-/.]\d{2,4})[T _])?"
    r"(\d\d:\d\d:\d\d)(\.\d+)?"
    r"(Z| ?UTC|[-+]\d{4}| ?[-+]\d\d:\d\d|[-+]\d\d(?![\d.]))?"
)
# Hantek's models that state their scale in other units write volts.
_IN_MILLIVOLTS = re.compile(r"volt.?base\W+\d+\W*[uµμ] ?V", re.I)
# Tektronix then writes I and Q on alternate rows.
_IQ_SETTING = re.compile(r"(?im)^\W*(IQ_(centerFrequency|span|sampleRate)|Waveform Type\W+IQ)\b")
# How spreadsheets, R, databases and old Microsoft compilers write values that are not numbers.
_NOT_NUMBERS = dict.fromkeys(["", "na", "n/a", "#n/a", "null", "none"], math.nan)
_NOT_NUMBERS |= dict.fromkeys(["1.#qnan", "-1.#qnan", "-1.#ind", "-nan(ind)"], math.nan)
_NOT_NUMBERS |= dict.fromkeys(["#div/0!", "#value!", "#num!"], math.nan)
_NOT_NUMBERS |= {"1.#inf": math.inf, "-1.#inf": -math.inf}


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    has_decimal_comma: bool
    #: If times of day are read, they become seconds since this whole second.
    origin_s: float | None = None
    #: Cells such as 12.5 mV become volts, amperes or seconds.
    has_units: bool = False

    def plain(self, text: str) -> str:
        """`text` with its numbers as Python writes them."""
        if not text.isascii():
            text = text.replace("∞", "inf").replace("\u2212", "-").replace("\xa0", " ")
        text = text.replace(",", ".") if self.has_decimal_comma else text
        if self.has_units:
            text = _WITH_UNIT.sub(lambda found: repr(float(found[1]) * _PREFIXES[found[2]]), text)
        return text if self.origin_s is None else _STAMP.sub(self._seconds, text)

    def _seconds(self, stamp: re.Match[str]) -> str:
        day, time, fraction, zone = stamp.groups()
        whole_s = _whole_seconds(day, time, zone)
        if whole_s is None or self.origin_s is None:
            return stamp[0]
        return repr(whole_s - self.origin_s + float(fraction or 0))

    def cells(self, line: str) -> list[str]:
        """Of a line that is `plain`."""
        # A comma that is left in a cell was in quotes, so it is a decimal mark.
        return [cell.strip().replace(",", ".") for cell in split_line(line, self.delimiter)]


@lru_cache(maxsize=4)
def _whole_seconds(day: str | None, time: str, zone: str | None) -> float | None:
    day = (day or "1970-01-01").replace("/", "-")
    try:
        moment = datetime.fromisoformat(f"{day}T{time}{(zone or '').replace('UTC', '').strip()}")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@dataclass(frozen=True)
class Heading:
    #: Its place among a line's cells.
    index: int
    #: As the file writes it, and without its unit.
    text: str
    name: str
    scale: float = 1.0
    quantity: Quantity = None
    #: What stands in the line of units, if it is not understood.
    unknown_unit: str | None = None


@dataclass(frozen=True)
class TextLayout:
    dialect: Dialect
    headings: list[Heading]
    #: The number of lines before the first row.
    preamble_lines: int
    stated_rate_hz: float | None
    #: The first column rises, as times and row numbers do.
    has_clock: bool
    #: In a single column, a blank line is an empty cell, unless the file is double-spaced.
    is_blank_line_a_row: bool
    #: A setting, a heading or a column of labels says that the values are I and Q.
    is_iq: bool


def number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def row_of(cells: list[str], has_clock: bool) -> list[float] | None:
    """None if `cells` are no row. A channel's value may be missing, but not the time."""
    values = [number(cell) for cell in cells]
    if has_clock and values[0] is None:
        return None
    row = [
        _NOT_NUMBERS.get(cell.lower()) if value is None else value
        for cell, value in zip(cells, values, strict=True)
    ]
    return None if None in row or not any(cells) else row  # type: ignore[return-value]


def find_layout(lines: list[str], *, needs_rate: bool) -> TextLayout:
    """`lines` reach well into the table, so the last of them show its shape.

    Times of day may be a host's, and uneven. So they are read only if nothing else gives the rate.
    """
    filled = [line for line in lines if line.strip(' \t,;|"')]
    judged = filled[-min(_JUDGED_LINES, len(filled) // 2 + 1) :]
    dialect = _find_dialect(filled, judged)
    stamp = _STAMP.search(judged[0]) if judged and needs_rate else None
    if stamp and not stated_rate_hz(dialect, lines[:_JUDGED_LINES]):
        origin_s = _whole_seconds(stamp[1], stamp[2], stamp[4])
        dialect = replace(dialect, origin_s=origin_s)
    with_units = _columns_with_units(dialect, judged)
    dialect = replace(dialect, has_units=bool(with_units))
    indices = _number_columns(dialect, judged)
    if not indices:
        raise InputError("no table of numbers is in it")
    start = _first_row(lines, dialect, indices, _has_clock(dialect, judged, indices))
    # A channel may be empty in the lines that were judged.
    spread = lines[start :: (len(lines) - start) // _JUDGED_LINES + 1]
    if len(lines) - start > 2 * _JUDGED_LINES:
        indices = sorted({*indices, *_number_columns(dialect, spread)})
    if len(indices) > MAX_COLUMNS:
        raise InputError(f"it has {len(indices):,} columns: save one sample on each line")

    above = [n for n in range(start) if lines[n].strip(' \t,;|"')]
    preamble = [dialect.cells(dialect.plain(lines[n])) for n in above]
    if _ends_in_a_damaged_row([_at(cells, indices) for cells in preamble[-2:]]):
        raise InputError(not_a_row(above[-1] + 1, lines[above[-1]]))
    if any(_DECIBELS.search(lines[n]) for n in above[-2:]):
        raise InputError("its values are in decibels: save the waveform itself, on a linear scale")
    headings, settings = _headings(preamble, indices), "\n".join(lines[:start])
    if _IN_MILLIVOLTS.search(settings) and len(headings) > 1:
        headings = [
            _heading(indices[0], "time", "s"),
            *(_heading(i, "", "mV") for i in indices[1:]),
        ]
    headings = [
        replace(h, scale=1, unknown_unit=None) if h.index in with_units else h for h in headings
    ]
    if stamp and dialect.origin_s is not None:
        dated = _stamp_index(dialect, judged[0][: stamp.start()])
        headings = [Heading(dated, "", "", 1, "date") if h.index == dated else h for h in headings]
    pauses = sum(
        bool(a.strip()) and not b.strip() for a, b in pairwise(lines[start:][:_JUDGED_LINES])
    )
    return TextLayout(
        dialect,
        headings,
        start,
        # The settings may also stand beside the first rows.
        stated_rate_hz(dialect, lines[: start + _JUDGED_LINES]),
        any(_has_clock(dialect, each, indices) for each in (judged, spread)),
        is_blank_line_a_row=len(indices) == 1
        and pauses < min(len(lines) - start, _JUDGED_LINES) / 4,
        is_iq=bool(_IQ_SETTING.search(settings)) or _is_labelled_iq(dialect, judged, headings),
    )


def _find_dialect(filled: list[str], judged: list[str]) -> Dialect:
    delimiter = find_delimiter(
        [_STAMP.sub("0", Dialect(BLANKS, False).plain(line)) for line in judged]
    )
    if delimiter == "," and not _is_one_column_with_decimal_commas(filled, judged):
        return Dialect(delimiter, has_decimal_comma=False)
    return Dialect(BLANKS if delimiter in (",", ONE_COLUMN) else delimiter, has_decimal_comma=True)


def _stamp_index(dialect: Dialect, before: str) -> int:
    """The place of the cell that follows the text `before`."""
    return len(dialect.cells(dialect.plain(before) + "0")) - 1


def _number_columns(dialect: Dialect, lines: list[str]) -> list[int]:
    counts = Counter(
        index
        for line in lines
        for index, cell in enumerate(dialect.cells(dialect.plain(line)))
        if number(cell) is not None
    )
    return sorted(index for index, count in counts.items() if count > len(lines) / 2)


def _columns_with_units(dialect: Dialect, lines: list[str]) -> set[int]:
    """Empty if every value with a unit is a setting, which stays the same from row to row."""
    lines = [dialect.plain(line) for line in lines]
    if len({tuple(_WITH_UNIT.findall(line)) for line in lines}) <= _MAX_SETTINGS:
        return set()
    rows = (dialect.cells(_WITH_UNIT.sub("<unit>", line)) for line in lines)
    counts = Counter(index for row in rows for index, cell in enumerate(row) if cell == "<unit>")
    return {index for index, count in counts.items() if count > len(lines) / 2}


def _is_labelled_iq(dialect: Dialect, lines: list[str], headings: list[Heading]) -> bool:
    columns = zip(*(dialect.cells(line.upper()) for line in lines), strict=False)
    has_labels = any(set(column) == {"I", "Q"} for column in columns)
    return has_labels or headings[-1].name.upper() in ("IQ", "I/Q")


def _has_clock(dialect: Dialect, lines: list[str], indices: list[int]) -> bool:
    """Whether the first of several columns rises far more often than it falls."""
    cells = (_at(dialect.cells(dialect.plain(line)), indices)[0] for line in lines)
    values = [value for value in map(number, cells) if value is not None]
    falls = sum(later < earlier for earlier, later in pairwise(values))
    rises = sum(later > earlier for earlier, later in pairwise(values))
    return len(indices) > 1 and rises > 4 * falls


def not_a_row(line_number: int, line: str) -> str:
    return f"line {line_number:,} is not a row of numbers: {line.strip()[:60]!r}"


def _ends_in_a_damaged_row(last_two: list[list[str]]) -> bool:
    """Taken for a heading, it would hide the real one, and the units with it."""
    before, last = [[""], [""], *last_two][-2:]
    if number(last[0]) is not None:
        return len(last) > 1
    is_below_row = all(number(cell) is not None for cell in before)
    if is_below_row and any(map(str.isdigit, last[0])) and not last[0][:2].isalpha():
        return True
    if len(last) == 1 or number(last[-1]) is None:
        return False
    # What is left is a row with no time, or else a setting such as Points,1000.
    above = _heading(0, before[0], "")
    is_time = above.quantity == "time" or (above.name.isalpha() and TIME_NAME.fullmatch(above.name))
    is_named = re.match(r"\W*[^\W\d](?!\W*\d)", last[0]) and not last[0].endswith(("!", "?"))
    # Whole numbers may head the channels, as in x-axis,1,2.
    is_sample = not last[-1].isdigit() and (is_below_row or not is_named)
    return is_sample or bool(is_time and not before[-1][:1].isdigit())


def _is_one_column_with_decimal_commas(lines: list[str], judged: list[str]) -> bool:
    """A row such as -0,0125 is one number if no heading has two cells, and no row number rises."""
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in judged):
        return False
    has_two_headings = any("," in line and re.search("[a-df-z]", line, re.I) for line in lines[:50])
    wholes = {line.partition(",")[0] for line in judged}
    return not has_two_headings and len(wholes) < len(judged) / 4


def _first_row(lines: list[str], dialect: Dialect, indices: list[int], has_clock: bool) -> int:
    def cells_of(line: str) -> list[str]:
        return _at(dialect.cells(dialect.plain(line)), indices)

    for start, line in enumerate(lines):
        cells = cells_of(line)
        if row_of(cells, has_clock) and any(number(cell) is not None for cell in cells):
            following = (lines[n] for n in range(start, len(lines)) if lines[n].strip(' \t,;|"'))
            if all(row_of(cells_of(each), has_clock) for each in islice(following, _FIRST_ROWS)):
                return start
    raise InputError("no table of numbers is in it")


def _at(cells: list[str], indices: list[int]) -> list[str]:
    return [cells[index] if index < len(cells) else "" for index in indices]


def _headings(preamble: list[list[str]], indices: list[int]) -> list[Heading]:
    """The last full lines before the table give its units, and its names."""
    names = units = [""] * len(indices)
    is_adjacent = True
    for line in reversed(preamble[-_HEADING_LINES:]):
        cells = _at(line, indices)
        is_remark = cells[0].startswith("#") and (not all(cells) or "=" in cells[0])
        if not cells[-1] or is_remark:
            continue
        if any(units):
            names = cells
            break
        if all(map(_is_unit, filter(None, cells))) or any(map(_OTHER_UNIT.fullmatch, cells)):
            units = cells
        elif number(cells[-1]) is not None:
            # A setting, such as Points,1000, or a damaged row. Only a sure heading counts above it.
            is_adjacent = False
        elif is_adjacent or TIME_NAME.fullmatch(cells[0]):
            names = cells
            break
    return [_heading(*each) for each in zip(indices, names, units, strict=True)]


def _is_unit(cell: str) -> bool:
    is_known = _BARE_UNIT.fullmatch(_with_short_units(cell))
    return bool(is_known or _OTHER_UNIT.fullmatch(cell) or cell == "-")


def _heading(index: int, name: str, unit_cell: str) -> Heading:
    prefix = unit = ""
    text = name.lstrip("#% ")
    name, unit_cell = _with_short_units(text), _with_short_units(unit_cell)
    if named := _NAME_AND_UNIT.fullmatch(name):
        name, prefix, unit = named.groups()
    if bare := _BARE_UNIT.fullmatch(unit_cell or name):
        prefix, unit = bare.groups()
    unknown_unit = unit_cell if unit_cell and not bare else None
    if not unit and TIME_NAME.fullmatch(name) and (bracketed := _BRACKETED.search(name)):
        unknown_unit = bracketed[0]
    quantity: Quantity = "time" if unit.lower().startswith("s") else "signal" if unit else None
    return Heading(index, text, name, _PREFIXES[prefix], quantity, unknown_unit)


def _with_short_units(text: str) -> str:
    """No oscilloscope counts in megaseconds, so (MS) is (ms)."""
    text = unicodedata.normalize("NFKC", text)
    text = _SPELLED_PREFIX.sub(lambda found: _SHORT_PREFIXES[found[1].lower()], text)
    return _CAPITAL_PREFIX.sub(lambda found: found[1].lower(), text)


def stated_rate_hz(dialect: Dialect, lines: list[str]) -> float | None:
    top = [dialect.cells(dialect.plain(line)) for line in lines]
    texts = [" ".join(cells) for cells in top]
    for cells, below in pairwise(top):
        if "Increment" in cells:
            texts.append(f"Increment {_at(below, [cells.index('Increment')])[0]}")
    for text in texts:
        if (found := _INTERVAL.search(text)) and (value := float(found[1])):
            return 1 / value / _PREFIXES[found[2] or ""]
    for text in texts:
        if found := _RATE.search(text):
            return float(found[1]) * _MULTIPLES[found[2]]
    return None
