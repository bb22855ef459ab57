"""Finds the delimiter of a table in text, and splits its lines into cells.

Text in double quotes is one cell, whatever the delimiter. Whether a lone column such as 0,25 holds
decimal commas depends on what the values mean, so that is left to the caller.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

#: Any run of white space.
BLANKS = " "
#: Each line is one cell.
ONE_COLUMN = "\n"
# Of two that fit equally well, the first is the less likely to stand inside a cell.
_MARKS = ("\t", ";", "|", ",")
_WORD = re.compile(r'"([^"]*)"(?!\S)|((?:"[^"]*"|\S)+)')
_COMMA_OUTSIDE_A_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each row, without their quotes. A quoted cell may span lines.

    Raises csv.Error for a cell that is longer than the csv module allows.
    """
    if delimiter == ONE_COLUMN:
        return ([line] if line.strip() else [] for line in lines)
    if delimiter == BLANKS:
        return (
            list(map("".join, _WORD.findall(line))) if '"' in line else line.split()
            for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line. It never raises, since the line may be of any file."""
    try:
        return next(split_rows([line], delimiter), [])
    except csv.Error:
        return [line]


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or a decimal comma."""
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def find_delimiter(lines: Sequence[str], is_value: Callable[[str], bool] = is_number) -> str:
    """The delimiter that splits most of `lines` and makes the largest share of the cells values.

    `lines` should be mostly rows of the table. `is_value` must accept a decimal comma. The result
    is ONE_COLUMN if nothing splits most lines.
    """
    shares = {}
    for delimiter in (*_MARKS, BLANKS):
        rows = [row for line in lines if len(row := split_line(line, delimiter)) > 1]
        if 2 * len(rows) > len(lines):
            cells = [cell for row in rows for cell in map(str.strip, row) if cell]
            shares[delimiter] = sum(map(is_value, cells)) / max(1, len(cells))
    unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines)
    with_other_commas = sum(bool(_COMMA_OUTSIDE_A_NUMBER.search(line)) for line in unquoted)
    may_be_decimal = not with_other_commas
    if 2 * with_other_commas < len(lines) and any(shares.get(mark) for mark in _MARKS[:-1]):
        shares.pop(",", None)  # Between digits, and beside another mark, it is a decimal comma.
    mark = max((each for each in _MARKS if each in shares), key=shares.__getitem__, default=None)
    if mark is None:
        return BLANKS if BLANKS in shares else ONE_COLUMN
    # Blanks also stand in dates and remarks, so they win only over a mark that may be no delimiter.
    is_doubtful = (mark == "," and may_be_decimal) or not shares[mark]
    return BLANKS if is_doubtful and shares.get(BLANKS, 0) > shares[mark] else mark
