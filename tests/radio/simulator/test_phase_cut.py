"""The scenario `phase-cut` beside the real recording that it imitates, by one scipy estimator."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, signal

from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import LostSamples, Recorder

HALF_BAND_HZ, BLOCKS, BLOCK_S = 14_700, 13, 0.08


def decibels(power):
    return 10 * np.log10(power)


def mains_phase(blocks, rate_hz):
    """From a least-squares sine of 60 Hz in each block."""
    cycles = 60 * np.arange(blocks.shape[1]) / rate_hz
    basis = np.c_[np.sin(2 * np.pi * cycles), np.cos(2 * np.pi * cycles), np.ones(cycles.size)]
    sine, cosine, _ = np.linalg.lstsq(basis, blocks.T, rcond=None)[0]
    return (cycles + np.arctan2(cosine, sine)[:, None] / (2 * np.pi)) % 1


def measure(blocks, rate_hz, centre_hz):
    """Each row is an unbroken block. The envelope is the band's power over 0.1 ms."""
    half = round(1e-3 * rate_hz)
    taps = signal.firwin(2 * half + 1, HALF_BAND_HZ, window=("kaiser", 11), fs=rate_hz)
    taps = np.sqrt(2) * taps * np.exp(2j * np.pi * centre_hz / rate_hz * np.arange(taps.size))
    power = abs(signal.fftconvolve(blocks, taps[None], "valid", axes=1)) ** 2
    envelope = decibels(ndimage.uniform_filter1d(power, round(1e-4 * rate_hz)))
    phase_deg = 360 * mains_phase(blocks, rate_hz)[:, half:-half]
    background_db = np.median(envelope)
    impulses = []
    for row, row_deg in zip(envelope - background_db, phase_deg, strict=True):
        for peak in signal.find_peaks(row[half:-half], height=30, distance=half)[0] + half:
            length_ms = np.count_nonzero(row[peak - half : peak + half] > 20) / rate_hz * 1e3
            impulses.append((row[peak], length_ms, row_deg[peak]))
    heights_db, lengths_ms, places_deg = np.array(impulses).T
    sectors = (phase_deg // 5).astype(int).ravel()
    by_phase = decibels(np.bincount(sectors, power.ravel()) / np.bincount(sectors))
    hz, density = signal.welch(blocks, rate_hz, "blackmanharris", round(2.5e-3 * rate_hz))
    edges_hz = [centre_hz - HALF_BAND_HZ, centre_hz + HALF_BAND_HZ]
    low_db, high_db = np.interp(edges_hz, hz, decibels(density.mean(axis=0)))
    first_deg, second_deg = places_deg[places_deg < 180].mean(), places_deg[places_deg > 180].mean()
    return SimpleNamespace(
        level_dbfs=decibels(power.mean()),
        impulses_per_s=heights_db.size / (envelope[:, half:-half].size / rate_hz),
        height_db=heights_db.mean(),
        height_spread_db=heights_db.std(),
        length_ms=lengths_ms.mean(),
        swing_db=np.ptp(by_phase),
        fall_db=low_db - high_db,
        first_impulse_deg=first_deg,
        second_impulse_early_deg=first_deg + 180 - second_deg,
        halves_differ_db=abs(by_phase[:36] - by_phase[36:])[13:].max(),
    )


def simulated(rate_hz, centre_hz):
    losses = LostSamples(round(BLOCK_S * rate_hz), 100, 2000)
    settings = Recorder(rate_hz, centre_hz, mains_dbfs=-4, bits=16, lost_samples=losses)
    scenario = replace(SCENARIOS["phase-cut"], recorder=settings)
    recorder = SimulatedRecorder(load_profile("cenelec-a"), scenario, transmitting=False)
    blocks = recorder.generate(BLOCKS * losses.block_samples).values.reshape(BLOCKS, -1)
    return measure(blocks.astype(float), rate_hz, centre_hz)


def real(shared_data):
    codes = np.fromfile(shared_data / "mains" / "supraharmonics.ru16", "<u2", BLOCKS * 8192)
    return measure(codes.reshape(BLOCKS, -1) / 32768 - 1, 102_400, 26_000)


#: Each figure of the real recording, and how near to it the scenario must be.
FIGURES = {
    "level_dbfs": (-63.5, 1),
    "impulses_per_s": (120, 3),
    "height_db": (42, 1.5),
    "height_spread_db": (0.16, 0.1),
    "length_ms": (0.66, 0.1),
    "swing_db": (45.5, 2),
    "fall_db": (38, 3),
    "first_impulse_deg": (47.4, 1.5),
    "second_impulse_early_deg": (1.3, 0.2),
}


def assert_has_the_figures(measured):
    for name, (value, tolerance) in FIGURES.items():
        assert getattr(measured, name) == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize(("rate_hz", "centre_hz"), [(102_400, 26_000), (192_000, 63_000)])
def test_the_scenario_has_the_figures_in_the_real_band_and_in_the_probe_s(rate_hz, centre_hz):
    measured = simulated(rate_hz, centre_hz)
    assert_has_the_figures(measured)
    assert measured.halves_differ_db == pytest.approx(6, abs=1)


def test_the_real_recording_has_the_figures(shared_data):
    measured = real(shared_data)
    assert_has_the_figures(measured)
    assert measured.halves_differ_db < 2
