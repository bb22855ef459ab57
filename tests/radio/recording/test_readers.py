import json
import os
import tracemalloc
import wave
from contextlib import closing, suppress

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from edgeplc._errors import InputError
from edgeplc.radio.protocol import Samples
from edgeplc.radio.receive_chain import NEW_CAPTURE
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import Wanted

A, B = np.random.default_rng(1).normal(0, 0.1, (2, 3000)).round(4)
TIMES_S = np.arange(A.size) * 4e-6 - 6e-3


def read(path, **options):
    """The rate, and the samples of each capture."""
    with closing(RecordingRadio(path, Wanted(**options))) as radio:
        captures = [[]]
        for piece in iter(radio.read, None):
            if isinstance(piece, Samples):
                assert piece.values.dtype == ("f4" if radio.contents.is_real else "c8")
                captures[-1].append(piece.values)
            else:
                assert piece == NEW_CAPTURE
                captures.append([])
        return radio.sample_rate_hz, [np.concatenate(capture) for capture in captures]


def check(path, *wanted, **options):
    rate_hz, captures = read(path, **options)
    assert rate_hz == pytest.approx(250e3, rel=1e-6)
    for capture, values in zip(captures, wanted, strict=True):
        np.testing.assert_allclose(capture, values, atol=5e-5)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def beside(settings, table):
    lines = table.splitlines()
    settings = settings + [",,"] * (len(lines) - len(settings))
    return "".join(f"{left},{right},\n" for left, right in zip(settings, lines, strict=True))


