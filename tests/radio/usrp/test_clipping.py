"""The count of clipped samples, against a converter that really clips the real voltage."""

import numpy as np
import pytest

from edgeplc.link.transmitter import Transmitter
from edgeplc.radio.profiles import load_profile, profile_names
from edgeplc.radio.usrp.conversion import ClipCounter
from edgeplc.radio.usrp.messages import Tuning
from edgeplc.radio.usrp.settings import MAX_AMPLITUDE
from support.n210.analogue import Converters

SAMPLES = 30_000


def shares(name, gain, interference=lambda time_s: 0, blocks=1):
    """The share of the converter's samples that clip, and the share that is counted."""
    band, line = load_profile(name), Converters(gain, interference, oversampling=16)
    probe = Transmitter(band.sample_rate_hz, band.symbol_rate_hz).generate(SAMPLES)
    received = line.carry(probe, 0, band.sample_rate_hz, band.centre_hz, band.centre_hz)
    counter = ClipCounter(Tuning(band.sample_rate_hz, band.centre_hz))
    # The probe's sudden start rings.
    parts = np.array_split(received[100:].astype(np.complex64), blocks)
    return line.clipped / line.converted, sum(map(counter.count, parts)) / (SAMPLES - 100)


def tone(amplitude, frequency_hz):
    return lambda time_s: amplitude * np.sin(2 * np.pi * frequency_hz * time_s)


@pytest.mark.parametrize("name", profile_names())
def test_the_greatest_probe_is_clean_and_overload_is_counted(name):
    assert shares(name, MAX_AMPLITUDE) == (0, 0)
    # A sample is counted if the carrier's peaks clip, though the carrier is below them in between.
    for gain in (0.75, 1, 100):
        clipping, counted = shares(name, gain)
        assert 0 < 0.9 * clipping < counted
    assert clipping > 0.98 and counted > 0.9


@pytest.mark.parametrize("frequency_hz", [50, 3e3, 15e3, 40e3, 80e3, 140e3])
def test_a_tone_counts_only_if_it_clips_wherever_its_mirror_image_falls(frequency_hz):
    assert shares("cenelec-a", 0, tone(0.95, frequency_hz)) == (0, 0)
    for amplitude in (1.05, 60):
        clipping, counted = shares("cenelec-a", 0, tone(amplitude, frequency_hz))
        assert counted > 0.5 * clipping > 0


def test_a_burst_counts_for_about_as_long_as_it_lasts_however_the_stream_is_cut():
    def bursts(time_s):
        return tone(5, 70e3)(time_s) * (time_s % 0.01 < 0.0005)

    _, counted = shares("cenelec-a", 0.1, bursts)
    assert counted == pytest.approx(0.05, rel=0.15)
    assert shares("cenelec-a", 0.1, bursts, blocks=997)[1] == counted
