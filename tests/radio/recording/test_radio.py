import io
import json
import os
import tarfile
import tracemalloc
from contextlib import closing, suppress

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from edgeplc._errors import InputError
from edgeplc.radio.protocol import Idle, Loss, Samples
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import Wanted

PARTS = np.random.default_rng(1).normal(0, 0.1, 2000).astype("<f4")
VALUES = PARTS.view(np.complex64)
SHORTS = np.round(PARTS * 32768).astype("<i2")


def read_all(path, **options):
    with closing(RecordingRadio(path, Wanted(**options))) as radio:
        return list(iter(radio.read, None))


def values(pieces):
    return np.concatenate([piece.values for piece in pieces if isinstance(piece, Samples)])


def in_core(fields):
    return {f"core:{key}": value for key, value in fields.items() if value is not None}


def write(folder, data=PARTS, captures=({"sample_start": 0},), **overall):
    overall = {"datatype": "cf32_le", "sample_rate": 1000, "version": "1.0.0", **overall}
    document = {
        "global": in_core(overall),
        "captures": [*map(in_core, captures)],
        "annotations": [],
    }
    (folder / "a.b.sigmf-data").write_bytes(bytes(data))
    (folder / "a.b.sigmf-meta").write_text(json.dumps(document, indent=1))
    return folder / "a.b.sigmf-meta"


@pytest.mark.parametrize(
    "datatype",
    ["cf32_le", "cf32_be", "cf64_le", "ci32_le", "ci16_le", "ci16_be", "ci8", "cu16_le", "cu8"],
)
def test_each_datatype_reads_as_in_the_sigmf_package(tmp_path, datatype):
    bits = int(datatype[2:4])
    part = np.dtype(f"{'>' if 'be' in datatype else '<'}{datatype[1]}{bits // 8}")
    scale = 1 if part.kind == "f" else 2.0 ** (bits - 1)
    data = (PARTS.astype(float) * scale + (part.kind == "u") * scale).astype(part)
    path = write(tmp_path, data.tobytes(), datatype=datatype)
    step = 1e-7 if part.kind == "f" else max(1e-7, 1.5 / scale)
    assert abs(values(read_all(path)) - VALUES).max() < 2 * step
    assert abs(values(read_all(path)) - sigmf.sigmffile.fromfile(path).read_samples()).max() < step


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", "", ".sigmf-", ".sigmf"])
def test_any_name_of_a_recording_will_do(tmp_path, suffix):
    write(tmp_path)
    with closing(RecordingRadio(f"{tmp_path}/a.b{suffix}")) as radio:
        assert (radio.sample_rate_hz, radio.total_samples) == (1000, 1000)


def test_an_archive_made_by_the_sigmf_package_is_read_in_place(tmp_path):
    sigmf.sigmffile.fromfile(write(tmp_path)).archive(str(tmp_path / "packed.sigmf"))
    assert (values(read_all(tmp_path / "packed.sigmf")) == VALUES).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_saved_on_windows_is_read(tmp_path, encoding):
    path = write(tmp_path, description="HERE", sample_rate="2.5e5")
    text = path.read_text().replace("HERE", "Küche").replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    with closing(RecordingRadio(path)) as radio:
        assert radio.sample_rate_hz == 250_000


def test_header_and_trailing_bytes_are_left_out(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 400, "header_bytes": 5}]
    path = write(tmp_path, b"", captures, dataset="other.dat", trailing_bytes=2)
    data = b"abc" + VALUES[:400].tobytes() + b"defgh" + VALUES[400:].tobytes() + b"ij"
    (tmp_path / "other.dat").write_bytes(data)
    pieces = read_all(path)
    assert all(isinstance(piece, Samples) for piece in pieces)
    assert (values(pieces) == VALUES).all()


