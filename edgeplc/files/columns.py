"""Long columns of numbers that stay in a file, and are read a block at a time.

A .npy file is read where it lies. The arrays of a container are first copied to a temporary file by
the guarded child process.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.files import npy
from edgeplc.files.isolation import run_isolated
from edgeplc.files.kinds import Holds, Kind
from edgeplc.files.workspace import Search, Stored, walk

MAX_COLUMNS = 1024
#: The limits for a container whose arrays are loaded whole, and for one whose arrays are copied.
MAX_LOADED_VALUES, MAX_COPIED_VALUES = 2**28, 2**31
# MAX_LOADED_VALUES doubles take 2 GiB, and scipy copies them while it loads them.
_MAX_MEMORY_BYTES = 8 << 30
_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class Matrix:
    """Numbers in a file. A column is a series, and the rows are its steps."""

    file: IO[bytes]
    start_byte: int
    dtype: np.dtype[Any]
    rows: int
    width: int
    #: Each column is stored in one piece. Otherwise each row is.
    is_by_columns: bool = False

    def column(self, index: int, start: int, end: int) -> NDArray[Any]:
        """The values of one column, from one row up to another."""
        if self.is_by_columns or self.width == 1:
            return self._values(index * self.rows + start, end - start)
        step = max(_BLOCK_VALUES // self.width, 1)
        values = np.empty(end - start, self.dtype)
        for first in range(start, end, step):
            block = self._values(first * self.width, min(step, end - first) * self.width)
            values[first - start :][:step] = block[index :: self.width]
        return values

    def _values(self, first: int, count: int) -> NDArray[Any]:
        size = self.dtype.itemsize
        data = os.pread(self.file.fileno(), count * size, self.start_byte + first * size)
        if len(data) < count * size:
            raise InputError("the data is cut short")
        return np.frombuffer(data, self.dtype)


class Arrays(NamedTuple):
    """The numbers in a container, by name, as in `capture.volts` or `runs(2)`."""

    matrices: dict[str, Matrix]
    scalars: dict[str, float]
    #: Why there may be no matrix.
    why_none: str


def npy_matrix(file: IO[bytes]) -> Matrix:
    """The series run along the longer side of the array."""
    header = npy.read_header(file)
    if held := header.why_unreadable(Holds.RECORDING):
        raise InputError(f"the array holds {held}: save plain numbers")
    if not header.size:
        raise InputError("the array is empty")
    if file.tell() + header.size * header.dtype.itemsize > os.fstat(file.fileno()).st_size:
        raise InputError(npy.CUT_SHORT)
    *more, height, width = 1, 1, *(length for length in header.shape if length > 1)
    if math.prod(more) > 1:
        raise InputError(f"the array has the shape {header.shape}: save a vector or a matrix")
    is_by_columns = (height < width) != header.is_fortran
    rows, width = max(height, width), _checked_width(min(height, width))
    return Matrix(file, file.tell(), header.dtype, rows, width, is_by_columns)


def container_arrays(path: Path, kind: Kind, spool: IO[bytes], min_rows: int) -> Arrays:
    """Vectors and matrices with fewer rows than `min_rows` are left out. `spool` gets the rest."""
    with path.open("rb") as file:
        request = [kind.walker, min_rows]
        copied, scalars, why_none = run_isolated(
            _copy_arrays, request, file, spool, kind, max_memory_bytes=_MAX_MEMORY_BYTES
        )
    matrices = {
        name: Matrix(spool, start_byte, np.dtype(dtype), rows, width)
        for name, start_byte, dtype, rows, width in copied
    }
    return Arrays(matrices, scalars, why_none)


def _checked_width(width: int) -> int:
    if width > MAX_COLUMNS:
        raise InputError(f"it has {width:,} channels, and the limit is {MAX_COLUMNS:,}")
    return width


def _copy_arrays(request: Any, file: IO[bytes], output: IO[bytes]) -> Any:
    """Runs in the child."""
    walker, min_rows = request
    search = Search(Holds.RECORDING, MAX_LOADED_VALUES)
    workspace = walk(walker, file, search)
    leaves = [leaf for item in workspace.values.items() for leaf in _leaves(*item)]
    search.check_size(sum(stored.size for _, stored in leaves if stored.dataset is None))
    search._replace(max_values=MAX_COPIED_VALUES).check_size(sum(s.size for _, s in leaves))
    copied, scalars, channels = [], {}, 0
    for name, stored in leaves:
        if 1 < stored.size < min_rows:
            continue
        array = stored.load() if stored.dataset is None else stored.dataset
        if stored.size == 1 and array.dtype.kind in "iuf":
            scalars[name] = float(np.ravel(array[()])[0])
        elif stored.size and 0 < array.ndim <= 2 and (rows := max(array.shape)) >= min_rows:
            channels = _checked_width(channels + stored.size // rows)
            start_byte = output.tell()
            copied.append([name, start_byte, _copy(array, output).str, rows, stored.size // rows])
    return [copied, scalars, workspace.why_none]


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if isinstance(value, Stored):
        yield name, value
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from _leaves(f"{name}.{key}", part)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _leaves(f"{name}({number})", item)
    elif (array := np.asarray(value)).dtype.kind in "iufc":
        yield name, Stored(array.size, lambda: array)


def _copy(array: Any, output: IO[bytes]) -> np.dtype[Any]:
    """Writes it row by row, with its longer side as the rows. Returns the type written."""
    is_wide = array.shape[0] < array.shape[-1]
    rows = max(array.shape)
    step = max(_BLOCK_VALUES * rows // array.size, 1)
    for start in range(0, rows, step):
        block = array[:, start : start + step].T if is_wide else array[start : start + step]
        if block.dtype.names:
            block = (block["real"] + 1j * block["imag"]).astype(np.complex64)
        output.write(block.tobytes())
    written: np.dtype[Any] = block.dtype
    return written
