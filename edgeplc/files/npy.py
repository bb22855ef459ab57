"""Reads NumPy's .npy files, and walks its .npz archives. Nothing is unpickled."""

import math
import warnings
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import Error, InputError
from edgeplc.files.isolation import open_zip
from edgeplc.files.kinds import Holds
from edgeplc.files.workspace import Search, Stored, Workspace

CUT_SHORT = "the array is cut short of the values that its header promises"


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def why_unreadable(self, holds: Holds) -> str | None:
        """What the array is made of, if that cannot be errors or cannot be samples."""
        dtype = self.dtype
        if dtype.hasobject:
            return "Python objects, which are never unpickled"
        if holds is Holds.RECORDING:
            return None if dtype.kind in "iufc" else str(dtype)[:40]
        is_readable = dtype.itemsize and (dtype.kind in "biufSU" or dtype.names)
        return None if is_readable else str(dtype)[:40]


def read_header(stream: IO[bytes]) -> Header:
    npy: Any = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first_version = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            header = Header(*read(stream))
    except Error:
        raise
    except Exception:  # numpy parses the header as Python, which can fail in many ways.
        raise InputError("not a .npy file, or its header is damaged") from None
    if min(header.shape, default=0) < 0:
        raise InputError("the header of the .npy file is damaged")
    return header


def read_values(stream: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError(CUT_SHORT)
    return np.frombuffer(data, dtype)


def read_array(stream: IO[bytes], header: Header) -> NDArray[Any]:
    values = read_values(stream, header.dtype, header.size)
    return values.reshape(header.shape, order="F" if header.is_fortran else "C")


def walk(file: IO[bytes], search: Search) -> Workspace:
    archive = open_zip(file)

    def load(member: str) -> NDArray[Any]:
        with archive.open(member) as stream:
            return read_array(stream, read_header(stream))

    workspace = Workspace({})
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        if name == member:
            continue
        with archive.open(member) as stream:
            header = read_header(stream)
        if held := header.why_unreadable(search.holds):
            workspace.why_none = f"{name} holds {held}"
            workspace.notes.append(f"passed over: {workspace.why_none}")
        elif header.dtype.kind in "biufc":
            workspace.values[name] = Stored(header.size, partial(load, member))
        else:
            search.check_size(header.size * -(-header.dtype.itemsize // 8))
            workspace.values[name] = load(member)
    return workspace
