"""Recognises how a text file is laid out, from its first lines."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from edgeplc._errors import InputError
from edgeplc.files.delimited import BLANKS, ONE_COLUMN, find_delimiter, split_line
from edgeplc.formats.columns import words
from edgeplc.formats.columns.cells import (
    cell_count,
    cell_number,
    cell_status,
    cell_symbol,
    is_label,
    is_rising,
    is_symbol,
)
from edgeplc.formats.columns.series import SAMPLE_VALUES
from edgeplc.formats.reading import ReadOptions
from edgeplc.model.sequence import GAP

LIST_ITEM = re.compile(r"[^\s,;\[\](){}\x1a]+")
_SAMPLE_LINE_CHARACTERS = 4000
_MAX_TITLE_LINES = 100
# More columns than this, of nothing but numbers and without a header, are one wrapped list.
_MAX_BARE_COLUMNS = 4
_RUN_LINE = re.compile(r"[\s$]*[0-9?]\^")
_BRACKETED = re.compile(r"\s*\[[\s\[]*([0-9]\.?0*|true|false|nan|null)[\s,;\]]", re.IGNORECASE)
_FAILED_VALUE = re.compile(r'[\s"]*(#N/A|#[A-Z/0]+[!?]|-?[Ii]nf(inity)?\b)')
_QUOTED_CELL = re.compile(r'(^|[,;\t|])"')
_DECIMAL_COMMA = re.compile(r"\s*[0-9],0+([eE][+-]?0+)?\s*")
_STARTS_WITH_A_NUMBER = re.compile(r'[\s"]*[-+]?[0-9]')

# Both are keyed by the number of the line, from 0.
_Lines = dict[int, str]
_Rows = dict[int, list[str]]


@dataclass(frozen=True)
class Layout:
    #: "text", "runs", "row", "csv", or "list" for values that are not symbols.
    format: str
    #: The number of lines above the first value.
    skipped_lines: int = 0
    delimiter: str = ONE_COLUMN
    #: For digits: each is alone on its line, so 10 is a stray value and not two bits.
    is_one_a_line: bool = False
    #: For a table: the header, with empty names where there is none, and the first rows.
    names: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    #: The line, from 1, at which another table of outcomes starts above this one.
    rival_line: int | None = None


def find_layout(head: str, is_whole: bool, request: ReadOptions) -> Layout:
    sample = _sample_lines(head, is_whole)
    if request.wants_numbers:
        sample = {number: line for number, line in sample.items() if LIST_ITEM.search(line)}
    if not sample:
        skipped = min(head.count("\n") + is_whole, SAMPLE_VALUES)
        return Layout("list" if request.wants_numbers else "text", skipped)
    format = request.format
    if format == "edges" or (format == "runs" and "^" not in head):
        format = "csv"
    if not request.wants_numbers and (stream := _stream_layout(sample, format, request)):
        return stream
    delimiter = _delimiter(list(sample.values()))
    rows = _split(sample, delimiter)
    if not rows:
        raise InputError("there are no measured bits")
    may_be_list = format != "row" or request.wants_numbers
    if may_be_list and (listed := _list_layout(sample, request)):
        return listed
    if not request.wants_numbers and (row := _row_layout(rows, delimiter, format, request)):
        return row
    table = _table_layout(rows, delimiter, request)
    return _sampled_past_gaps(_with_commented_names(table, head), head)


def _sample_lines(head: str, is_whole: bool) -> _Lines:
    """The first lines that hold anything. A quoted cell may join several."""
    lines = head.split("\n", SAMPLE_VALUES)
    if len(lines) > SAMPLE_VALUES or (len(lines) > 1 and not is_whole and len(lines[-1]) < 200):
        lines.pop()
    sample = {}
    for number, line in enumerate(lines):
        if not line.strip("\x1a \t\xa0") or _is_comment(line):
            continue
        if line.count('"') % 2 and _QUOTED_CELL.search(line):
            following = range(number + 1, min(number + 20, len(lines)))
            end = next((n + 1 for n in following if lines[n].count('"') % 2), number + 1)
            line = " ".join(lines[number:end])
            lines[number:end] = [""] * (end - number)
        sample[number] = line[:_SAMPLE_LINE_CHARACTERS]
    return sample


def _split(lines: _Lines, delimiter: str) -> _Rows:
    rows = {number: split_line(line, delimiter) for number, line in lines.items()}
    return {number: row for number, row in rows.items() if any(map(str.strip, row))}


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _FAILED_VALUE.match(line)


def _is_name(cell: str) -> bool:
    return is_label(cell) and not _FAILED_VALUE.match(cell)


def _is_number(cell: str) -> bool:
    return not _is_missing(cell) and cell_count(cell) is not None


def _is_status(cell: str) -> bool:
    return cell_status(cell) in (0, 1)


def _is_missing(cell: str) -> bool:
    return cell_symbol(cell) == GAP


def _is_value(cell: str) -> bool:
    # A phrase of several words may be a whole row that was not split.
    is_word = len(cell.split()) == 1 and not re.search("[,;|]", cell)
    return not is_label(cell) or _is_number(cell) or (is_word and _is_status(cell))


def _stream_layout(sample: _Lines, format: str, request: ReadOptions) -> Layout | None:
    """For digits, run notation, or symbols in brackets."""
    starts = (n for n, line in sample.items() if _RUN_LINE.match(line) or not _is_title(line))
    top = next(starts, min(sample))
    values = [line for number, line in sample.items() if number >= top]
    if format == "auto" and _RUN_LINE.match(sample[top]):
        format = "runs"
    if format in ("text", "runs"):
        return Layout(format, top)
    text = "\n".join(values)
    numbers = list(filter(_is_number, LIST_ITEM.findall(text[:8000])))
    is_digits = re.compile(f"[0-{request.symbols - 1}]+").fullmatch
    symbols = sum(bool(is_digits(n)) or cell_symbol(n) in range(request.symbols) for n in numbers)
    if len(numbers) > 2 and max(map(len, numbers)) <= 15 and 2 * symbols <= len(numbers):
        return None  # These are counts, such as positions.
    is_open = format == "auto" and request.column is None
    if is_open and _is_plain(values, has_title=top > min(sample)):
        singles = sum(len(line.strip()) == 1 for line in values)
        return Layout("text", top, is_one_a_line=singles >= max(10, 0.9 * len(values)))
    if _BRACKETED.match(f"{text}\n"):
        return Layout("row", top, "," if "," in text else BLANKS)
    return None


def _is_title(line: str) -> bool:
    """A line of bits with a typo is not a title: it must be refused, not skipped."""
    text = "".join(line.split())
    is_words = any(map(str.isalpha, text)) and sum(map(text.count, "01?")) < len(text) / 2
    return (
        is_words
        and _is_name(line)
        and not all(cell_symbol(word) is not None for word in line.split())
    )


def _is_plain(lines: list[str], *, has_title: bool) -> bool:
    """Digits and white space, unless they stand in the columns of a table."""
    text = "\n".join(lines)
    digits = sum(map(text.count, "0123456789?"))
    others = len("".join(text.split())) - digits
    if others:
        # Strings of bits with a typo count as plain, so that the error names its position.
        # A table's first time may be a bare 0, so the other lines count too.
        marked = [
            bool(re.search(r"[.,;|:]", line)) and (len(line) <= 40 or others > digits / 20)
            for line in lines
        ]
        is_punctuated = marked[0] or 2 * sum(marked) > len(marked)
        return others <= digits / 4 and bool(re.search(r"[01?]{4}", text)) and not is_punctuated
    rows = [line.split() for line in lines]
    words = text.split()
    has_bit_strings = any(len(word) > 1 and word[0] in "0?" for word in words)
    if has_title and not has_bit_strings and max(map(len, words)) < 8:
        return False  # A header over single values names a column.
    widths = {len(row) for row in rows}
    if max(widths) == 1:
        return True
    if is_rising([row[0] for row in rows]) or (len(rows) == 2 and is_rising(rows[0])):
        return has_bit_strings and not re.search("[2-9]", text)
    is_narrow_table = len(lines) >= 8 and len(widths) == 1 and max(widths) <= _MAX_BARE_COLUMNS
    has_empty_cell = len(lines) == 1 and "\t\t" in text and " " not in text
    if digits == len(words) and (is_narrow_table or has_empty_cell):
        return False
    return sum(map(text.count, "89")) <= digits / 50


def _delimiter(lines: list[str]) -> str:
    top, lines = lines[0], lines[:100] + lines[100:][-100:]
    with_commas = [line for line in lines if "," in line]
    # 1,0 might be two columns, unless the header shows one. 1,00 cannot be.
    is_one_column = with_commas and ("," not in top or len(with_commas[0].strip()) > 3)
    if is_one_column and all(map(_DECIMAL_COMMA.fullmatch, with_commas)):
        return ONE_COLUMN
    # Titles have no say. Settings may still outnumber the rows of a short table.
    delimiter = find_delimiter([line for line in lines if not _is_title(line)] or lines, _is_value)
    if delimiter == ONE_COLUMN and not _is_value(lines[-1]) and len(lines) <= _MAX_TITLE_LINES:
        delimiter = find_delimiter(lines[-1:], _is_value)
    # "No reply" is a phrase, and not the value "no" beside a word.
    lower = lines[len(lines) // 2 :]
    are_phrases = all(_is_status(line) and not re.search("[0-9]", line) for line in lower)
    return ONE_COLUMN if delimiter == BLANKS and are_phrases and len(lines) > 1 else delimiter


def _list_layout(lines: _Lines, request: ReadOptions) -> Layout | None:
    """For counts or status words that stand in one row, in brackets, or wrapped over lines."""
    items = {number: row for number, line in lines.items() if (row := LIST_ITEM.findall(line))}
    # The sample may have cut a long line in the middle of its last item.
    values = [
        number
        for number, row in items.items()
        if all(_is_number(item) or _is_status(item) for item in row[:-1] or row)
    ]
    if not values or any(number > values[0] for number in items.keys() - values):
        return None
    top, rows = values[0], [items[number] for number in values]
    cells = [item for row in rows for item in row]
    widths = set(map(len, rows))
    if any(len(row) == len(rows[0]) > 1 for number, row in items.items() if number < top):
        return None  # It has a header.
    if not request.wants_numbers:
        symbols = sum(cell_symbol(cell) in range(request.symbols) for cell in cells)
        is_of_a_log = all(_is_status(cell) or cell.isdecimal() for cell in cells[:-1])
        if len(cells) < 4 or 2 * symbols >= len(cells) or not is_of_a_log:
            return None
    is_one_row = len(rows) == 1 < len(cells)
    may_be_one_packet = is_one_row and len(cells) <= _MAX_BARE_COLUMNS and not is_rising(cells)
    if may_be_one_packet and request.sequence is not None:
        raise InputError(f"its only line could be of one packet or of {len(cells)}")
    is_bracketed = lines[top].lstrip().startswith("[") or (
        lines[top].rstrip().endswith(",") and widths == {1}
    )
    may_wrap = request.wants_numbers and request.wanted_name is None
    is_wrapped = may_wrap and (len(widths) > 1 or max(widths) > _MAX_BARE_COLUMNS)
    if not (is_one_row or is_wrapped or is_bracketed):
        return None
    return Layout("list", top, names=[""], rows=[[cell] for cell in cells[:-1] or cells])


def _row_layout(rows: _Rows, delimiter: str, format: str, request: ReadOptions) -> Layout | None:
    """For symbols in one row, which may stand under a row of their indices."""
    filled = [number for number, row in rows.items() if any(map(is_symbol, row))]
    if not filled:
        return None
    last = rows[filled[-1]]
    is_wide = len(last) > 2 or len(rows) == 1 < len(last)
    is_one_row = is_wide and all(is_rising(rows[number]) for number in filled[:-1])
    is_one_row = is_one_row and (len(filled) == 1 or len(last) > 8)
    is_mostly_symbols = 2 * sum(cell_symbol(cell) is not None for cell in last) >= len(last)
    is_last = not any(len(rows[n]) == len(last) for n in rows if n > filled[-1])
    is_open = format == "auto" and request.column is None
    if format == "row" or (is_open and is_one_row and is_mostly_symbols and is_last):
        return Layout("row", filled[-1 if is_one_row else 0], delimiter)
    return None


def _table_layout(rows: _Rows, delimiter: str, request: ReadOptions) -> Layout:
    """The values start after the last heading above the first valid row of values."""
    width, columns, is_value = _value_columns(rows, request)
    numbers, all_rows = list(rows), list(rows.values())
    firsts = [r[0] for r in all_rows if len(r) == width and any(is_value(r[i]) for i in columns)]
    starts_with_number = 2 * sum(map(bool, map(_STARTS_WITH_A_NUMBER.match, firsts))) >= len(firsts)
    start = 0
    for position, row in enumerate(all_rows):
        cells = [row[i] for i in columns if i < len(row) and row[i].strip()]
        # Above numbers, and beside other names, "No" is a heading and not the value false.
        is_named = _is_name(row[0]) or (
            row[0].strip().isalpha() and any(row[1:]) and all(map(_is_name, row[1:]))
        )
        if starts_with_number and cell_number(row[0]) is not None:
            if any(map(is_value, cells)):
                break
        elif starts_with_number and is_named and not _STARTS_WITH_A_NUMBER.match(row[0]):
            # A setting such as rate,9600, unless it is a row whose first cell is spoiled.
            if len(row) != width or not any(map(is_value, cells)):
                start = position + 1
        elif is_value is not is_symbol and 2 * len(row) <= width and _is_name(row[0]):
            start = position + 1
        elif any(map(is_value, cells)):
            break
        elif all(map(_is_name, cells or row[:1])) and (cells or len(row) < width):
            start = position + 1
    rival = _rival_line({number: rows[number] for number in numbers[:start]})
    if start > _MAX_TITLE_LINES and not (rival or request.wants_numbers):
        raise InputError(f"no values in the first {_MAX_TITLE_LINES} lines")
    below = all_rows[start:]
    if not below:
        raise InputError(f"line {numbers[-1] + 1}: no values follow the headings")
    # pandas heads unnamed columns ",0,1" over its index.
    if below[0] == ["", *map(str, range(width - 1))] and len(below) > 1 and below[1][0] == "0":
        start, below = start + 1, below[1:]
    names = _names(all_rows[:start], width, delimiter)
    # A sentence may hold a word such as "no", which would be a value in a table.
    text = " ".join(below[0])
    is_lone_row = len(below) == 1 < width and delimiter == BLANKS and not any(names)
    if is_lone_row and not re.search("[0-9]", text) and not all(map(_is_value, below[0])):
        raise InputError(f"line {numbers[start] + 1}: {text[:24]!r} holds no 0 or 1")
    last = all_rows[start - 1] if start and delimiter != BLANKS else []
    if not any(names) and 2 < width < len(last):
        # The rows leave out their empty last cells.
        names = _names([last], len(last), delimiter)
        below = [row + [""] * (len(last) - len(row)) if len(row) >= width else row for row in below]
    return Layout("csv", numbers[start], delimiter, names=names, rows=below, rival_line=rival)


def _value_columns(
    rows: _Rows, request: ReadOptions
) -> tuple[int, list[int], Callable[[str], bool]]:
    """The table's width, the columns that tell its rows from its headings, and by what test."""
    tests = (is_symbol, _is_number, _is_status, _is_missing)
    for is_value in tests[request.wants_numbers :]:
        filled = [number for number, row in rows.items() if any(map(is_value, row))]
        # A lone status word is a heading, such as `error`.
        if len(filled) <= (is_value is _is_status):
            continue
        width = Counter(len(rows[number]) for number in reversed(filled)).most_common(1)[0][0]
        typical = [row for n, row in rows.items() if n >= filled[0] and len(row) == width][-50:]
        if len(typical) == 1 and filled[0] != max(rows):
            continue  # It is a title with a number in it.
        columns = []
        for i in range(width):
            known = [row[i] for row in typical if is_value(row[i]) or not _is_missing(row[i])]
            if known and 2 * sum(map(is_value, known)) >= len(known):
                columns.append(i)
        if columns:
            return width, columns, is_value
    number = list(rows)[min(1, len(rows) - 1)]
    wanted = "number" if request.wants_numbers else "0 or 1"
    raise InputError(f"line {number + 1}: {' '.join(rows[number])[:24]!r} holds no {wanted}")