LECROY = "LECROYWR640Zi,1,Waveform\nSegments,{},SegmentSize,3000\nSegment,TrigTime,TimeSince\n"
EXPORTS = {
    "Rigol DS1000Z": "X,CH1,Start,Increment,\nSequence,Volt,-6.000000e-03,4.000000e-06\n"
    + rows("{},{:.4e},", range(A.size), A),
    "Rigol DS1000E": "X,CH1,\nSecond,Volt,\n" + rows("{:.5e},{:.4e},", TIMES_S, A),
    "Rigol MSO5000": "CH1V,t0 =-6.000000e-03, tInc = 4.000000e-06,\n" + rows("{:+.6E},,", A),
    "Rigol DHO": "Time(s),CH1V\n" + rows("{:+.6E},{:+.6E}", TIMES_S, A),
    "Siglent": "Record Length,Analog:3000\nSample Rate,1000000000.0\nVertical Scale,CH1: 0.05\n"
    "Source,CH1\nSecond,Value\n" + rows("{:.11f},{:.5f}", TIMES_S, A),
    "Tektronix TDS": beside(
        ["Record Length,3.0e+03,", "Sample Interval,4.000000e-06,", ",,", "Source,CH1,"],
        rows("  {:.12f},  {:.5f}", TIMES_S, A),
    ),
    "Tektronix MSO": "Model,MSO54\nLabel,\n\nSample Interval,4e-06\nRecord Length,3000\n,\n"
    "TIME,CH1\n" + rows("{:.4e},{:g}", TIMES_S, A),
    "Keysight": "x-axis,1\nsecond,Volt\n" + rows("{:+.6E},{:+.6E}", TIMES_S, A),
    "Keysight Infiniium": "Revision:,0\nPoints:,3000\nXInc:,4.0E-06\nYUnits:,Volt\nData:,\n"
    + rows("{:.8E}, {:.5E}", TIMES_S, A),
    "LeCroy": LECROY.format(1)
    + "#1,24-Feb-2016 16:34:36,0   \nTime,Ampl\n"
    + rows("{:.8g},{:g}", TIMES_S + 3.7e-9, A),
    "PicoScope": "Time,Channel A\n(ms),(mV)\n\n" + rows("{:.8f},{:.8f}", 1e3 * TIMES_S, 1e3 * A),
    "PicoScope in German": "Zeit;Kanal A\n(µs);(V)\n\n"
    + rows("{:.8f};{:.8f}", 1e6 * TIMES_S, A).replace(".", ","),
    "savetxt": rows("{:.18e} {:.18e}", TIMES_S, A),
    "pandas": ",time_ms,volts\n" + rows("{},{},{}", range(A.size), 1e3 * TIMES_S, A),
    "quoted": "t [us],U [mV]\n"
    + rows('"{:.1f}";"{:.1f}"', 1e6 * TIMES_S, 1e3 * A).replace(".", ",").replace(";", ","),
    "one column": "#Sample rate: 250 kHz\nVolt\n" + rows("{:.4f}", A).replace(".", ","),
    "footer": "Time\tCH1\n" + rows("{:.6f}\t{}", TIMES_S, A) + "\nEnd of data\n",
}
RIGOL = EXPORTS["Rigol DS1000Z"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("maker", EXPORTS)
def test_an_oscilloscopes_export(tmp_path, maker, encoding):
    (tmp_path / "a.csv").write_text(EXPORTS[maker], encoding, newline="\r\n")
    check(tmp_path / "a.csv", A)


def write(folder, text):
    (folder / "a.csv").write_text(text, "utf-8")
    return folder / "a.csv"


@pytest.mark.parametrize("names", ["CH2,CH4", "2,4"])
def test_a_channel_goes_by_its_own_number(tmp_path, names):
    path = write(tmp_path, f"x-axis,{names}\nsecond,Volt,Volt\n" + rows("{},{},{}", TIMES_S, A, B))
    check(path, A, channel=2)
    check(path, B, channel="ch4")
    check(path, A + 1j * B, channel="iq")
    check(path, A, B, channel="all")
    for channel, problem in ((None, "2 channels"), (1, "no channel '1'")):
        with pytest.raises(InputError, match=f"{problem}: --channel takes .*2, .*4, or iq"):
            read(path, channel=channel)


def test_segments_and_joined_files_are_captures(tmp_path):
    first, second = (rows("{:.8g},{}", TIMES_S, values) for values in (A, B))
    segments = "#1,1-May-2020 10:00:00,0\n#2,1-May-2020 10:00:01,1\nTime,Ampl\n"
    check(write(tmp_path, LECROY.format(2) + segments + first + second), A, B)
    check(write(tmp_path, first + rows("{:.8g},{}", TIMES_S + 0.0121, B)), A, B)
    for maker in ("Rigol MSO5000", "Rigol DS1000Z", "Siglent", "Tektronix MSO"):
        check(write(tmp_path, 2 * EXPORTS[maker]), A, A)


@pytest.mark.parametrize("heading", ["Time,A\n(ms),(mV)\n", "time_ms,U [mV]\n"])
@pytest.mark.parametrize("damage", ["n/a,1.5", "-7,1.2.3", "-8,1\n-7,x1", "-8,1\n-7.0.1,1"])
def test_a_damaged_first_row_is_named(tmp_path, heading, damage):
    top = f"{heading}{damage}\n"
    with pytest.raises(InputError, match=f"line {len(top.splitlines())} is not a row"):
        read(write(tmp_path, top + rows("{},{}", 1e3 * TIMES_S, 1e3 * A)))


@pytest.mark.parametrize(
    "heading",
    [
        "TIME (MS),CH1 (MV)",
        "Time (milliseconds),CH1 (millivolts)",
        "Time(ms),CH1mV",
        "TIME_MS,U [M V]",
        "Time Ms,U [mV]\nms,-",
        "Time,A\n(ms),(mA)",
        "Time,A\nMilliseconds,Millivolts",
    ],
)
def test_a_unit_however_it_is_spelled(tmp_path, heading):
    check(write(tmp_path, f"{heading}\n" + rows("{},{}", 1e3 * TIMES_S, 1e3 * A)), A)


@pytest.mark.parametrize(
    "setting", ["Sample Interval,4.0,us", "Time interval:,4.00uS", "Sampling Rate,250kSa/s"]
)
def test_a_setting_above_a_single_column(tmp_path, setting):
    check(write(tmp_path, f"{setting}\nVolt\n" + rows("{}", A)), A)


def test_a_missing_row_is_a_break(tmp_path):
    path = write(tmp_path, rows("{:.6f},{}", np.delete(TIMES_S, 1000), np.delete(A, 1000)))
    check(path, A[:1000], A[1001:])


@pytest.mark.parametrize("form", ["{:.5e}", "{:.4e}", "{:.6f}"])
def test_times_with_too_few_digits_still_give_the_rate(tmp_path, form):
    times_s = np.arange(250_000) / 1_234_567 - 0.1
    path = write(tmp_path, "TIME,CH1\n" + rows(form + ",{}", times_s, np.resize(A, times_s.size)))
    rate_hz, [samples] = read(path)
    assert rate_hz == pytest.approx(1_234_567, rel=1e-6) and samples.size == times_s.size


@pytest.mark.parametrize("marks", [("", "∞", "-∞"), ("9.91E+37", "9.9E+37", "-9.9E+37")])
def test_over_range_is_the_limit_and_an_empty_value_is_unknown(tmp_path, marks):
    cells = [*marks, *A[3:]]
    path = write(tmp_path, "Time,Channel A\n(s),(V)\n\n" + rows("{},{}", TIMES_S, cells))
    check(path, [np.nan, abs(A[3:]).max(), -abs(A[3:]).max(), *A[3:]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time,CH1\n", "no table of numbers"),
        ("just words\n" * 50, "no table of numbers"),
        (rows("{}", A), "no time column, and states no rate: .*--sample-rate"),
        (",".join(map(str, A)), "one sample on each line"),
        ("1," * 10**6, "one sample on each line"),
        ("Time,V\n" + rows("{},{}", TIMES_S, [*A[:98], "1.2.3", *A[99:]]), "line 100 is not a row"),
        ("Time,V\n" + rows("{},{}", (TIMES_S + 0.01) ** 2, A), "not evenly spaced"),
        (EXPORTS["Keysight"] + "\0" * 5000, "zero bytes"),
        (EXPORTS["PicoScope"].replace("(ms)", "(min)"), r"'\(min\)' is no known unit of time"),
        ("Time (min),V\n" + rows("{},{}", TIMES_S, A), "no known unit of time"),
        (EXPORTS["Keysight"] + rows("{};{}", TIMES_S[:9], A[:9]), "line 3,003 is not a row"),
        (RIGOL + RIGOL.replace("4.000000e-06", "2.000000e-06"), "3,004 states another sample rate"),
        ("Sample Rate: 250000 Hz. Sample values on dB scale.\n" + rows("{}", A), "in decibels"),
    ],
    ids=range(13),
)
def test_text_that_is_no_recording_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        read(write(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "subtype"),
    [("a.wav", "PCM_16"), ("a.wav", "PCM_24"), ("a.wav", "FLOAT"), ("a.flac", "PCM_24")],
)
def test_sound_files(tmp_path, name, subtype):
    def saved(*channels):
        soundfile.write(tmp_path / name, np.column_stack(channels), 250_000, subtype)
        return tmp_path / name

    check(saved(A), A)
    check(saved(A, B), A + 1j * B)
    check(saved(A, B), B, channel=2)
    check(saved(A, A), A)
    check(saved(0 * A, B), B)
    with pytest.raises(InputError, match="3 channels"):
        read(saved(A, B, A))


def write_wav(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 250_000, 0, "NONE", ""))
        file.writeframes(np.rint(A * 32768).astype("<i2").tobytes())
    return path


