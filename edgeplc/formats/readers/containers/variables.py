"""Finds the errors in a tree of values: a workspace, a struct, a cell, a matrix or JSON records.

A name is a path as MATLAB writes it, such as `res.err` or `runs{2}`, and `m:2` is a column of a
matrix. A series runs along a matrix's longer side.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError, Option, Remedy
from edgeplc.files.kinds import HDF5, MATLAB, NPZ, Holds, Kind
from edgeplc.files.workspace import Search, Stored, walk
from edgeplc.formats.columns import words
from edgeplc.formats.columns.choice import Choice, choose
from edgeplc.formats.columns.decoding import PIECE_VALUES, ValueBatch, decode
from edgeplc.formats.columns.parsing import parsers
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.readers.containers.child import read_isolated
from edgeplc.formats.readers.kind import FileKind, marked
from edgeplc.formats.reading import MAX_LOADED_VALUES, Reading, give

_MAX_COLUMNS = 256
_MAX_VARIABLES = 4096
# All variables are looked at in turn, unless one is named.
_MAX_SURVEYED_VALUES = 16 * MAX_LOADED_VALUES
# A longer cell of equal vectors is a matrix of frames.
_MAX_CELLS_APART = 16
_IN_ORDER = (
    give("to read every value row by row", format="row"),
    give("column by column", format="column"),
)


class _Variable(NamedTuple):
    name: str
    stored: Stored

    @property
    def heading(self) -> str:
        return re.sub(r"\{\d+\}", "", self.name).rpartition(".")[2]


def check_size(values: int) -> None:
    if values > MAX_LOADED_VALUES:
        raise InputError(
            f"{values:,} values are past the limit of {MAX_LOADED_VALUES:,} for a matrix or a "
            "variable: save the errors alone, one byte a bit"
        )


def _read_workspace(file: IO[bytes], reading: Reading, walker: str) -> Iterator[Runs]:
    name = str(reading.request.column or "").partition(":")[0]
    workspace = walk(walker, file, Search(Holds.ERRORS, MAX_LOADED_VALUES, name))
    reading.notes += workspace.notes
    reading.counts_from_1 = workspace.is_matlab
    if walker == HDF5.walker:
        reading.format = "mat" if workspace.is_matlab else "hdf5"
    return read_variables(workspace.values, reading, workspace.why_none)


def _container(kind: Kind, *formats: str) -> FileKind:
    return marked(kind, formats, partial(read_isolated, _read_workspace, kind, walker=kind.walker))


KINDS = (_container(HDF5, "hdf5", "mat"), _container(MATLAB, "mat"), _container(NPZ, "npz"))


def read_variables(tree: dict[str, Any], reading: Reading, if_none: str = "") -> Iterator[Runs]:
    """`if_none` says why there may be no array, where the file's parser knows a reason."""
    found = (variable for name, value in tree.items() for variable in _leaves(name, value))
    variables = list(islice(found, _MAX_VARIABLES + 1))
    if len(variables) > _MAX_VARIABLES:
        raise InputError(f"past the limit of {_MAX_VARIABLES:,} variables: save the errors alone")
    loaders: dict[ValueSeries, Callable[[], NDArray[Any]]] = {}
    considered = _considered(variables, reading)
    for variable in considered:
        loaders |= _series_of(variable, reading, is_alone=len(considered) == 1)
    if not loaders:
        raise InputError(f"no variable is an array of real numbers{if_none and ': '}{if_none}")
    choice = choose(list(loaders), reading, flattened=_IN_ORDER if len(considered) == 1 else ())
    values = loaders[choice.series]()
    if values.ndim > 1:
        name = choice.series.label
        some = f"{name}:1" if choice.series.heading else "1"
        one = [give("for one of them", column=some)] * _has_columns(values)
        shape = "×".join(map(str, values.shape))
        raise InputError(f"a matrix of {shape} holds several sequences", *_IN_ORDER, *one)
    partners = None if choice.partner is None else loaders[choice.partner]()
    return decode(choice, _batches(choice, values, partners, reading), reading)


def _considered(variables: list[_Variable], reading: Reading) -> list[_Variable]:
    wanted = reading.request.wanted_name or ""
    named = [v for v in variables if v.name and v.name in (wanted, wanted.rpartition(":")[0])]
    needs_partner = reading.request.sequence is not None or reading.request.format in (
        "runs",
        "edges",
    )
    if named:
        check_size(size := named[0].stored.size)
        if needs_partner:
            return [variable for variable in variables if variable.stored.size == size]
        if named[0].name == wanted and _has_columns(named[0].stored.load().squeeze()):
            reading.request = replace(reading.request, column=None)
        return named[:1]
    # Scalars beside an array are its settings.
    arrays = [variable for variable in variables if variable.stored.size > 1]
    arrays = arrays or (variables if len(variables) == 1 else [])
    small = [variable for variable in arrays if variable.stored.size <= MAX_LOADED_VALUES]
    for variable in arrays:
        if variable.stored.size > MAX_LOADED_VALUES:
            is_other_named = any(words.names_errors(other.heading) for other in small)
            if words.names_errors(variable.heading) or not is_other_named:
                check_size(variable.stored.size)
    if sum(variable.stored.size for variable in small) > _MAX_SURVEYED_VALUES:
        names = ", ".join(variable.name for variable in small)[:200]
        raise InputError(
            "past the limit of values to look through",
            Remedy("give ", Option("column"), f" one of {names}"),
        )
    return small


