"""Excel and OpenDocument workbooks. A sheet is read as the table of text that it shows.

`--column` and `--sequence` may name the sheet, as in `Sheet2!error`, or `Sheet2!` alone.
"""

import dataclasses
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import source_of
from edgeplc.files.isolation import open_zip
from edgeplc.files.kinds import WORKBOOK
from edgeplc.formats.columns import words
from edgeplc.formats.readers.containers.child import read_isolated
from edgeplc.formats.readers.containers.variables import check_size
from edgeplc.formats.readers.kind import marked
from edgeplc.formats.readers.text import plain
from edgeplc.formats.reading import Reading, give

_OLD_MARK = b"\xd0\xcf\x11\xe0"
_SEPARATORS = re.compile(r'[\t\n\r"]')
_ROWS_A_CHUNK = 4096


def parse(file: IO[bytes], reading: Reading) -> Iterator[Runs]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    if file.read(len(_OLD_MARK)) != _OLD_MARK:
        open_zip(file)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = _wanted_sheets(names, reading)
    heights: dict[str, int] = {}
    read: dict[str, tuple[Reading, list[Runs]]] = {}
    refusals: dict[str, InputError] = {}
    for name in names:
        try:
            sheet = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise InputError(f"sheet {name} cannot be read: {error}") from None
        check_size(sheet.height * sheet.width)
        if sheet.height:
            heights[name], attempt = sheet.height, dataclasses.replace(reading, notes=[])
            try:
                read[name] = attempt, list(plain.KIND.read(source_of(_text(sheet)), attempt))
            except InputError as error:
                refusals[name] = error
    if not heights:
        raise InputError("every sheet is empty")
    if len(read) > 1:
        column = reading.request.wanted_name or ""
        option = "column" if reading.request.sequence is None else "sequence"
        offered = (give(f"for {name}", **{option: f"{name}!{column}"}) for name in read)
        raise InputError("several sheets could be the errors", *islice(offered, 8))
    longest = max(heights, key=heights.__getitem__)
    for name, (attempt, runs) in read.items():
        # A short sheet of settings must not stand in for a long one that was refused.
        is_named = reading.request.wanted_name
        if (
            heights[name] == heights[longest]
            or is_named
            or words.names_errors(attempt.found_column or "")
        ):
            if len(heights) > 1:
                attempt.found_column = f"{name}!{attempt.found_column or ''}"
            vars(reading).update(vars(attempt), format=reading.format)
            return iter(runs)
    raise refusals[longest].prefixed(f"sheet {longest}")


def _wanted_sheets(names: list[str], reading: Reading) -> list[str]:
    wanted = reading.request.wanted_name or ""
    for name in names:
        if wanted.startswith(f"{name}!"):
            column = wanted.removeprefix(f"{name}!")
            if reading.request.sequence is None:
                reading.request = dataclasses.replace(reading.request, column=column or None)
            else:
                reading.request = dataclasses.replace(reading.request, sequence=column)
            return [name]
    return names


def _text(sheet: Any) -> Iterator[bytes]:
    """A line for each row, so that a message's line is the sheet's row."""
    rows = sheet.to_python(skip_empty_area=True)
    yield b"\n" * sheet.start[0]
    for start in range(0, len(rows), _ROWS_A_CHUNK):
        lines = ("\t".join(map(_cell, row)) for row in rows[start : start + _ROWS_A_CHUNK])
        yield "".join(f"{line}\n" for line in lines).encode()


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return _SEPARATORS.sub(" ", str(value))


KIND = marked(WORKBOOK, ("xlsx",), partial(read_isolated, parse, WORKBOOK))
