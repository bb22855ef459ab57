"""Files as instruments, loggers and recorders write them, and the ways in which they arrive."""

import gzip
import io
import struct
import subprocess
import sys
import tarfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from edgeplc._errors import InputError
from edgeplc.files import columns
from edgeplc.files.kinds import RAW_SAMPLES, kind_by_suffix
from edgeplc.radio.protocol import Samples
from edgeplc.radio.recording import radio as radio_module
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import Wanted
from edgeplc.radio.recording.sample_format import _ALIASES
from edgeplc.radio.recording.tuning import WantedTuning

A, B = np.random.default_rng(1).normal(0, 0.1, (2, 3000)).round(4)
ROWS = np.arange(A.size)
TIMES_S = ROWS * 4e-6


def read(path, **options):
    """The contents, and the samples. There must be no break."""
    with closing(RecordingRadio(path, Wanted(**options))) as radio:
        pieces = list(iter(radio.read, None))
    assert all(isinstance(piece, Samples) for piece in pieces)
    return radio.contents, np.concatenate([piece.values for piece in pieces])


def check(path, wanted, **options):
    contents, values = read(path, **options)
    assert contents.sample_rate_hz == pytest.approx(250e3, rel=1e-4)
    np.testing.assert_allclose(values, wanted, atol=5e-5)
    return contents


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def table(heading, *columns):
    return heading + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


STILL_CHANNELS = {
    "flat with blips": 0.02 * (ROWS % 200 == 7),
    "square": 3.2 * (ROWS // 100 % 2),
    "one slow edge": np.clip((ROWS - 1000) / 20, 0, 1),
    "sawtooth": ROWS % 400 / 400,
}


@pytest.mark.parametrize("heading", ["", "Time,probe,line\n", "t,CH1,CH2\n"])
@pytest.mark.parametrize("shape", STILL_CHANNELS)
def test_a_channel_that_seldom_falls_is_not_the_time(saved, shape, heading):
    path = saved(table(heading, TIMES_S, STILL_CHANNELS[shape], A))
    check(path, STILL_CHANNELS[shape], channel=1)
    check(path, A, channel=2)
    with pytest.raises(InputError, match="2 channels"):
        read(path)


@pytest.mark.parametrize("shape", ["flat with blips", "square", "one slow edge"])
def test_nor_is_it_where_there_is_no_time(saved, shape):
    with pytest.raises(InputError, match="2 channels"):
        read(saved(table("", STILL_CHANNELS[shape], A)), sample_rate_hz=250e3)


@pytest.mark.parametrize("heading", ["t,CH1,CH2\n", "t,ramp [V],line [V]\n"])
def test_a_ramp_that_is_called_a_channel_is_one(saved, heading):
    check(saved(table(heading, TIMES_S, ROWS / 3000, A)), ROWS / 3000, channel=1)


def test_each_channel_may_have_its_own_time_column(saved):
    check(saved(table("", TIMES_S, A, TIMES_S, B)), B, channel=2)


def stamps(step_us=4):
    start = np.datetime64("2026-02-28T23:59:59.995000123")
    return (start + ROWS * np.timedelta64(step_us, "us")).astype(str)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text,
        lambda text: text.replace("T2", " 2").replace("T0", " 0"),
        lambda text: text.replace("123,", "123Z,"),
        lambda text: text.replace("123,", "123+05:30,"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace("2026-", '"2026-').replace("123,", '123",'),
        lambda text: text.replace(",", " "),
    ],
)
def test_times_of_day_give_the_rate(saved, respell):
    check(saved(respell(table("Stamp,U\n", stamps(), A + 1e-7))), A)


def test_a_date_that_starts_with_the_day(saved):
    times = [f"01.03.2026 06:00:{time_s:09.6f}" for time_s in TIMES_S]
    check(saved(table("Zeit,U\n", times, A)), A)


def test_the_time_is_not_read_as_the_signal_when_the_signal_is_unreadable(saved):
    with pytest.raises(InputError, match="no samples"):
        read(saved(table("Time,U\n", TIMES_S, [f"{value} FS" for value in A])), sample_rate_hz=1e6)


