"""Walks MATLAB's .mat files up to version 7, through scipy."""

import math
import warnings
from functools import lru_cache, partial
from typing import IO, Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from edgeplc.files.kinds import Holds
from edgeplc.files.workspace import NO_OBJECTS, Search, Stored, Workspace

_SAMPLE_CLASSES = ("double", "single", "int", "uint")


def walk(file: IO[bytes], search: Search) -> Workspace:
    wants_samples = search.holds is Holds.RECORDING
    classes = _SAMPLE_CLASSES if wants_samples else (*_SAMPLE_CLASSES, "logical", "sparse")

    @lru_cache(maxsize=1)
    def load(name: str, *, is_nested: bool = False) -> Any:
        read = partial(scipy.io.loadmat, file, variable_names=[name], simplify_cells=is_nested)
        if wants_samples:
            # MATLAB stores whole doubles as small integers. Undoing that drops imaginary parts,
            # with a warning.
            with warnings.catch_warnings(record=True, action="always") as warned:
                value = read(mat_dtype=True)[name]
            if not warned:
                return value
        return read()[name]

    def load_array(name: str) -> NDArray[Any]:
        loaded = load(name)
        return np.asarray(loaded.toarray() if hasattr(loaded, "toarray") else loaded)

    variables = [entry for entry in scipy.io.whosmat(file) if not entry[0].startswith("__")]
    values: dict[str, Any] = {
        name: Stored(math.prod(shape), partial(load_array, name))
        for name, shape, kind in variables
        if kind.startswith(classes)
    }
    for name, shape, kind in variables if search.name not in values else []:
        if kind in ("struct", "cell", "char") and math.prod(shape) <= search.max_values:
            values[name] = _plain(load(name, is_nested=True))
    if wants_samples:
        # Channels are numbered in the order of the file.
        values = {name: values[name] for name, _, _ in variables if name in values}
    return Workspace(values, is_matlab=True, why_none=NO_OBJECTS)


def _plain(value: Any) -> Any:
    """Without MATLAB's objects, whose insides are not data."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction", "MatlabObject"):
        return None
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        return {field: _plain(part) for field, part in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel("F").tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    is_useless = isinstance(value, complex) or (isinstance(value, np.ndarray) and not value.size)
    return None if is_useless else value
