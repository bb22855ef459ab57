"""The clock's phase and frequency, against waveforms whose phase is known."""

import numpy as np
import pytest
from scipy import signal

from edgeplc.noise.clock import MainsClock
from support.mains import RATE_HZ, follow, phase_errors, steady_cycles, waveform


@pytest.mark.parametrize("mains_hz", [48.2, 49.97, 51.9, 57.8, 60.03, 62.2])
def test_phase_counts_from_the_rising_zero_crossing(mains_hz):
    truth = steady_cycles(1.7, mains_hz)
    found = follow(waveform(truth))
    assert found.cycles == pytest.approx(truth, abs=2e-4)
    assert found.frequencies_hz == pytest.approx([mains_hz] * 4, abs=2e-3)
    assert not found.breaks


def test_it_follows_a_frequency_that_moves_by_half_a_hertz_in_five_seconds():
    time_s = np.arange(5 * RATE_HZ) / RATE_HZ
    truth = 0.3 + 49.8 * time_s + 0.05 * time_s**2
    assert follow(waveform(truth)).cycles == pytest.approx(truth, abs=6e-3)


@pytest.mark.parametrize("mains_hz", [47.5, 53, 55, 63, 100, 400])
def test_a_tone_at_another_frequency_is_not_the_mains(mains_hz):
    assert np.isnan(follow(waveform(steady_cycles(1, mains_hz))).cycles).all()


@pytest.mark.parametrize("seconds", [0.02, 0.04, 0.1, 3])
@pytest.mark.parametrize("pole", [0, 0.999])
def test_noise_is_not_the_mains(seconds, pole):
    random, captures = np.random.default_rng(2), max(round(2 / seconds), 1)
    noise = signal.lfilter(
        [1], [1, -pole], random.normal(size=(captures, round(seconds * RATE_HZ)))
    )
    assert all(np.isnan(follow(row.astype(np.float32)).cycles).all() for row in noise)


@pytest.mark.parametrize(("noise", "is_found"), [(1.2, True), (2.2, False)])
def test_the_sine_must_hold_half_of_the_power_at_low_frequencies(noise, is_found):
    # A tapered cell of 16 samples passes a thirteenth of the noise, and the sine's power is 0.18.
    truth = steady_cycles(2)
    errors = phase_errors(follow(waveform(truth, noise)).cycles, truth)
    assert np.mean(errors < 0.02) > 0.9 if is_found else np.isnan(errors).all()


@pytest.mark.parametrize("mains_hz", [49.9, 50.1, 59.9, 60.1])
@pytest.mark.parametrize("cycles", [1, 1.3, 2])
def test_a_capture_of_one_or_two_cycles_gets_its_phase(mains_hz, cycles):
    for first in np.arange(0, 1, 0.07):
        truth = steady_cycles(cycles / round(mains_hz), mains_hz, first)
        found = follow(waveform(truth))
        assert phase_errors(found.cycles, truth).max() < 0.008
        assert found.frequencies_hz == [pytest.approx(mains_hz, abs=0.15)]


def test_a_distorted_capture_of_two_cycles_gets_its_phase():
    truth = steady_cycles(0.04, 50.02)
    current = waveform(truth) + 0.3 * np.sin(6 * np.pi * truth).astype(np.float32)
    assert phase_errors(follow(current).cycles, truth).max() < 0.005


def test_less_than_a_cycle_has_no_phase():
    assert np.isnan(follow(waveform(steady_cycles(0.018))).cycles).all()


@pytest.mark.parametrize("shape", [np.sign, lambda wave: wave.clip(-0.3, 0.3), lambda wave: wave])
def test_a_reference_channel_gives_the_phase_of_real_and_complex_samples(shape):
    truth = steady_cycles(1.2, 60.02)
    reference = shape(np.sin(2 * np.pi * truth)).astype(np.float32)
    for values in (waveform(truth + 0.25), np.ones(truth.size, np.complex64)):
        found = follow(values, mains=reference)
        assert found.cycles == pytest.approx(truth, abs=2e-3)
        assert not found.breaks


def test_the_result_does_not_depend_on_how_the_input_is_cut():
    lost = np.repeat([0, 0.3, 0.37, 0.8], [23_900, 24_300, 30_000, 17_800])
    samples = waveform(steady_cycles(2) + lost)
    cuts = np.sort(np.random.default_rng(1).integers(samples.size, size=200))
    whole, in_pieces = follow(samples), follow(samples, cuts=cuts)
    assert whole.breaks == in_pieces.breaks == [(23_900,) * 2, (48_200,) * 2, (78_200,) * 2]
    assert np.array_equal(whole.cycles, in_pieces.cycles)


def test_a_break_counts_the_shortest_time_that_leads_to_the_next_phase():
    lost = np.repeat([0, 7.3, 20.2], [20_000, 20_000, 8000])
    shortest = steady_cycles(1) + np.repeat([0, 0.3, 1.2], [20_000, 20_000, 8000])
    assert follow(waveform(steady_cycles(1) + lost)).cycles == pytest.approx(shortest, abs=2e-4)


def test_a_known_loss_counts_its_own_time():
    truth, clock = steady_cycles(3), MainsClock()
    clock.begin(RATE_HZ)
    clock.add(waveform(truth)[:10_000], None), clock.flush(), clock.skip(120_000)
    [stretch] = clock.add(waveform(truth)[130_000:], None) + clock.flush()
    assert stretch.readings[0][1].cycles == pytest.approx(truth[130_000], abs=1e-3)


def test_holes_cost_neither_the_phase_nor_a_break():
    truth = steady_cycles(1)
    samples = waveform(truth)
    samples[[0, 777, *range(30_000, 30_020)]] = np.nan
    found = follow(samples)
    assert found.cycles == pytest.approx(truth, abs=2e-4) and not found.breaks
    samples[5000:16_500] = np.nan
    found = follow(samples)
    assert np.ptp([50, *found.frequencies_hz]) < 0.005 and not found.breaks


def test_there_is_no_phase_while_the_mains_is_off():
    truth = steady_cycles(3)
    is_on = (truth < 41) | (truth > 112)
    found = follow(waveform(truth, height=is_on))
    assert np.isnan(found.cycles[(truth > 42) & (truth < 111)]).all() and not found.breaks
    assert found.cycles[-RATE_HZ // 4 :] == pytest.approx(truth[-RATE_HZ // 4 :], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_any_wreck_of_a_recording_comes_out_whole(seed):
    """`follow` checks that every sample is released once, in order, or is counted as dropped."""
    random = np.random.default_rng(seed)
    for _ in range(25):
        rate_hz = random.choice([2000, 8000, 44_100])
        size = int(10 ** random.uniform(0, np.log10(1.4 * rate_hz)))
        rare = [random.random(size) < 10 ** random.uniform(-5, -1.5) for _ in range(4)]
        cycles = np.arange(size) * random.choice([50, 60, 48.1]) / rate_hz
        cycles += np.cumsum(rare[0] * random.random(size))
        height = 10 ** (random.uniform(-2, 0.3) * (np.cumsum(rare[1]) % 2))
        samples = waveform(cycles, random.choice([0, 1e-4, 0.3]), height)
        samples[np.cumsum(rare[2]) % 4 == 1] = random.choice([0, np.nan, np.inf])
        samples = (samples + rare[3]) * np.float32(random.choice([1, 1, 1e-44, 1e-20, 1e15]))
        found = follow(samples, rate_hz, np.sort(random.integers(size + 1, size=5)))
        assert all(44 < hz < 66 for hz in found.frequencies_hz)