def test_times_of_day_give_way_to_any_other_rate(saved):
    coarse = [stamp[:19] for stamp in stamps(1000)]
    check(saved(table("Date,t,U\n", coarse, TIMES_S, A)), A)
    check(saved(table("Sample rate,250000\nDate,U\n", coarse, A)), A)
    check(path := saved(table("Date,U\n", coarse, A)), A, sample_rate_hz=250e3)
    with pytest.raises(InputError, match=r"too coarse.*--sample-rate"):
        read(path)
    with pytest.raises(InputError, match="no known unit of time"):
        read(saved(table("Date,Time (min),U\n", coarse, TIMES_S, A)))


def test_a_channel_goes_by_its_exact_heading(saved):
    path = saved(table("t,Va_V,Va_mV,VA_V\n", TIMES_S, A, 1e3 * B, -A))
    check(path, A, channel="Va_V")
    check(path, B, channel="Va_mV")
    check(path, -A, channel="VA_V")
    with pytest.raises(InputError, match="takes Va_V, Va_mV, VA_V"):
        read(path)


@pytest.mark.parametrize(
    ("preamble", "scale"),
    [
        ("#timebase=2000000000(ps),#voltbase=100000(uV)\n\n", 1e3),
        ("#timebase=2000000000(ps)\n,#voltbase=100000(uV)\n#size=3000\n", 1e3),
        ("#TIMEBASE=2000000000(PS),#VOLTBASE=100000(UV)\n", 1e3),
        ("#timebase=2000000000(ns),#voltbase=100000(mv/100)\n", 1),
        ("#timebase=2000000000(ns)\n,#voltbase=100000(mv/100)\n#size=3000\n", 1),
    ],
)
def test_hanteks_units(saved, preamble, scale):
    check(saved(table(preamble, TIMES_S, scale * A)), A)


def test_i_and_q_on_alternate_rows(saved):
    path = saved(table("IQ_centerFrequency,6.3e4\nTIME,CH1\n", TIMES_S, A))
    with pytest.raises(InputError, match="give --channel iq --sample-rate HZ"):
        read(path)
    with pytest.raises(InputError, match="--sample-rate"):
        read(path, channel="iq")
    check(path, A[::2] + 1j * A[1::2], channel="iq", sample_rate_hz=250e3)


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "#DIV/0!", '""', "NULL"])
@pytest.mark.parametrize("rows", [[5], [1, 2, 3], range(1700, 2999)], ids=str)
def test_a_missing_value_keeps_its_place(saved, mark, rows):
    cells, wanted = A.astype(object), A.copy()
    cells[rows], wanted[rows] = mark, np.nan
    rate = {"sample_rate_hz": 250e3}
    check(saved(table("t,A,B\n", TIMES_S, cells, B)), wanted, channel="A")
    check(saved(table("A,B\n", cells, B)), wanted, channel="A", **rate)
    if len(rows) < 10:
        check(saved(table("A,B\n", cells, cells)), wanted, channel="B", **rate)
    if len(rows) < 10 or not mark:
        check(saved(table("A\n", cells) + "\n\n"), wanted, **rate)


def test_empty_rows_that_stand_for_no_sample(saved):
    check(saved(table("", A).replace("\n", "\r\r\n")), A, sample_rate_hz=250e3)
    check(saved(table("", TIMES_S[:9], A[:9]) + ",\n\n" + table("", TIMES_S[9:], A[9:])), A)