def _rival_line(skipped: _Rows) -> int | None:
    """The line at which a table of outcomes starts among the rows that were taken for titles."""
    # That table may have another delimiter.
    lines = {number: " ".join(row) for number, row in skipped.items()}
    numbered = [number for number, line in lines.items() if _STARTS_WITH_A_NUMBER.match(line)]
    rows = (re.split(r"[\s,;|]+", lines[number])[:64] for number in numbered)
    outcomes = Counter(i for row in rows for i, cell in enumerate(row) if _is_outcome(cell))
    is_table = max(outcomes.values(), default=0) > max(2, len(numbered) / 2)
    return min(numbered) + 1 if is_table else None


def _is_outcome(cell: str) -> bool:
    return cell_symbol(cell) in (0, 1) or _is_status(cell)


def _names(headings: list[list[str]], width: int, delimiter: str) -> list[str]:
    """The fullest heading, which may have a title above it and a row of units below."""
    fitting = [row for row in headings if not any(row[width:]) and len(row) >= width - 1]
    is_padded_title = width > 2 and all(sum(map(bool, row)) == 1 for row in fitting)
    if not fitting or is_padded_title:
        return [""] * width
    fitting = [row for row in fitting if any(map(words.names_a_counter, row))] or fitting
    best = max(reversed(fitting), key=lambda row: sum(map(bool, row)))
    names = [name.strip(" \"'\xa0") for name in best[:width]]
    if len(names) == width:
        return names
    # R leaves its column of row names unnamed. A lone short line may as well be a title.
    is_r_header = cell_number(names[0]) is None and (width > 2 or delimiter == BLANKS)
    return ["", *names] if is_r_header else [""] * width


