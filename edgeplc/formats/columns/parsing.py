"""Reads the cells of a chosen series as what they were taken to mean."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from edgeplc.formats.columns.cells import cell_count, cell_status, cell_symbol
from edgeplc.formats.columns.choice import Choice
from edgeplc.formats.reading import Reading
from edgeplc.model.sequence import GAP

#: Takes a cell, and its place for the message if it is refused.
CellParser = Callable[[str, str], Any]


def checked_symbol(reading: Reading, cell: str, place: str) -> int:
    value = cell_symbol(cell)
    if value is None or reading.request.symbols <= value != GAP:
        raise reading.stray(place, cell)
    return value


def symbol_parser(choice: Choice, reading: Reading) -> Callable[[str, str], int]:
    def status(cell: str, place: str) -> int:
        value = cell_status(cell, choice.series.heading)
        if value is None:
            raise reading.stray(place, cell, "a known status, such as OK, lost or timeout")
        return value

    return status if choice.series.is_status else partial(checked_symbol, reading)


def parsers(choice: Choice, reading: Reading) -> tuple[CellParser, CellParser]:
    """For the series and for its partner. Each gives what a `ValueBatch` holds."""
    parse_symbol = symbol_parser(choice, reading)

    def symbol(cell: str, place: str) -> float:
        value = parse_symbol(cell, place)
        return math.nan if value == GAP else float(value)

    def number(cell: str, place: str) -> float:
        value = cell_count(cell)
        if value is None:
            raise reading.stray(place, cell, "a number")
        return value

    def count(cell: str, place: str) -> float:
        value = number(cell, place)
        is_excused = math.isnan(value) and choice.meaning == "sequence"
        if not (is_excused or (value >= 0 and value.is_integer())):
            raise reading.stray(place, cell, "a whole number from 0")
        return value

    if choice.meaning in ("sequence", "positions", "gaps"):
        return count, lambda cell, _: cell.strip()
    return symbol, number if choice.meaning == "edges" else count