def _has_columns(array: NDArray[Any]) -> bool:
    return array.ndim == 2 and min(array.shape) <= _MAX_COLUMNS


def _series_of(
    variable: _Variable, reading: Reading, *, is_alone: bool
) -> dict[ValueSeries, Callable[[], NDArray[Any]]]:
    name, heading = variable.name, variable.heading

    def load(column: int | None = None) -> NDArray[Any]:
        array = np.atleast_1d(variable.stored.load().squeeze())
        if reading.request.format in ("row", "column") and column is None:
            return array.ravel("C" if reading.request.format == "row" else "F")
        return array if column is None else _columns(array)[column]

    array = np.atleast_1d(variable.stored.load().squeeze())
    if not array.size or array.dtype.kind not in "biufOU":
        return {}
    whole = ValueSeries.of_array(name or "1", heading, array.ravel("K"))
    whole.is_nested = bool(re.search(r"[.{]", name)) or array.dtype.kind in "OU"
    wanted = reading.request.wanted_name
    is_flattened = reading.request.format in ("row", "column") and wanted in (None, name)
    if is_flattened or not _has_columns(array):
        return {whole: load}
    columns = {}
    for i, values in enumerate(_columns(array)):
        series = ValueSeries.of_array(f"{name}:{i + 1}" if name else str(i + 1), heading, values)
        series.is_nested = not is_alone
        columns[series] = partial(load, i)
    is_all_bits = all(series.holds_symbols(reading.request.symbols) for series in columns)
    return {whole: load} if is_all_bits and len(columns) > 3 and wanted is None else dict(columns)


def _columns(matrix: NDArray[Any]) -> NDArray[Any]:
    return matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix


def _batches(
    choice: Choice, values: NDArray[Any], partners: NDArray[Any] | None, reading: Reading
) -> Iterator[ValueBatch]:
    parse_value, parse_partner = parsers(choice, reading)

    def piece(array: NDArray[Any], start: int, parse: Callable[[str, str], Any]) -> NDArray[Any]:
        part = array[start : start + PIECE_VALUES]
        if part.dtype.kind not in "OU":
            return part
        return np.array([parse(cell, f"value {n}") for n, cell in enumerate(part, start + 1)])

    for start in range(0, values.size, PIECE_VALUES):
        beside = None if partners is None else piece(partners, start, parse_partner)
        part = piece(values, start, parse_value)
        is_round_trips = choice.series.is_status and values.dtype.kind not in "OU"
        yield ValueBatch(~(part >= 0) if is_round_trips else part, beside)


def _leaves(name: str, value: Any) -> Iterator[_Variable]:
    if isinstance(value, Stored):
        yield _Variable(name, value)
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from _leaves(f"{name}.{key}" if name else str(key), part)
    elif isinstance(value, list):
        yield from _leaves_of_list(name, value)
    elif isinstance(value, str):
        if re.fullmatch("[01]{16,}", value):
            yield _held(name, np.frombuffer(value.encode(), np.uint8) - ord("0"))
    elif hasattr(value, "toarray"):
        yield _Variable(name, Stored(math.prod(value.shape), value.toarray))
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _leaves(name, {field: value[field] for field in value.dtype.names})
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        yield from _leaves_of_list(name, value.ravel("F").tolist())
    elif (array := np.asarray(value)).dtype.kind in "biufSU":
        yield _held(name, np.char.decode(array, "latin-1") if array.dtype.kind == "S" else array)


def _held(name: str, array: NDArray[Any]) -> _Variable:
    return _Variable(name, Stored(array.size, lambda: array))


def _is_scalar(item: Any) -> bool:
    return item is None or isinstance(item, str | int | float | np.generic)


def _leaves_of_list(name: str, items: list[Any]) -> Iterator[_Variable]:
    present = [item for item in items if item is not None]
    if not present:
        return
    if all(isinstance(item, dict) for item in present):
        if len(items) == 1:
            yield from _leaves(name, items[0])
            return
        keys = islice(dict.fromkeys(key for item in present for key in item), _MAX_VARIABLES + 1)
        for key in keys:
            yield from _leaves(name, {key: [(item or {}).get(key) for item in items]})
    elif all(map(_is_scalar, present)):
        yield _held(name, _vector(items))
    elif (matrix := _matrix(items)) is not None:
        yield _held(name, matrix)
    elif len(items) <= _MAX_COLUMNS:
        for number, item in enumerate(items, 1):
            yield from _leaves(f"{name}{{{number}}}", item)


def _vector(items: list[Any]) -> NDArray[Any]:
    if any(isinstance(item, str) for item in items):
        return np.array(["" if item is None else str(item) for item in items], object)
    return np.array(items, float)


def _matrix(rows: list[Any]) -> NDArray[Any] | None:
    if all(isinstance(row, np.ndarray) and row.dtype.kind in "biuf" for row in rows):
        is_matrix = len(rows) > _MAX_CELLS_APART and len({row.shape for row in rows}) == 1
        return np.array(rows) if is_matrix else None
    if not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        return None
    cells = [cell for row in rows for cell in row]
    return _vector(cells).reshape(len(rows), -1) if cells and all(map(_is_scalar, cells)) else None