@pytest.mark.parametrize(
    ("first", "second", "lost"),
    [
        ({"global_index": 100}, {"global_index": 750}, 250),
        ({}, {"global_index": 750}, 350),
        ({"global_index": 100}, {"global_index": 500}, None),
        ({"global_index": 100}, {"global_index": 0}, 1),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "2026-01-01T00:00:02.4Z"}, 2000),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "2026-01-01T00:00:00.4Z"}, None),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "2026-01-01T00:00:01Z"}, None),
        ({"datetime": "2026-01-01T00:00:00Z"}, {"datetime": "2027-01-01T00:00:00Z"}, 600_000),
        ({"frequency": 63e3}, {"frequency": 64e3}, 1),
        ({"frequency": 63e3}, {"frequency": 63e3}, None),
        ({}, {"frequency": 63e3}, None),
    ],
)
def test_a_break_between_captures_is_a_loss(tmp_path, first, second, lost):
    captures = [{"sample_start": 0, **first}, {"sample_start": 400, **second}]
    before, *between, after = read_all(write(tmp_path, captures=captures))
    assert between == ([Loss(lost, "recording_gap")] if lost else [])
    assert (before.values == VALUES[:400]).all() and (after.values == VALUES[400:]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"datatype": "cq15"}, "unknown sample format 'cq15'"),
        ({"datatype": None}, "no core:datatype.*--sample-format"),
        ({"datatype": "ci16_le"}, "does not look like ci16_le: it holds floating-point"),
        ({"data": SHORTS}, "does not look like cf32_le"),
        ({"datatype": "cf32_be"}, "does not look like cf32_be"),
        ({"num_channels": 2}, "has 2 channels"),
        ({"sample_rate": None}, "no core:sample_rate.*--sample-rate"),
        ({"sample_rate": -5}, "sample rate must be"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"data": b""}, "is empty"),
        ({"data": PARTS.tobytes()[:-3]}, "middle of a cf32_le sample"),
        ({"data": PARTS * np.nan}, "many values are NaN"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 5000}]}, "cut short"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 5}]}, "not in order"),
        ({"dataset": "gone.dat"}, "data file gone.dat is missing"),
        ({"dataset": "../a.b.sigmf-data"}, "beside the metadata"),
    ],
)
def test_what_is_wrong_is_said_with_the_name_of_the_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"a\.b\.sigmf-meta: .*{message}"):
        read_all(write(tmp_path, **changes))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.sigmf-meta", b'{"global": ', "not valid JSON"),
        ("x.sigmf-meta", b"[]", "bad SigMF metadata"),
        ("x.sigmf-data", PARTS, "sigmf-meta file is missing"),
        ("x.sigmf", PARTS, "not a whole SigMF archive"),
        ("x.cf32.xz", PARTS, "unpack it first"),
        ("x.iq", PARTS, "--sample-format"),
        ("x.cf32", PARTS, "--sample-rate"),
        ("x.cf32", None, "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_whole_recording_is_refused(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(bytes(content))
    with pytest.raises(InputError, match=message):
        read_all(tmp_path / name)


def test_an_archive_of_several_recordings_is_refused(tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "b.sigmf-meta"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    with pytest.raises(InputError, match="holds 2 recordings"):
        read_all(tmp_path / "two.sigmf")


@pytest.mark.parametrize(
    ("name", "data", "sample_format"),
    [
        ("x.cf32", PARTS, None),
        ("x.cfile", PARTS, None),
        ("x.SC16", SHORTS, None),
        ("x.bin", SHORTS, "ci16"),
        ("x.ci16", PARTS, "fc32"),
    ],
)
def test_raw_samples_go_by_the_option_or_else_the_extension(tmp_path, name, data, sample_format):
    data.tofile(tmp_path / name)
    pieces = read_all(tmp_path / name, sample_rate_hz=1000, sample_format=sample_format)
    assert abs(values(pieces) - VALUES).max() < 3e-5


@pytest.mark.parametrize("offset", [0, 16_000, -16_000])
@pytest.mark.parametrize("gain", [0.001, 0.1, 3, 100])
def test_integers_at_any_level_are_not_taken_for_floats(tmp_path, gain, offset):
    shorts = np.clip(SHORTS * float(gain) + offset, -32768, 32767).astype("<i2")
    assert values(read_all(write(tmp_path, shorts, datatype="ci16_le"))).size == VALUES.size


def test_a_pipe_may_pause_and_cut_samples_in_two():
    outlet, inlet = os.pipe()
    with closing(RecordingRadio(f"/dev/fd/{outlet}", Wanted(1000, "cf32"))) as radio:
        os.write(inlet, PARTS.tobytes()[:13])
        pieces = [radio.read(), radio.read()]
        os.write(inlet, PARTS.tobytes()[13:])
        os.close(inlet)
        pieces += iter(radio.read, None)
    os.close(outlet)
    assert pieces[1] == Idle()
    assert (values(pieces) == VALUES).all()


def test_memory_does_not_grow_with_the_recording(tmp_path):
    with (tmp_path / "long.ci16").open("wb") as file:
        file.truncate(100 << 20)
    tracemalloc.start()
    with closing(RecordingRadio(tmp_path / "long.ci16", Wanted(1000))) as radio:
        assert sum(piece.values.size for piece in iter(radio.read, None)) == 25 << 20
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 5 << 20


ANYTHING = st.none() | st.integers(-9, 2000) | st.integers() | st.floats() | st.text(max_size=4)
CAPTURE_KEYS = ["sample_start", "header_bytes", "global_index", "datetime", "frequency"]


@given(
    overall=st.dictionaries(
        st.sampled_from(["sample_rate", "dataset", "offset", "trailing_bytes"]), ANYTHING
    ),
    captures=st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), ANYTHING), max_size=3),
)
def test_any_metadata_is_read_or_refused(tmp_path, overall, captures):
    with suppress(InputError):
        pieces = read_all(write(tmp_path, captures=captures, **overall))
        assert 0 < values(pieces).size <= VALUES.size
