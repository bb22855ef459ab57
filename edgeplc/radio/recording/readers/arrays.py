"""Recordings in .npy files, and in the variables of MATLAB, HDF5 and .npz files."""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

from edgeplc._errors import InputError
from edgeplc.files.columns import Matrix, container_arrays, npy_matrix
from edgeplc.files.kinds import Kind
from edgeplc.radio.recording.readers.columns import NumberColumn, read_columns
from edgeplc.radio.recording.readers.contents import Contents, Wanted

# Shorter arrays are settings, not samples.
_MIN_SAMPLES = 64
_RATE = re.compile(r"(.*\.)?(f_?s|sr|rate|samp(le|ling)?_?(rate|freq(uency)?))(_?hz)?", re.I)
# As people, PicoScope, Keysight and Tektronix name it.
_INTERVAL = re.compile(r"(.*\.)?(dt|ts|tinterval|xinc|sampl(e|ing)_?(interval|period))", re.I)


def open_npy(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    return read_columns(_columns("", npy_matrix(stack.enter_context(path.open("rb")))), wanted)


def open_container(kind: Kind, path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    matrices, scalars, why_none = container_arrays(path, kind, spool, _MIN_SAMPLES)
    if not matrices:
        raise InputError(
            f"no variable is a vector or matrix of {_MIN_SAMPLES} numbers or more"
            f"{why_none and ': '}{why_none}"
        )
    columns = [column for item in matrices.items() for column in _columns(*item)]
    return read_columns(columns, wanted, _stated_rate_hz(scalars))


def _columns(name: str, matrix: Matrix) -> list[NumberColumn]:
    """The columns of a matrix are called `name:1`, `name:2` and so on."""
    if name and matrix.width == 1:
        return [NumberColumn(name, matrix, 0)]
    return [
        NumberColumn(f"{name}:{index + 1}".removeprefix(":"), matrix, index)
        for index in range(matrix.width)
    ]


def _stated_rate_hz(scalars: dict[str, float]) -> float | None:
    """None if the scalars disagree."""
    rates_hz = [
        value if _RATE.fullmatch(name) else 1 / value
        for name, value in scalars.items()
        if value > 0 and (_RATE.fullmatch(name) or _INTERVAL.fullmatch(name))
    ]
    return rates_hz[0] if rates_hz and max(rates_hz) < 1.000001 * min(rates_hz) else None
