import gzip
import io
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from edgeplc import ErrorSequence, InputError, read_errors
from edgeplc.formats import reader

BITS = (np.random.default_rng(2).random(4000) < 0.1).astype(np.uint8)
INDEX = np.arange(BITS.size)


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def mat(options=None, **variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **(options or {}))
    return file.getvalue()


def g192(good, bad, dtype):
    return np.where(BITS, bad, good).astype(dtype).tobytes()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "errors.mat").write_bytes(content)
        return read_errors(tmp_path / "errors.mat", **options)

    return read


FILES = {
    "bytes": (BITS.tobytes(), {}),
    "msb": (np.packbits(BITS).tobytes(), {"format": "packed-msb"}),
    "lsb": (np.packbits(BITS, bitorder="little").tobytes(), {"format": "packed-lsb"}),
    "g192": (g192(0x7F, 0x81, "<u2"), {}),
    "g192 big-endian": (g192(0x7F, 0x81, ">u2"), {}),
    "g192 frames": (g192(0x6B21, 0x6B20, "<u2"), {}),
    "g192 bytes": (g192(0x7F, 0x81, "u1"), {}),
    "g192 frame bytes": (g192(0x21, 0x20, "u1"), {}),
    **{f"npy {t}": (npy(BITS.astype(t)), {}) for t in ("?", "i1", ">i4", "u8", "f2", "f8")},
    "npy column": (npy(BITS[:, None]), {}),
    "npy with an index": (npy(np.column_stack((INDEX, BITS))), {}),
    "npy in rows": (npy(np.asfortranarray(np.stack((INDEX / 1e3, BITS)))), {}),
    "npy, chosen": (npy(np.column_stack((1 - BITS, BITS))), {"column": 2}),
    "mat": (mat(e=BITS.astype(float)), {}),
    "mat 4": (mat({"format": "4"}, e=BITS.astype(float)), {}),
    "mat logical": (mat({"do_compression": True}, e=BITS[:, None] > 0), {}),
    "mat sparse": (mat(e=scipy.sparse.csc_matrix(BITS.astype(float))), {}),
    "mat workspace": (mat(t=INDEX / 1e3, e=BITS, fs=5e4, site="lab"), {}),
    "mat struct": (mat(s={"e": BITS}), {}),
    "mat, chosen": (mat(a=1 - BITS, b=BITS), {"column": "b"}),
    "mat column": (mat(m=np.column_stack((1 - BITS, BITS))), {"column": "m:2"}),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_format(read, name, pack):
    content, options = FILES[name]
    assert read(pack(content), **options) == ErrorSequence.from_bits(BITS)


@pytest.mark.parametrize("save", [npy, lambda array: mat(e=array)])
def test_nan_is_a_gap(read, save):
    sequence = read(save(np.array([0, 1, np.nan, np.nan, 1])))
    assert (sequence.bits, sequence.gap_bits, len(sequence.segments)) == (3, 2, 2)


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


REFUSED = {
    "packed": (np.packbits(BITS).tobytes(), "cannot be recognised"),
    "quiet packed": (bytes(300_000) + b"\x40", "byte 300001.*packed-msb"),
    "zeros": (bytes(100), "format='bytes'"),
    "wide integers": (BITS.astype("<i4").tobytes(), "every other byte"),
    "stray byte": (BITS.tobytes() + b"\x02", "byte 4001: '2'"),
    "stray word": (g192(0x7F, 0x81, "<u2") + b"\x00\x00", "byte 8001"),
    "half a word": (g192(0x7F, 0x81, "<u2") + b"\x7f", "half a word"),
    "stray value": (npy(np.array([0, 1, 0.5])), "value 3: '0.5'"),
    "wrapping value": (npy(np.array([0, 1, 256])), "value 3: '256'"),
    "pickle": (npy(np.array([0, None]), allow_pickle=True), "never unpickled"),
    "complex": (npy(BITS + 0j), "complex"),
    "two arrays": (npy(BITS) * 2, "more data"),
    "cut npy": (npy(BITS)[:-1], "cut short"),
    "huge claim": (npy_header((10**15,)), "cut short"),
    "huge matrix": (npy_header((10**9, 2)), "limit"),
    "huge sparse": (mat(e=scipy.sparse.csc_matrix((10**9, 1))), "limit"),
    "two variables": (mat(a=BITS, b=1 - BITS), r"1 \(a\), 2 \(b\).*column="),
    "hdf5": (b"MATLAB 7.3 MAT-file" + bytes(200), "damaged"),
    "cut mat": (mat(e=BITS)[:500], "damaged"),
    # An unknown type of element, on which scipy's reader crashes.
    "spoiled mat": (mat(e=BITS)[:176] + b"\xff" + mat(e=BITS)[177:], "damaged"),
    "cut gzip": (gzip.compress(BITS.tobytes())[:-9], "cut short"),
    "xlsx": (b"PK\x03\x04" + bytes(50), "CSV"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("error_probability", [0.001, 0.05, 0.5, 0.99])
def test_packed_bits_are_never_guessed(tmp_path, error_probability):
    bits = np.random.default_rng(3).random(80_000) < error_probability
    np.packbits(bits).tofile(tmp_path / "errors.bin")
    with pytest.raises(InputError, match="format='packed-msb' or format='packed-lsb'"):
        read_errors(tmp_path / "errors.bin")


def test_too_many_runs_are_refused_under_a_memory_cap(tmp_path):
    path = tmp_path / "bomb.gz"
    path.write_bytes(gzip.compress(b"\x55" * (1 << 20)) * 4096)
    program = (
        "import resource, sys, edgeplc.cli; resource.setrlimit(resource.RLIMIT_AS, (2**30,) * 2);"
        "edgeplc.cli.main()"
    )
    command = [sys.executable, "-c", program, "fit", path, "--format", "packed-msb"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert f"limit of {reader.MAX_RUNS:,} runs" in done.stderr


def test_the_itu_pattern(shared_data):
    sequence = read_errors(shared_data / "formats/patr10-2.ref", format="packed-lsb")
    assert (sequence.bits, sequence.errors) == (10_000, 106)
