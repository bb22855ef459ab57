"""What one cell of a table means."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from edgeplc.formats.columns.words import names_a_delay, names_a_round_trip, outcome
from edgeplc.model.sequence import GAP, MAX_SYMBOLS

_WORDS = {
    **dict.fromkeys(("false", "falsch", "faux", "falso", "no"), 0),
    **dict.fromkeys(("true", "wahr", "vrai", "vero", "verdadero", "yes"), 1),
    **dict.fromkeys(("", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"), GAP),
}
# One digit before the point: 01 and 0101 are strings of bits, not the numbers 1 and 101.
_SMALL_NUMBER = re.compile(r"[+-]?[0-9]([.,][0-9]*)?(e[+-]?[0-9]{1,3})?")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,13}")
# A point or a comma between thousands could as well be a decimal one, so neither is here.
_GROUPED = re.compile(r"[0-9]{1,3}([ '’\xa0\u202f][0-9]{3}){1,5}")
_MAX_CELL_CHARACTERS = 64


def bare(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" \t\"'\x1a\u200b\ufeff").lower()


@lru_cache(maxsize=1024)
def _short_cell_symbol(cell: str) -> int | None:
    text = bare(cell)
    if not _SMALL_NUMBER.fullmatch(text):
        return _WORDS.get(text)
    value = Decimal(text.replace(",", "."))
    return int(value) if value in range(MAX_SYMBOLS) else None


def cell_symbol(cell: str) -> int | None:
    """A symbol, GAP for a missing value, or None for anything else."""
    cell = cell.strip()
    return _short_cell_symbol(cell) if len(cell) <= _MAX_CELL_CHARACTERS else None


def is_symbol(cell: str) -> bool:
    return cell_symbol(cell) not in (None, GAP)


def cell_number(cell: str) -> float | None:
    text = cell.strip(" \"'\xa0")
    is_number = len(text) <= _MAX_CELL_CHARACTERS and _NUMBER.fullmatch(text)
    return float(text.replace(",", ".")) if is_number else None


def cell_count(cell: str) -> float | None:
    """A number, also as counters are written: 0x1F or 12 345. NaN for a missing value."""
    if cell.isascii() and cell.isdecimal() and len(cell) < 16:
        return float(cell)
    text = bare(cell.strip())
    if _HEXADECIMAL.fullmatch(text):
        return float(int(text, 16))
    if _GROUPED.fullmatch(text):
        return float(re.sub(r"\D", "", text))
    return math.nan if cell_symbol(cell) == GAP else cell_number(text)


def cell_status(cell: str, heading: str = "") -> int | None:
    """0 for a word such as OK, 1 for one such as lost.

    A delay shows that a packet came back. A round trip that is missing or negative never ended.
    """
    if cell_symbol(cell) == GAP:
        return 1 if names_a_round_trip(heading) else GAP
    if names_a_delay(heading) and (delay := cell_number(cell)) is not None:
        return int(delay < 0)
    return (
        outcome(unicodedata.normalize("NFKC", cell)) if len(cell) <= _MAX_CELL_CHARACTERS else None
    )


def is_label(cell: str) -> bool:
    return cell_symbol(cell) is None and cell_number(cell) is None


def steps(cells: Sequence[str]) -> list[float]:
    """The differences down a column of numbers, and none for any other column."""
    numbers = [number for number in map(cell_number, cells) if number is not None]
    return [b - a for a, b in pairwise(numbers)] if len(numbers) >= 0.9 * len(cells) else []


def is_rising(cells: Sequence[str]) -> bool:
    differences = steps(cells)
    return len(differences) >= 2 and min(differences) > 0
