"""Clipping and a coarse converter are told from the line, and said in words."""

import numpy as np
import pytest

from edgeplc.noise.cautions import RecorderLog, too_short
from edgeplc.noise.converter import ConverterWatch, resolution_of
from support.mains import RATE_HZ, steady_cycles, waveform

BAND_HZ = (7e3, 17e3)
NOISE = np.random.default_rng(1).normal(size=20_000)


def watched(samples, has_full_scale=True, cuts=()):
    watch = ConverterWatch(RATE_HZ, BAND_HZ, has_full_scale)
    samples = samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32)
    for part in np.split(samples, cuts):
        watch.add(part, None)
    watch.judge()
    return watch


def rounded(samples, step):
    return np.round(samples / step) * step


@pytest.mark.parametrize("cuts", [(), range(7, 20_000, 333)])
def test_a_rail_short_of_full_scale_is_clipping(cuts):
    volts = np.clip(rounded(2 * NOISE, 0.04), -5.12, 5.08)
    at_rails = np.count_nonzero((volts == volts.min()) | (volts == volts.max()))
    assert watched(volts, False, cuts).clipped_samples == at_rails > 200


@pytest.mark.parametrize(
    "samples",
    [
        NOISE * 100,
        rounded(NOISE, 0.5),
        rounded(np.sin(np.arange(20_000) / 77) * 7.49, 1),
        np.tile([0, 1, 0, -1], 5000),
        0.5 * np.sin(2 * np.pi * steady_cycles(3)),
        *(
            rounded(waveform(steady_cycles(0.2), 0.1 / 128, at), 1 / 128)
            for at in (1, 1.004, 1.008)
        ),
        np.zeros(20_000),
    ],
)
def test_nothing_else_is(samples):
    assert watched(samples, has_full_scale=False).clipped_samples == 0


def test_codes_that_start_at_zero_clip_there():
    codes = np.round(400 + 500 * NOISE).clip(0, 4095)
    assert watched(codes, has_full_scale=False).clipped_samples == np.sum(codes == 0)


def test_full_scale_counts_once_for_i_and_q():
    samples = (NOISE + 1j * NOISE[::-1]) / 10
    samples[[5, 6, 7]] = 0.993, -1j, 1 + 1j
    assert watched(samples).clipped_samples == 3


@pytest.mark.parametrize("digits", [3, 9])
def test_the_step_shows_through_rounded_text(digits):
    volts = np.array([float(f"{v:.{digits}g}") for v in rounded(NOISE, 0.3125) + 0.0123])
    assert resolution_of(volts) == pytest.approx(0.3125, rel=0.01)
    assert resolution_of(NOISE) == 0


@pytest.mark.parametrize(("codes", "is_coarse"), [(17, True), (31, True), (33, False)])
def test_few_codes_are_too_coarse(codes, is_coarse):
    found = watched(np.round(NOISE / abs(NOISE).max() * 50).clip(0, codes - 1) / 128).coarseness
    assert (found.codes, found.hides_the_line) == (codes, is_coarse)


@pytest.mark.parametrize(("rms_codes", "is_coarse"), [(0.3, True), (0.75, True), (1, False)])
def test_noise_under_a_code_is_the_converters_even_on_a_large_sine(rms_codes, is_coarse):
    found = watched(rounded(waveform(steady_cycles(1), rms_codes / 128), 1 / 128)).coarseness
    assert found.margin_db == pytest.approx(10 * np.log10(1 + 12 * rms_codes**2), abs=0.7)
    assert found.codes > 140 and found.hides_the_line == is_coarse


def test_a_caution_ends_some_time_after_its_cause():
    log, kinds = RecorderLog(memory_s=2.5), []
    log.begin_capture(ConverterWatch(20_000, (4e3, 6e3), True))
    for gain in (0.1, 1, 0.1, 0.1, 0.1, 1):
        log.add((gain * NOISE).astype(np.float32), None)
        kinds.append([caution.kind for caution in log.cautions()])
    assert kinds == [[], ["clipping"], ["clipping"], ["clipping"], [], ["clipping"]]


def test_a_short_recording_is_told_what_it_needs():
    assert "only 0.16 s. A model needs at least 0.235 s" in too_short(0.16, 0.2341)[0].message
    assert "only 0.233 s. A model needs at least 0.234 s" in too_short(0.2339, 0.23395)[0].message
    assert "rarer impulses" in too_short(0.49, 0.1)[0].message
    assert not too_short(0.5, 0.1)