@pytest.mark.parametrize("stated_bytes", [2**31, 2**32 - 1])
def test_a_wav_from_a_recorder_that_never_knew_its_length(tmp_path, stated_bytes):
    data = bytearray(write_wav(tmp_path / "a.wav").read_bytes())
    data[40:44] = stated_bytes.to_bytes(4, "little")
    (tmp_path / "a.bin").write_bytes(data)
    check(tmp_path / "a.bin", A)


def test_samples_after_the_stated_end_are_not_left_out_but_a_tag_is(tmp_path):
    data = write_wav(path := tmp_path / "a.wav").read_bytes()
    path.write_bytes(data + b"ID3" + bytes(5000))
    check(path, A)
    path.write_bytes(data + data[44:])
    with pytest.raises(InputError, match="leaves out its last 6,000 bytes"):
        read(path)


@pytest.mark.parametrize("suffix", ["rf64", "w64", "aiff", "au", "caf"])
def test_other_sound_files_whole_and_cut_short(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"a.{suffix}", A, 250_000, "PCM_24")
    check(path, A)
    os.truncate(path, 6000)
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_real_sigmf_with_several_channels(tmp_path):
    np.rint(np.column_stack((A, B)) * 32768).astype(">i2").tofile(tmp_path / "a.sigmf-data")
    overall = {"core:datatype": "ri16_be", "core:sample_rate": 250e3, "core:num_channels": 2}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": overall}))
    check(tmp_path / "a.sigmf-meta", B, channel=2)


