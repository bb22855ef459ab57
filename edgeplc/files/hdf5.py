"""Walks HDF5 files, and MATLAB's version 7.3, which is one.

Only what the file itself holds is read: whatever leads to another file is passed over.
"""

import math
from functools import partial
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.files.kinds import Holds
from edgeplc.files.workspace import NO_OBJECTS, Search, Stored, Workspace

_MATLAB_MARK = b"MATLAB 7.3 MAT"
_MAX_OBJECTS = 200_000
_MAX_DEPTH = 32
# An array of up to this many values is loaded at once, so that a cell of them can be joined.
_SMALL_VALUES = 1024


def walk(file: IO[bytes], search: Search) -> Workspace:
    is_matlab = file.read(len(_MATLAB_MARK)) == _MATLAB_MARK
    walker = _Walk(search, is_matlab=is_matlab)
    # The file stays open for as long as one of its datasets is held.
    workspace = Workspace(walker.value(h5py.File(file, "r")), is_matlab, NO_OBJECTS * is_matlab)
    if walker.outside:
        workspace.why_none = "links to other files are not followed"
        workspace.notes.append(f"links to other files, not followed: {walker.outside:,}")
    return workspace


class _Walk:
    def __init__(self, search: Search, *, is_matlab: bool) -> None:
        self._search, self._is_matlab = search, is_matlab
        self._wants_samples = search.holds is Holds.RECORDING
        self._objects = 0
        self.outside = 0

    def value(self, node: Any, parents: tuple[Any, ...] = ()) -> Any:
        self._objects += 1
        if self._objects > _MAX_OBJECTS or len(parents) > _MAX_DEPTH:
            raise InputError(f"past the limit of {_MAX_OBJECTS:,} objects, {_MAX_DEPTH} deep")
        if node.id in parents or {"MATLAB_object_decode", "MATLAB_empty"} & set(node.attrs):
            return None
        parents = (*parents, node.id)
        if isinstance(node, h5py.Dataset):
            return self._dataset(node, parents) if self._is_inside(node) else None
        if not isinstance(node, h5py.Group):
            return None
        links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
        self.outside += sum(isinstance(link, h5py.ExternalLink) for link in links.values())
        names = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
        parts = {name: self.value(node[name], parents) for name in names}
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1 if "jc" in parts else 0
            stored = Stored(math.prod(shape), partial(_dense, shape, parts, self._search))
            return None if self._wants_samples else stored
        return parts

    def _is_inside(self, dataset: Any) -> bool:
        is_outside = bool(dataset.external or dataset.is_virtual)
        self.outside += is_outside
        return not is_outside

    def _dataset(self, dataset: Any, parents: tuple[Any, ...]) -> Any:
        size, dtype = math.prod(dataset.shape or (dataset.shape is not None,)), dataset.dtype
        if not size:
            return None
        if self._wants_samples:
            is_numbers = dtype.kind in "iufc" or dtype.names == ("real", "imag")
            is_other = dataset.attrs.get("MATLAB_class") in (b"char", "char", b"logical", "logical")
            stored = Stored(size, lambda: dataset[...], dataset)
            return stored if is_numbers and not is_other else None
        if h5py.check_ref_dtype(dtype) is h5py.Reference:
            self._search.check_size(size)
            references = np.ravel(dataset[()])
            return [self.value(dataset.file[ref], parents) if ref else None for ref in references]
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            self._search.check_size(size)
            return np.ravel(dataset[()]).astype("<u2").tobytes().decode("utf-16-le", "replace")
        if dtype.names and not self._is_matlab:
            fields = [field for field in dtype.names if dtype[field].kind in "biuf"]
            return {f: Stored(size, partial(dataset.__getitem__, f)) for f in fields}
        if dtype.kind not in "biuf":
            return None
        # MATLAB lays its arrays out by columns, so HDF5 shows them transposed.
        stored = Stored(
            size, lambda: np.asarray(dataset[()]).T if self._is_matlab else dataset[...]
        )
        return stored if size > _SMALL_VALUES else stored.load().squeeze()[()]


def _dense(shape: tuple[int, int], parts: dict[str, Any], search: Search) -> NDArray[Any]:
    def loaded(name: str) -> NDArray[Any]:
        part = parts.get(name)
        if isinstance(part, Stored):
            search.check_size(part.size)
            part = part.load()
        return np.ravel([] if part is None else part)

    matrix = np.zeros(shape)
    columns = np.repeat(np.arange(shape[1]), np.diff(loaded("jc").astype(np.intp)))
    matrix[loaded("ir").astype(np.intp), columns] = loaded("data")
    return matrix