def wav(data, bits, frame_bytes, channels=1, chunk=b""):
    form = struct.pack(
        "<IHHIIHH", 16, 1, channels, 250_000, 250_000 * frame_bytes, frame_bytes, bits
    )
    body = b"WAVEfmt " + form + chunk + b"data" + struct.pack("<I", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


LOW_24 = np.rint(np.column_stack((A, B)) * 2**23).astype("<i4")


@pytest.mark.parametrize("words", [LOW_24, LOW_24 & 0xFFFFFF, LOW_24 & ~0xFF, LOW_24 << 8])
def test_24_bits_in_32_under_a_header_of_24(saved, words):
    check(saved(wav(words[:, 0].tobytes(), 24, 4), "a.wav"), A)
    check(saved(wav(words.tobytes(), 24, 8, 2), "a.wav"), B, channel=2)


def test_24_bits_in_32_under_a_header_of_32(saved):
    path = saved(wav(LOW_24[:, 0].tobytes(), 32, 4), "a.wav")
    assert "--sample-format s24_le" in str(check(path, A / 256).doubt)
    assert check(path, A, sample_format="S24_LE").doubt is None
    with pytest.raises(InputError, match="--sample-format s24_le"):
        read(saved(wav((LOW_24[:, 0] & 0xFFFFFF).tobytes(), 32, 4), "a.wav"))
    for words, wanted in ((LOW_24 << 8, A), (LOW_24 & ~0xFF, A / 256)):
        assert check(saved(wav(words[:, 0].tobytes(), 32, 4), "a.wav"), wanted).doubt is None


def test_a_wav_with_no_lengths_is_not_called_empty(saved):
    data = bytearray(wav(bytes(4000), 16, 2))
    data[4:8] = data[40:44] = bytes(4)
    with pytest.raises(InputError, match="sox --ignore-length"):
        read(saved(data, "a.wav"))


@pytest.mark.parametrize(
    "auxi",
    [
        struct.pack("<32xI128x", 100_000),
        '<?xml version="1.0"?><Definition RadioCenterFreq="100000"/>'.encode("utf-16-le"),
    ],
)
def test_the_tuning_of_an_iq_wav(saved, auxi):
    chunk = b"auxi" + struct.pack("<I", len(auxi)) + auxi
    path = saved(wav((LOW_24 >> 8).astype("<i2").tobytes(), 16, 4, 2, chunk), "a.wav")

    def offset_hz(centre_hz=None, signal_dbfs=None, tuned_hz=None):
        with closing(RecordingRadio(path, Wanted(tuned_hz=tuned_hz))) as radio:
            return WantedTuning(25e3, 63e3, centre_hz, signal_dbfs).sampling(radio).centre_hz

    assert offset_hz(signal_dbfs=-20) == -37e3
    assert offset_hz(centre_hz=120e3) == 20e3
    assert offset_hz(tuned_hz=60e3) == 3e3
    # As before the tuning was read: a sent probe lies at 0 Hz, and a centre may be an offset.
    assert (offset_hz(), offset_hz(centre_hz=-50e3)) == (0, -50e3)


@pytest.mark.parametrize("options", [{}, {"sample_format": "ri16", "sample_rate_hz": 1e6}])
@pytest.mark.parametrize(
    ("head", "what"),
    [
        (b":WFMPRE:BYT_NR 2;", "Tektronix oscilloscope"),
        (b"\x0f\x0f:WFM#003", "Tektronix oscilloscope"),
        (b"#9000020350WAVEDESC\0", "LeCroy oscilloscope"),
        (b"AG10\xe4\x1f\0\0\1\0\0\0", "Keysight oscilloscope"),
        (b"RG03\xe4\x1f\0\0\0\0\0\0\2\0\0\0", "Rigol oscilloscope"),
        (b"\x09\x07\x02\0\x07version\x03\0\0\0\0\x09\x07\x02\0\x07rx_rate", "GNU Radio metadata"),
    ],
)
def test_an_instruments_own_format_is_named(saved, head, what, options):
    with pytest.raises(InputError, match=what) as refusal:
        read(saved(head.ljust(4001, b"\1"), "a.bin"), **options)
    assert "truncate" not in str(refusal.value) and "--sample-format" not in str(refusal.value)


def test_only_a_file_of_bare_samples_is_to_be_truncated(saved):
    with pytest.raises(InputError, match="truncate -s -1"):
        read(saved(bytes(4001), "a.ri16"), sample_rate_hz=1e6)
    with pytest.raises(InputError, match=r"has a header or is cut short$"):
        read(saved(bytes(4001), "a.wfm"), sample_rate_hz=1e6, sample_format="ri16")
    with pytest.raises(InputError, match="oscilloscope's own"):
        read(saved(bytes(4001), "a.wfm"))


def test_every_name_of_a_format_is_a_suffix():
    assert {kind_by_suffix(f".{name}") for name in (*_ALIASES, "ru16_be", "ci8")} == {RAW_SAMPLES}


def written(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def as_hdf5(file):
    with h5py.File(file, "w") as root:
        root["line/volts"], root["line/fs"] = A, 250e3


WHOLE_FILES = {
    "a.csv": table("t,U\n", TIMES_S, A).encode(),
    "a.wav": written(lambda file: soundfile.write(file, A, 250_000, format="WAV")),
    "a.npy": written(lambda file: np.save(file, np.asfortranarray([TIMES_S, A]))),
    "a.npz": written(lambda file: np.savez_compressed(file, x=A, fs=250e3, o=[None])),
    "a.mat": written(lambda file: scipy.io.savemat(file, {"x": A, "fs": 250e3})),
    "a.h5": written(as_hdf5),
}


@pytest.mark.parametrize("name", WHOLE_FILES)
def test_gzip_is_undone(saved, name):
    check(saved(gzip.compress(WHOLE_FILES[name]), f"{name}.gz"), A)


def test_gzip_around_bare_samples_and_sigmf(saved, tmp_path):
    data = A.astype("<f4").tobytes()
    check(saved(gzip.compress(data), "a.rf32.gz"), A, sample_rate_hz=250e3)
    meta = saved('{"global": {"core:datatype": "rf32", "core:sample_rate": 25e4}}', "a.sigmf-meta")
    check(saved(gzip.compress(data), "a.sigmf-data.gz"), A)
    check(meta, A)
    with tarfile.open(tmp_path / "b.sigmf.gz", "w:gz") as archive:
        for path in (saved(data, "a.sigmf-data"), meta):
            archive.add(path, path.name)
    check(tmp_path / "b.sigmf.gz", A)


def test_gzip_is_undone_in_constant_memory_and_within_a_limit(saved, monkeypatch):
    path = saved(gzip.compress(bytes(30 << 20), 1), "a.ri16.gz")
    tracemalloc.start()
    with closing(RecordingRadio(path, Wanted(1e6))) as radio:
        assert sum(piece.values.size for piece in iter(radio.read, None)) == 15 << 20
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 5 << 20
    with pytest.raises(InputError, match="cut short"):
        read(saved(path.read_bytes()[:-99], "b.ri16.gz"), sample_rate_hz=1e6)
    monkeypatch.setattr(radio_module, "MAX_COPIED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="past the limit"):
        read(path, sample_rate_hz=1e6)


def test_a_container_past_the_limit_is_refused_before_it_is_copied(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("x", (columns.MAX_COPIED_VALUES + 1,), "f8", chunks=(999,))
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "a.h5")


def test_whole_doubles_that_matlab_packed_as_integers_are_not_scaled(saved):
    data = bytearray(written(lambda file: scipy.io.savemat(file, {"x": ROWS.astype("i2") % 7})))
    # The class of the first array, from int16 to double.
    assert data[144] == 10
    data[144] = 6
    check(saved(data, "a.mat"), ROWS % 7, sample_rate_hz=250e3)


def edgeplc(*arguments, **options):
    command = [sys.executable, "-m", "edgeplc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, **options)


def test_a_dash_is_standard_input(tmp_path):
    band = ("--profile", "cenelec-a")
    path = tmp_path / "probe.wav"
    edgeplc("probe", *band, "--sample-rate", 192_000, "--seconds", 0.2, "-o", path, check=True)
    wanted = edgeplc("extract", path, *band, "-o", "-", check=True).stdout
    bare = soundfile.read(path, dtype="int16")[0].tobytes()
    for data, options in (
        (path.read_bytes(), ()),
        (bare, ("--sample-format", "ri16", "--sample-rate", 192_000)),
    ):
        assert edgeplc("extract", "-", *band, *options, "-o", "-", input=data).stdout == wanted
    assert wanted.count(b"0") > 5000


def test_an_endless_stream_with_no_format_is_refused_at_once():
    with Path("/dev/zero").open("rb") as zeros:
        done = edgeplc("extract", "-", "--profile", "cenelec-a", "-o", "-", stdin=zeros)
    assert b"standard input: " in done.stderr and b"--sample-format" in done.stderr


@pytest.mark.parametrize(
    ("name", "channel", "column", "skipped", "rate_hz"),
    [
        ("mains/three-phase.csv", "MODAQ_Vb_V", 2, 1, 50e3),
        ("formats/rigol-ds1204b.csv", "CH2", 2, 2, 125e3),
        ("formats/rigol-ds1204b.csv", 4, 4, 2, 125e3),
    ],
)
def test_real_exports(shared_data, name, channel, column, skipped, rate_hz):
    contents, values = read(shared_data / name, channel=channel)
    wanted = np.loadtxt(shared_data / name, delimiter=",", skiprows=skipped, usecols=column)
    assert contents.sample_rate_hz == pytest.approx(rate_hz, rel=1e-4)
    np.testing.assert_allclose(values, wanted, rtol=1e-6)


@pytest.mark.parametrize("heading", ["Time,CH1,CH2", "Time (us),CH1 (mV),CH2"])
@pytest.mark.parametrize("space", ["", " "])
def test_units_in_the_cells(saved, heading, space):
    times = [f"{4 * row}{space}us" for row in ROWS]
    values = [f"{v}{space}V" if abs(v) > 0.1 else f"{v * 1e3:.1f}{space}mV" for v in A]
    path = saved(table(f"{heading}\n", times, values, B))
    check(path, A, channel="CH1")
    check(path, B, channel="CH2")


def test_a_setting_with_a_unit_is_not_a_channel(saved):
    check(saved(table("Time,CH1,Range\n", TIMES_S, A, ["5 V"] * A.size)), A)


@pytest.mark.parametrize("heading", ["", "Time,CH1\n"])
@pytest.mark.parametrize(("row", "time"), [(0, "#REF!"), (0, "O.0"), (0, "?"), (2, "x")])
def test_an_unreadable_time_in_the_first_rows(saved, heading, row, time):
    times = [*TIMES_S[:row], time, *TIMES_S[row + 1 :]]
    with pytest.raises(InputError, match=f"line {row + 1 + bool(heading)} is not a row"):
        read(saved(table(heading, times, A)))


@pytest.mark.parametrize("above", ["Points,3000", "Scale,0.5", "# Offset,-0.25", "x-axis,1", ",0"])
def test_a_setting_above_the_first_row_is_not_a_damaged_row(saved, above):
    check(saved(table(f"{above}\n", TIMES_S, A)), A)


@pytest.mark.parametrize("name", ["X", "T1"])
def test_a_flat_channel_with_a_short_name_is_not_the_time(saved, name):
    check(saved(table(f"{name},Y\n", 0 * A + 2.5, A)), A, channel=2, sample_rate_hz=250e3)


def test_24_bits_in_an_extensible_wav(tmp_path):
    soundfile.write(
        path := tmp_path / "a.wav", (A * 2**23).astype("i4"), 250_000, "PCM_32", format="WAVEX"
    )
    assert "48 dB" in str(read(path)[0].doubt)
    check(path, A, sample_format="s24_le")


def test_units_in_full_width_brackets(saved):
    check(saved(table("Time\uff08ms\uff09,CH1\uff08mV\uff09\n", TIMES_S * 1e3, A * 1e3)), A)


def test_millivolts_in_two_channels(saved):
    check(saved(table("#voltbase=50000(µV)\n", TIMES_S, A * 1e3, B * 1e3)), B, channel=2)


def test_a_time_zone_of_whole_hours(saved):
    check(saved(table("", [f"2026-03-01 06:00:00.{4 * n:06}+01" for n in ROWS], A)), A)


def test_rows_of_i_and_q_that_share_their_times(saved):
    times, values = np.repeat(TIMES_S, 2), np.column_stack([A, B]).ravel()
    assert "--channel iq" in str(read(saved(table("t,v\n", times, values)))[0].doubt)
    path = saved(table("t,part,v\n", times, "IQ" * A.size, values))
    with pytest.raises(InputError, match="I and Q in turn"):
        read(path)
    check(path, A + 1j * B, channel="iq", sample_rate_hz=250e3)