@pytest.mark.parametrize(
    ("array", "options", "wanted"),
    [
        (A, {}, A),
        (A.astype(">f4")[None], {}, A),
        (np.rint(A * 32768).astype("i2"), {}, A),
        (A + 1j * B, {}, A + 1j * B),
        (np.array([A, B]), {"channel": 2}, B),
        (np.array([A, B]).T, {"channel": 2}, B),
        (np.column_stack((TIMES_S, A)), {"sample_rate_hz": None}, A),
    ],
)
def test_npy(tmp_path, array, options, wanted):
    np.save(tmp_path / "a.npy", array)
    check(tmp_path / "a.npy", wanted, **{"sample_rate_hz": 250e3} | options)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap(str(tmp_path / "sprung"))]))
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path / "a.npy", sample_rate_hz=1e6)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("variables", "options", "wanted"),
    [
        ({"x": A + 1j * B, "Fs": 250e3, "note": "kitchen"}, {}, A + 1j * B),
        ({"v": np.rint(A * 32768).astype("i2"), "t": TIMES_S}, {}, A),
        ({"Channel_1": {"Data": A, "XInc": 4e-6, "XOrg": 0.0}}, {}, A),
        ({"A": A, "B": B, "Tinterval": 4e-6}, {"format": "4", "channel": "B"}, B),
    ],
)
def test_mat(tmp_path, variables, options, wanted):
    scipy.io.savemat(tmp_path / "a.mat", variables, format=options.get("format", "5"))
    check(tmp_path / "a.mat", wanted, channel=options.get("channel"))


def test_mat_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["capture/noise"], file["fs"] = np.array([A, B]), [[250e3]]
        file["title"] = np.full((100, 1), 65, "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    check(tmp_path / "a.mat", B, channel=2)


def save_whole(path):
    if path.suffix == ".mat":
        scipy.io.savemat(path, {"x": A, "fs": 250e3})
    elif path.suffix == ".npy":
        np.save(path, A)
    else:
        soundfile.write(path, np.tile(A, 10), 250_000)
    return path.read_bytes()


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".mat"])
@pytest.mark.parametrize("kept", [0, 20, 10_000])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix, kept):
    path = tmp_path / f"a{suffix}"
    path.write_bytes(save_whole(path)[:kept])
    with pytest.raises(InputError, match=r"empty|damaged|cut short"):
        read(path, sample_rate_hz=1e6)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".npy", ".csv"])
def test_any_damage_to_a_header_is_read_or_refused(tmp_path, suffix):
    path, random = tmp_path / f"a{suffix}", np.random.default_rng(1)
    whole = EXPORTS["Rigol DS1000Z"][:900].encode() if suffix == ".csv" else save_whole(path)
    for _ in range(100):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(0, 90, 2)] = random.integers(0, 256, 2)
        path.write_bytes(data)
        with suppress(InputError):
            assert read(path, sample_rate_hz=1e6)[1][0].size


@pytest.mark.parametrize("suffix", [".wav", ".csv", ".npy", ".mat", ".sigmf", ".sigmf-meta"])
def test_what_may_never_end_is_refused(tmp_path, suffix):
    (tmp_path / f"zeros{suffix}").symlink_to("/dev/zero")
    os.mkfifo(tmp_path / f"pipe{suffix}")
    for name in ("zeros", "pipe"):
        with pytest.raises(InputError, match="never end"):
            read(tmp_path / f"{name}{suffix}")


@pytest.mark.parametrize("suffix", [".wav", ".npy"])
def test_memory_does_not_grow_with_the_file(tmp_path, suffix):
    path, samples = tmp_path / f"a{suffix}", np.zeros(10**7, np.int16)
    np.save(path, samples) if suffix == ".npy" else soundfile.write(path, samples, 192_000)
    tracemalloc.start()
    with closing(RecordingRadio(path, Wanted(192e3))) as radio:
        assert sum(piece.values.size for piece in iter(radio.read, None)) == samples.size
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 5 << 20
