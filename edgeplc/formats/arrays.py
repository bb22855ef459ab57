"""NumPy .npy and MATLAB .mat files. Nothing is unpickled."""

import math
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import Error, InputError
from edgeplc.formats.cells import choose_column
from edgeplc.formats.reading import Reading
from edgeplc.formats.source import Source
from edgeplc.model.sequence import GAP

# For what cannot stream: a MATLAB variable, and a matrix.
MAX_LOADED_VALUES = 1 << 25
MAX_MAT_BYTES = 1 << 30
_MAX_COLUMNS = 256
_PIECE_VALUES = 1 << 18
_SAMPLE_ROWS = 2000
_MAT_NUMBER_CLASSES = ("double", "single", "logical", "int", "uint", "sparse")


def _runs(values: NDArray[Any], offset: int, reading: Reading) -> Runs:
    missing = np.isnan(values)
    valid = missing.copy()
    for symbol in range(reading.symbols):
        valid |= values == symbol
    if not valid.all():
        at = int(np.argmin(valid))
        raise reading.stray(f"value {offset + at + 1}", values[at])
    symbols = np.where(missing, 0, values).astype(np.uint8)
    symbols[missing] = GAP
    return encode_runs(symbols)


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_LOADED_VALUES:
        raise InputError(
            f"{math.prod(shape):,} values are past the limit of {MAX_LOADED_VALUES:,} for a matrix "
            "or a MATLAB variable: save the errors alone, one byte a bit"
        )


def _read_loaded(array: NDArray[Any], reading: Reading) -> Iterator[Runs]:
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 1 and array.size:
        if array.ndim > 2 or min(array.shape) > _MAX_COLUMNS:
            raise InputError(f"an array of shape {array.shape} is not one sequence: flatten it")
        series = array.T if array.shape[0] >= array.shape[1] else array
        sample = [list(map(str, values[:_SAMPLE_ROWS].tolist())) for values in series]
        array = series[choose_column([""] * len(series), sample, reading)]
    for start in range(0, array.size, _PIECE_VALUES):
        yield _runs(array[start : start + _PIECE_VALUES], start, reading)


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy: Any = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_first_version = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(stream)
    except Error:
        raise
    except Exception:  # numpy parses the header as Python, which can fail in many ways.
        raise InputError("not a .npy file, or its header is damaged") from None
    if dtype.kind not in "biuf" or min(shape, default=0) < 0:
        held = "Python objects, which are never unpickled" if dtype.hasobject else str(dtype)[:40]
        raise InputError(f"the array holds {held}: save plain real numbers")
    return shape, is_fortran, dtype


def read_npy(source: Source, reading: Reading) -> Iterator[Runs]:
    stream = source.stream()
    shape, is_fortran, dtype = _npy_header(stream)
    total = math.prod(shape)

    def read_values(count: int) -> NDArray[Any]:
        data = stream.read(count * dtype.itemsize)
        if len(data) < count * dtype.itemsize:
            raise InputError(f"the file is cut short of its {total:,} values")
        return np.frombuffer(data, dtype)

    if total and sum(size > 1 for size in shape) > 1:
        _check_size(shape)
        matrix = read_values(total).reshape(shape, order="F" if is_fortran else "C")
        yield from _read_loaded(matrix, reading)
    else:
        reading.refuse_column()
        for start in range(0, total, _PIECE_VALUES):
            yield _runs(read_values(min(_PIECE_VALUES, total - start)), start, reading)
    if stream.read(1):
        raise InputError("more data follows the array: save one array a file")


def read_mat(source: Source, reading: Reading) -> Iterator[Runs]:
    """`--column` names the variable, or a column of it as `name:2`."""
    if source.head.startswith(b"MATLAB 7.3"):
        raise InputError("a version 7.3 MAT-file cannot be read: in MATLAB, save it with -v7")
    try:
        import scipy.io
    except ImportError:
        raise Error("reading .mat needs scipy: install edgeplc with its `report` extra") from None
    # scipy seeks, which a pipe or a gzip stream cannot.
    with tempfile.TemporaryFile() as file:
        _copy_at_most(source, file)
        name = _choose_variable(_ask_scipy(scipy.io.whosmat, file), file, reading)
        array = _load_variable(file, name)
    yield from _read_loaded(array, reading)
    reading.found_column = f"{name}:{reading.found_column}" if reading.found_column else name


def _copy_at_most(source: Source, file: IO[bytes]) -> None:
    for chunk in source.chunks:
        file.write(chunk)
        if file.tell() > MAX_MAT_BYTES:
            raise InputError(f"the MAT-file is past the limit of {MAX_MAT_BYTES:,} bytes")


def _ask_scipy(function: Any, file: IO[bytes], **options: Any) -> Any:
    file.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(file, **options)
    except Exception as error:  # scipy has no one type for a damaged file.
        raise InputError(f"not a MAT-file, or a damaged one: {error}") from None


def _load_variable(file: IO[bytes], name: str) -> NDArray[Any]:
    import scipy.io

    loaded = _ask_scipy(scipy.io.loadmat, file, variable_names=[name]).get(name)
    array = np.asarray(loaded.toarray() if hasattr(loaded, "toarray") else loaded)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the variable {name} does not hold real numbers")
    return array


def _choose_variable(
    variables: list[tuple[str, tuple[int, ...], str]], file: IO[bytes], reading: Reading
) -> str:
    shapes = {n: shape for n, shape, kind in variables if kind.startswith(_MAT_NUMBER_CLASSES)}
    if not shapes:
        raise InputError("no variable is an array of numbers: save the errors outside any struct")
    # Scalars beside an array are its settings.
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    wanted, _, column = (reading.wanted_column or "").partition(":")
    if wanted in shapes:
        names, reading.wanted_column = [wanted], column or None
    elif wanted and not (wanted.isdecimal() and len(names) == 1):
        raise InputError(f"no array {wanted!r}: --column takes one of {', '.join(shapes)[:200]}")
    for name in names:
        _check_size(shapes[name])
    if len(names) == 1:
        return names[0]
    sample = [
        list(map(str, _load_variable(file, name).flat[:_SAMPLE_ROWS].tolist())) for name in names
    ]
    name = names[choose_column(names, sample, reading)]
    reading.found_column = None
    return name