def _with_commented_names(layout: Layout, head: str) -> Layout:
    """NumPy and gnuplot write the header as a comment."""
    if all(layout.names) or not layout.skipped_lines:
        return layout
    above = head.split("\n", layout.skipped_lines)[layout.skipped_lines - 1].lstrip()
    names = [name.strip() for name in split_line(above.lstrip("#% "), layout.delimiter)]
    if not above.startswith(("#", "%")) or len(names) != len(layout.names):
        return layout
    # A remark may have as many words by chance.
    for i, name in enumerate(names):
        cells = [row[i] for row in layout.rows[:20] if i < len(row)]
        is_misplaced = words.names_errors(name) and not all(
            cell_symbol(c) in (0, 1, GAP) for c in cells
        )
        if is_misplaced or not is_label(name):
            return layout
    return replace(layout, names=names)


def _sampled_past_gaps(layout: Layout, head: str) -> Layout:
    """Where a column of errors is not measured in the whole sample, the sample starts later."""
    empty = [
        i
        for i, name in enumerate(layout.names)
        if all(map(_is_missing, (row[i] for row in layout.rows if i < len(row))))
        and (len(layout.names) == 1 or words.names_errors(name) or words.names_successes(name))
    ]
    later = head.split("\n")[SAMPLE_VALUES:-1] if empty else []
    for at, line in enumerate(later):
        row = split_line(line, layout.delimiter)
        if any(_is_outcome(row[i]) for i in empty if i < len(row)):
            lines = dict(enumerate(later[at : at + SAMPLE_VALUES]))
            return replace(layout, rows=list(_split(lines, layout.delimiter).values()))
    return layout
