"""The simulated recorder against its formulas, and its truth against its samples."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from edgeplc._errors import InputError
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import (
    LostSamples,
    MainsBursts,
    Recorder,
    RepeatingImpulse,
    Scenario,
    Tone,
    VoltageDip,
)
from edgeplc.radio.simulator.timing import Mains

PROFILE = load_profile("cenelec-a")
RATE = 192_000
SILENT = Scenario(ebn0_db=math.inf, level_dbfs=-20, mains_drift_hz=0.1)


def recorder(scenario, seed=1, transmitting=False, rate_hz=RATE, **settings):
    scenario = replace(scenario, recorder=Recorder(rate_hz, **settings))
    return SimulatedRecorder(PROFILE, scenario, seed, transmitting=transmitting)


def rms(values):
    return math.sqrt(np.mean(abs(values) ** 2, dtype=float))


@pytest.mark.parametrize("regular", [True, False])
def test_the_recording_is_the_same_however_it_is_read(regular):
    scenario = replace(SCENARIOS["lamps"], dip_interval_s=1)
    settings = {"mains_dbfs": -6, "lost_samples": LostSamples(8192, 1, 100_000, regular)}
    whole = recorder(scenario, 1, True, **settings).generate(150_000).values
    again = recorder(scenario, 1, True, **settings)
    pieces = [again.generate(count).values for count in (0, 1, 8191, 7, 30_000)]
    assert (np.concatenate(pieces) == whole[:38_199]).all()
    again.skip(90_000)
    assert (again.generate(20_000).values == whole[128_199:148_199]).all()
    assert (recorder(scenario, 2, True, **settings).generate(100).values != whole[:100]).all()


@pytest.mark.parametrize(
    ("rate_hz", "centre_hz"), [(RATE, 63_000), (102_400, 26_000), (10**6, 63_000)]
)
def test_the_signal_is_the_line_s_own_on_its_carrier(rate_hz, centre_hz):
    real = recorder(SILENT, 1, True, rate_hz, centre_hz=centre_hz).generate(rate_hz // 2).values
    baseband = SimulatedLine(PROFILE, SILENT).generate(125_000)
    resampled = resample_poly(baseband, rate_hz, 250_000, window=("kaiser", 10))
    carrier = np.exp(2j * np.pi * centre_hz / rate_hz * np.arange(real.size))
    assert real.dtype == np.float32
    assert rms((real - math.sqrt(2) * (resampled * carrier).real)[2000:-2000]) < 1e-4
    assert rms(real) == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(("line_hz", "gain"), [(-20_003, 0), (5003, 1), (94_003, 1), (97_003, 0)])
def test_a_tone_has_no_alias_and_no_click_between_frames(line_hz, gain):
    tone = Tone((line_hz - 63_000) / 25_000, 0)
    values = recorder(replace(SILENT, noise=(tone,))).generate(RATE // 2).values
    expected = gain * 0.1 * math.sqrt(2) * np.cos(2 * np.pi * line_hz / RATE * np.arange(RATE // 2))
    assert abs(values - expected)[2000:].max() < 2e-6


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_stated_phase_is_that_of_the_sine_through_losses_and_dips(mains_hz):
    scenario = replace(SILENT, mains_hz=mains_hz, dip_interval_s=1.5)
    losses = LostSamples(20_000, 1, 400_000, regular=False)
    made = recorder(scenario, mains_dbfs=-6, mains_distortion=0, lost_samples=losses)
    samples = np.arange(3 * RATE)
    on_line = made.line_samples(samples)
    peak = np.full(samples.size, math.sqrt(2) * 10**-0.3)
    for dip in made.mains.dips(0, on_line[-1] / RATE):
        peak[(round(dip.start_s * RATE) <= on_line) & (on_line < round(dip.end_s * RATE))] *= (
            1 - dip.depth
        )
    assert np.unique(peak).size > 2
    expected = peak * np.sin(2 * np.pi * made.mains_phase(samples))
    assert abs(made.generate(samples.size).values - expected).max() < 1e-4
    assert made.mains_phase(123_456) == made.mains_phase(samples)[123_456]


def test_the_mains_has_its_level_and_its_harmonics():
    values = recorder(replace(SILENT, mains_drift_hz=0), mains_dbfs=-10).generate(RATE).values
    levels = abs(np.fft.rfft(values)) * math.sqrt(2) / RATE
    assert levels[50] == pytest.approx(10**-0.5, rel=1e-4)
    assert np.linalg.norm(levels[100::50]) / levels[50] == pytest.approx(0.03, rel=1e-3)
    assert values[3839] < 0 < values[3841]


def test_bursts_keep_their_place_on_the_recorded_sine_as_it_drifts_and_jumps():
    scenario = Scenario(
        ebn0_db=100,
        mains_drift_hz=0.5,
        noise=(MainsBursts(80, 1e-3, phase_deg=70, per_cycle=1),),
        voltage_dips=(VoltageDip(20.252, 0.51, 0.5, 30),),
    )
    made = recorder(scenario, mains_dbfs=-6, reference_channel=True)
    made.skip(20 * RATE + 2000)
    block = made.generate(RATE)
    rising = np.flatnonzero((block.mains[:-1] < 0) & (block.mains[1:] >= 0))[:-1]
    loud = np.flatnonzero(abs(block.values) > abs(block.values).max() / 8)
    delays_deg = (loud[np.searchsorted(loud, rising)] - rising) / RATE * 50.45 * 360
    assert delays_deg.size >= 49
    assert delays_deg == pytest.approx(70, abs=1.5)
    assert np.diff(rising).min() / np.median(np.diff(rising)) == pytest.approx(11 / 12, abs=0.002)


def test_it_is_the_real_waveform_of_an_impulse_that_repeats_or_is_inverted():
    spectrum = ((-1, 40), (0, 90), (1, 40))
    impulses = (RepeatingImpulse(spectrum, 90), RepeatingImpulse(spectrum, 270, inverted=True))
    made = recorder(Scenario(ebn0_db=90, mains_hz=60, noise=impulses), centre_hz=63_100)
    halves = made.generate(RATE // 2).values.reshape(-1, 2, RATE // 120)
    assert abs(halves - [halves[0, 0], -halves[0, 0]]).max() < 0.01 * abs(halves).max()


def test_random_dips_fill_their_stated_ranges():
    dips = Mains(Scenario(dip_interval_s=2), 1).dips(0, 2000)
    assert [int(dip.start_s / 2) for dip in dips] == [int(dip.end_s / 2) for dip in dips]
    drawn = np.array([(d.depth, d.phase_jump_deg, d.duration_s, d.start_s * 50 % 1) for d in dips])
    assert len(dips) == 1000
    assert drawn.min(axis=0) == pytest.approx([0.1, -30, 0.01, 0], rel=0.05, abs=0.003)
    assert drawn.max(axis=0) == pytest.approx([0.9, 30, 1, 1], rel=0.05)


@pytest.mark.parametrize("regular", [True, False])
def test_the_breaks_say_which_samples_are_missing(regular):
    lossy = recorder(SCENARIOS["mains"], lost_samples=LostSamples(2000, 1, 30_000, regular))
    kept, breaks = lossy.generate(200_000).values, lossy.breaks(200_000)
    places, lost = np.array(breaks).T
    whole = recorder(SCENARIOS["mains"]).generate(kept.size + lost.sum()).values
    for place, count in breaks:
        whole = np.delete(whole, slice(place, place + count))
    assert (kept == whole).all()
    assert lost.min() == 1 and 15_000 < lost.max() <= 30_000
    assert np.diff(places).mean() == pytest.approx(2000, rel=0.25)
    assert np.diff(places).std() == pytest.approx(0 if regular else 2000, rel=0.25)


def test_the_converter_rounds_to_its_codes_and_clips_at_full_scale():
    exact = recorder(SILENT, mains_dbfs=-20).generate(RATE // 10).values * 10
    codes = recorder(SILENT, mains_dbfs=0, bits=8).generate(RATE // 10).values * 128
    assert np.unique(codes).tolist() == list(range(-128, 128))
    assert abs(codes - np.clip(exact * 128, -128, 127)).max() < 0.501
    assert abs(recorder(SILENT, mains_dbfs=0).generate(RATE // 10).values).max() == 1


def test_a_recorder_that_cannot_be_made_is_refused():
    with pytest.raises(InputError, match="96000 samples a second are too few"):
        recorder(SILENT, rate_hz=96_000)
    with pytest.raises(InputError, match="multiples of 100 Hz"):
        recorder(SILENT, rate_hz=195_312.5)
    with pytest.raises(InputError, match="needs mains_dbfs"):
        recorder(SILENT, reference_channel=True)
