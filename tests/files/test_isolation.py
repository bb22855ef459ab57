"""The child's guards are in force for error files and for recordings."""

import resource

import h5py
import numpy as np
import pytest

from edgeplc import InputError, read_errors
from edgeplc.radio.recording.radio import RecordingRadio

# Python runs this as it starts, and the function as it exits.
WITNESS = """
import atexit, os, resource
def tell():
    limits = [resource.getrlimit(kind)[0] for kind in {kinds}]
    with open({path!r}, "w") as file:
        print(*limits, os.environ.get("HDF5_PLUGIN_PRELOAD"), file=file)
atexit.register(tell)
"""


@pytest.mark.parametrize(("read", "memory_gib"), [(read_errors, 2), (RecordingRadio, 8)])
def test_the_child_has_its_limits(tmp_path, monkeypatch, read, memory_gib):
    kinds, told = (resource.RLIMIT_AS, resource.RLIMIT_CPU, resource.RLIMIT_CORE), tmp_path / "told"
    (tmp_path / "sitecustomize.py").write_text(WITNESS.format(kinds=kinds, path=str(told)))
    monkeypatch.syspath_prepend(tmp_path)
    np.save(outside := tmp_path / "outside.npy", np.zeros(1000))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("errors", (1000,), "f8", external=[(str(outside), 128, 8000)])
    with pytest.raises(InputError, match="links to other files"):
        read(path)
    assert told.read_text().split() == [str(memory_gib << 30), "300", "0", "::"]
