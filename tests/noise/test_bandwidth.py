"""Resampling and steep filters are told from lines, couplers and signals."""

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from edgeplc.noise.bandwidth import find_narrowing
from edgeplc.noise.cautions import RecorderLog
from edgeplc.noise.converter import ConverterWatch
from support.real_line import hum, sent_probe, white_noise

CENELEC_A_HZ = (50.5e3, 75.5e3)
COUNT = 96_000


def filtered(order, hz, kind="low"):
    return sosfilt(butter(order, hz, kind, fs=192e3, output="sos"), white_noise(0.5, dbfs=-30))


def digitised(samples):
    return (np.rint((samples + white_noise(0.5, dbfs=-90, seed=2)) * 32768) / 32768).astype("f4")


def interpolated(first_hz, dbfs=-60):
    """In 16 bits, as ALSA's linear converter does it, and with a mains sine."""
    slow = white_noise(0.6, first_hz, dbfs)
    slow = np.rint((slow + hum(slow.size, first_hz, -10)) * 32768)
    return np.rint(np.interp(np.arange(COUNT) * first_hz / 192e3, range(slow.size), slow)) / 32768


def in_each_glance(samples, band_hz=CENELEC_A_HZ, rate_hz=192e3):
    glances = samples[: samples.size // 8192 * 8192].reshape(-1, 8192)
    return [find_narrowing(glance, rate_hz, band_hz) for glance in glances]


@pytest.mark.parametrize(("order", "hz"), [(8, 22e3), (20, 20e3), (20, 45e3), (20, 65e3)])
def test_a_steep_filter_is_found_in_16_bit_noise(order, hz):
    for found in in_each_glance(digitised(filtered(order, hz))):
        assert found.edge_hz == pytest.approx(hz, rel=0.3) and not found.has_images


def test_a_good_resampler_is_found():
    for found in in_each_glance(resample_poly(white_noise(0.5, 48e3), 4, 1)):
        assert found.edge_hz == pytest.approx(24e3, rel=0.15)


@pytest.mark.parametrize("dbfs", [-30, -78])
@pytest.mark.parametrize("first_hz", [44_100, 48_000, 88_200, 96_000])
def test_linear_interpolation_is_found_by_its_images(first_hz, dbfs):
    assert set(in_each_glance(interpolated(first_hz, dbfs))) == {(first_hz / 2, True)}


def test_a_band_below_the_edge_is_not_harmed():
    for samples in (interpolated(48_000), digitised(filtered(20, 22e3))):
        assert not any(in_each_glance(samples, (7e3, 17e3)))


def test_lines_and_couplers_are_not_taken_for_filters():
    lines = [
        filtered(2, 3e3),
        filtered(4, 30e3, "high"),
        filtered(10, [25e3, 40e3], "band"),
        hum(COUNT, 192e3, -5),
        sent_probe(12_500)[0],
        0.5 * (np.arange(COUNT) % 960 == 500),
        0.5 * np.sign(np.sin(2 * np.pi * 48_000 / 192e3 * np.arange(COUNT) + 1)),
    ]
    assert [any(in_each_glance(digitised(line))) for line in lines] == [False] * len(lines)


def test_the_steep_spectrum_of_real_mains_is_no_filter(shared_data):
    codes = np.fromfile(shared_data / "mains/supraharmonics.ru16", "<u2")
    assert not any(in_each_glance(codes / 32768 - 1, (11e3, 51e3), 102_400))
    slow = resample_poly(codes / 32768 - 1, 15, 32)
    linear = np.interp(np.arange(4 * slow.size) / 4, range(slow.size), slow)
    assert np.median([found.edge_hz for found in in_each_glance(linear)]) == 24e3


def test_the_caution_outlasts_one_odd_glance_and_ends_with_its_cause():
    log, is_said = RecorderLog(memory_s=0), []
    log.begin_capture(ConverterWatch(192e3, CENELEC_A_HZ, True))
    slow, fast = np.tile(interpolated(48_000), 10), white_noise(5)
    for samples in (slow, slow, fast, slow, fast, fast):
        log.add(samples, None)
        is_said.append("resampled" in [caution.kind for caution in log.cautions()])
    assert is_said == [True, True, True, True, False, False]
