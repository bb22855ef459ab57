import io
import json
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from edgeplc import Error, ErrorSequence, InputError, read_errors
from edgeplc.files import isolation

BITS = (np.random.default_rng(7).random(1200) < 0.1).astype(int)
BITS[[0, -1]] = 0
ERRORS = ErrorSequence.from_bits(BITS)
PAYLOAD = np.random.default_rng(8).integers(0, 2, BITS.size)


def written(save, *arguments, **variables):
    file = io.BytesIO()
    save(file, *arguments, **variables)
    return file.getvalue()


def mat(**variables):
    return written(scipy.io.savemat, variables)


def mat73(fill):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        fill(root)
    return b"MATLAB 7.3 MAT-file" + file.getvalue()[19:]


def struct_with_a_cell(root):
    root["#refs#/a"] = BITS[:, None].astype(float)
    root.create_dataset("res/err", data=[[root["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    root["res/snr"] = [[10.0]]
    root["res/loop"] = root["res"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


ROWS = [("n", "error"), *enumerate(BITS.tolist())]
OCTAVE = (
    "# Created by Octave\n# name: res\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
    "# name: snr\n# type: scalar\n10\n\n\n# name: x\n# type: matrix\n# rows: 1\n# columns: 1200\n "
)
UPLINKS = "\n".join(json.dumps({"up": {"fCnt": n}}) for n in np.flatnonzero(BITS == 0).tolist())
READ = {
    "workspace": (mat(h=np.ones(9) * 1j, tx=PAYLOAD, err=BITS, note="lab", c={"g": [1, 0]}), {}),
    "cell": (mat(c=np.array([BITS, "lab"], object)), {}),
    "struct array": (mat(log=np.rec.fromarrays([BITS, BITS + 9.5], names="lost,snr")), {}),
    "7.3": (mat73(struct_with_a_cell), {}),
    "octave": (OCTAVE + " ".join(map(str, BITS)) + "\n", {}),
    "npz": (written(np.savez, errors=BITS, tx=PAYLOAD, o=np.array([None])), {}),
    "json": (json.dumps({"snr": 3, "errors": BITS.tolist()}, indent=2), {}),
    "json lines": (UPLINKS, {"sequence": "fCnt"}),
    "xlsx": (workbook(About=[("Bench run",), ("rate", 9600)], Log=ROWS), {}),
}
POSITIONS = mat(errIdx=np.flatnonzero(BITS) + 1, dataBits=PAYLOAD)
REFUSED = {
    "positions": (POSITIONS, "payload", 0),
    "frames in rows": (mat(err=BITS.reshape(12, 100)), "matrix", 0),
    "frames in columns": (written(np.save, BITS.reshape(12, 100).T), "matrix", 1),
    "pair": (written(np.savez, tx=PAYLOAD, rx=PAYLOAD ^ BITS), "sent and received", 0),
    "two cells": (mat(c=np.array([BITS, BITS[:50]], object)), "each hold", 0),
    "two sheets": (workbook(A=ROWS, B=ROWS[:50]), "sheets", 0),
}


@pytest.mark.parametrize("name", READ)
def test_containers(saved, name):
    content, options = READ[name]
    assert read_errors(saved(content), **options) == ERRORS


@pytest.mark.parametrize("name", REFUSED)
def test_the_remedy_reads_the_file(saved, follow, name):
    content, cause, remedy = REFUSED[name]
    assert follow(saved(content), cause, remedy=remedy) == ERRORS


def test_other_files_are_not_read_through_links(saved):
    other = saved(mat73(lambda root: root.create_dataset("err", data=BITS)), "other.mat")
    raw = saved(BITS.astype("u1").tobytes(), "raw")

    def links(root):
        root["err"] = h5py.ExternalLink(str(other), "/err")
        root["soft"] = h5py.SoftLink("/err")
        root.create_dataset("raw", (1200,), "u1", external=[(str(raw), 0, 1200)])

    with pytest.raises(InputError, match="not followed"):
        read_errors(saved(mat73(links)))


def zip_that_declares_too_much(member):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, b"0")
        archive.filelist[0].file_size = isolation.MAX_FILE_BYTES + 1
    return file.getvalue()


def far_corners():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    return written(book.save)


@pytest.mark.parametrize(
    "content",
    [
        mat73(lambda root: root.create_dataset("err", (10**6, 10**6), "f8", chunks=(9, 9))),
        zip_that_declares_too_much("errors.npy"),
        zip_that_declares_too_much("xl/workbook.xml"),
        far_corners(),
    ],
    ids=["hdf5", "npz", "xlsx", "a vast sheet"],
)
def test_limits(saved, content):
    with pytest.raises(InputError, match="limit") as refusal:
        read_errors(saved(content))
    assert "damaged" not in str(refusal.value)


def test_a_sound_file_is_not_called_damaged_when_memory_is_short(saved):
    path = saved(mat(err=scipy.sparse.csc_matrix((2**25, 1), dtype=complex)))
    program = (
        "import resource, edgeplc.cli; resource.setrlimit(resource.RLIMIT_AS, (2**29,) * 2);"
        "edgeplc.cli.main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "fit", path], capture_output=True)
    assert b"of memory" in done.stderr
    assert b"damaged" not in done.stderr


def test_a_missing_library_is_named_with_how_to_install_it(saved, monkeypatch):
    monkeypatch.setattr(isolation, "find_spec", lambda _: None)
    with pytest.raises(Error, match=r"needs h5py: .* install .*h5py"):
        read_errors(saved(READ["7.3"][0]))
