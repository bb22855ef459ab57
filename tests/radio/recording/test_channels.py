"""The mains channel, and bad values, in every kind of recording."""

import json
import os
from contextlib import closing

import numpy as np
import pytest
import scipy.io
import soundfile

from edgeplc._errors import InputError
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import BLOCK_SAMPLES, Wanted

A, B, C = np.random.default_rng(1).normal(0, 0.1, (3, 3000)).round(4)
KINDS = ["wav", "csv", "npy", "mat", "sigmf-data"]


def save(folder, kind, *channels):
    path, matrix = folder / f"a.{kind}", np.column_stack(channels)
    if kind == "wav":
        soundfile.write(path, matrix, 250_000, "FLOAT")
    elif kind == "csv":
        np.savetxt(path, matrix, "%g", ",")
    elif kind == "npy":
        np.save(path, matrix)
    elif kind == "mat":
        scipy.io.savemat(path, {f"ch{n}": values for n, values in enumerate(channels, 1)})
    else:
        matrix.astype("<f4").tofile(path)
        overall = {"core:datatype": "rf32_le", "core:num_channels": len(channels)}
        path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": overall}))
    return path


def read(path, **options):
    with closing(RecordingRadio(path, Wanted(250e3, **options))) as radio:
        return list(iter(radio.read, None))


def assert_close(values, wanted):
    np.testing.assert_allclose(values, wanted, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_signal_is_what_the_mains_channel_leaves(tmp_path, kind):
    [piece] = read(save(tmp_path, kind, A, B), mains_channel=1)
    assert (piece.values.dtype, piece.mains.dtype) == ("f4", "f4")
    assert_close([piece.values, piece.mains], [B, A])
    [piece] = read(save(tmp_path, kind, A, B, C), mains_channel="2", channel="iq")
    assert_close([piece.values, piece.mains], [A + 1j * C, B])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"mains_channel": 4}, "no channel '4'.*mains"), ({"mains_channel": 1}, "3 channels")],
)
def test_a_channel_that_is_not_clear_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, "wav", A, B, C), **options)


@pytest.mark.parametrize("kind", KINDS)
def test_over_range_is_held_and_counted_and_no_value_is_nan(tmp_path, kind):
    signal, mains = A.copy(), B.copy()
    signal[:8] = [9.9e37, -np.inf, 3e38, 2e12, np.nan, 9.91e37, -1.5, 0.5]
    mains[9] = -9.9e37
    [piece] = read(save(tmp_path, kind, signal, mains), mains_channel=2)
    assert_close(piece.values, [1.5, -1.5, 1.5, 1.5, np.nan, np.nan, -1.5, 0.5, *A[8:]])
    assert_close(piece.mains[9], -abs(np.delete(B, 9)).max())
    # In volts, -1.5 is no limit.
    assert piece.clipped == (5 if kind in ("wav", "sigmf-data") else 4)


@pytest.mark.parametrize("kind", ["wav", "npy", "sigmf-data"])
def test_the_limit_is_that_of_the_whole_channel(tmp_path, kind):
    signal = np.resize(A, BLOCK_SAMPLES + 100)
    signal[[5, -5]] = np.inf, -0.875
    first, last = read(save(tmp_path, kind, signal))
    assert (first.values[5], first.clipped, last.clipped, last.mains) == (0.875, 1, None, None)


def test_a_pipe_holds_at_the_limit_so_far():
    outlet, inlet = os.pipe()
    with closing(RecordingRadio(f"/dev/fd/{outlet}", Wanted(1000, "cf32"))) as radio:
        os.write(inlet, np.array([0.25 - 0.5j], "c8"))
        radio.read()
        os.write(inlet, np.array([0.125 + 3e38j], "c8"))
        piece = radio.read()
    os.close(inlet)
    os.close(outlet)
    assert (piece.values.tolist(), piece.clipped) == ([0.125 + 0.5j], 1)


def test_raw_floats_with_many_bad_values_are_still_floats(tmp_path):
    signal = np.concatenate([A, np.full(2000, np.nan), np.full(2000, 9.9e37)])
    [piece] = read(save(tmp_path, "sigmf-data", signal))
    assert (np.isnan(piece.values).sum(), piece.clipped) == (2000, 2000)


def test_a_stated_tuning_is_for_complex_samples(tmp_path):
    with closing(RecordingRadio(save(tmp_path, "wav", A, B), Wanted(tuned_hz=1e5))) as radio:
        assert (radio.contents.tuned_hz, radio.contents.is_iq_assumed) == ({1e5}, False)
    with pytest.raises(InputError, match="real"):
        read(save(tmp_path, "wav", A), tuned_hz=1e5)
