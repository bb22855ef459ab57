"""Lost samples are found, and nothing that happens on the line is taken for them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from edgeplc.radio.profiles import Profile
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import LostSamples, Recorder
from support.mains import (
    RATE_HZ,
    REAL_BLOCK,
    REAL_RATE_HZ,
    follow,
    phase_errors,
    real_recording,
    steady_cycles,
    waveform,
)

TRUTH = steady_cycles(0.3)
PLACES = range(5000, 5960, 61)
PROFILE = Profile("low", 12e3, 10e3, 40e3, (4e3, 20e3))


def from_sample(place):
    return np.arange(TRUTH.size) >= place


def through_a_filter(make, pole=23 / 24):
    """`make` gives a waveform at any sample numbers. It is made finely, and then decimated."""
    # The wiring gives the jump a time constant of three samples, which is 60 µs.
    fine = signal.lfilter([1 - pole], [1, -pole], make(np.arange(8 * TRUTH.size) / 8))
    hiss = 1e-4 * np.random.default_rng(1).normal(size=TRUTH.size)
    return (signal.resample_poly(fine, 1, 8, padtype="line") + hiss).astype(np.float32)


@pytest.mark.parametrize("lost", [3, 20, 100, 480, 955, 48_123])
def test_a_break_is_found_at_its_very_sample(lost):
    missed = []
    for place in PLACES:
        samples = waveform(TRUTH + from_sample(place) * lost * 50 / RATE_HZ)
        if follow(samples).breaks != [(place, place)]:
            missed.append(abs(np.diff(samples[place - 2 : place + 1], 2)[0]))
    # Near a crest a short loss makes next to no step, and then does no harm.
    assert len(missed) <= 3 and max(missed, default=0) < 0.003


@pytest.mark.parametrize("place", [130, 500, 1500, TRUTH.size - 500, TRUTH.size - 130])
def test_a_break_near_an_end_is_found(place):
    assert follow(waveform(TRUTH + from_sample(place) * 0.43)).breaks == [(place, place)]


@pytest.mark.parametrize("apart", [70, 150, 400, 960, 1500])
def test_two_breaks_in_quick_succession_leave_no_click(apart):
    samples = waveform(TRUTH + 0.41 * from_sample(5000) + 0.27 * from_sample(5000 + apart))
    found = follow(samples).breaks
    assert found in ([(5000, 5000 + apart)], [(5000, 5000), (5000 + apart, 5000 + apart)])


@pytest.mark.parametrize(
    ("degrees", "is_break"), [(10, False), (-50, False), (58, True), (180, True)]
)
def test_a_step_of_phase_that_has_passed_a_filter_is_a_break_only_if_it_is_large(degrees, is_break):
    for place in PLACES:
        jumped = through_a_filter(
            lambda n, at=place + 0.5: waveform(0.3 + n / 960 + (n >= at) * degrees / 360, noise=0)
        )
        found = follow(jumped)
        assert len(found.breaks) == is_break
        assert all(start - 16 <= place <= end + 16 < start + 250 for start, end in found.breaks)
        errors = phase_errors(found.cycles, TRUTH + from_sample(place) * degrees / 360)
        assert np.nanquantile(errors, 0.98) < 0.005


@pytest.mark.parametrize("place", [4990.5, 4991, 5470.5, 5471.2])
def test_a_jump_that_only_the_anti_alias_filter_has_slowed_is_no_break(place):
    jumped = through_a_filter(lambda n: waveform(0.3 + n / 960 + (n >= place) / 12, 0), pole=0)
    assert not follow(jumped).breaks


@pytest.mark.parametrize("place", PLACES[::4])
def test_a_tone_near_half_the_sample_rate_hides_no_break(place):
    samples = waveform(TRUTH + from_sample(place) * 0.08, noise=3e-3)
    samples += 0.03 * np.sin(3.1 * np.arange(TRUTH.size)).astype(np.float32)
    is_loud = abs(np.diff(waveform(TRUTH[place] + np.array([0, 0.08]), 0))[0]) > 0.05
    assert follow(samples).breaks == [(place, place)] or not is_loud


@pytest.mark.parametrize("degrees", [0, 20, -70])
@pytest.mark.parametrize("cycles", [0.5, 1, 2.3, 30])
@pytest.mark.parametrize("height", [0.1, 0.9, 1.1])
def test_an_abrupt_dip_or_swell_is_no_break(height, cycles, degrees):
    for place in PLACES[::2]:
        inside = from_sample(place) & ~from_sample(place + 960 * cycles)
        samples = waveform(TRUTH + inside * degrees / 360, height=np.where(inside, height, 1))
        assert not follow(samples).breaks


def test_the_height_may_change_a_little_during_a_break():
    later = from_sample(5000)
    assert follow(waveform(TRUTH + 0.4 * later, height=1 - 0.04 * later)).breaks == [(5000, 5000)]


@pytest.mark.parametrize(
    "shape",
    [
        [1],
        [1] * 40,
        np.exp(-np.arange(600) / 100),
        np.exp(-np.arange(60) / 9) * (-1) ** np.arange(60),
    ],
    ids=["spike", "box", "slow decay", "ring"],
)
def test_impulses_are_no_breaks(shape):
    random = np.random.default_rng(3)
    heights = random.normal(size=2 * RATE_HZ) * (random.random(2 * RATE_HZ) < 1 / 800)
    impulses = 0.3 * np.convolve(heights, shape)[: heights.size]
    assert not follow(waveform(steady_cycles(2)) + impulses.astype(np.float32)).breaks


@pytest.mark.parametrize(("tail", "height", "rate_hz"), [(100, 0.1, 60), (300, 0.1, 20)])
def test_the_long_tails_of_impulses_are_no_shift(tail, height, rate_hz):
    random = np.random.default_rng(6)
    heights = random.normal(size=6 * RATE_HZ) * (random.random(6 * RATE_HZ) < rate_hz / RATE_HZ)
    impulses = height * signal.lfilter([1], [1, -np.exp(-1 / tail)], heights)
    assert not follow(waveform(steady_cycles(6)) + impulses.astype(np.float32)).breaks


def test_the_steps_of_a_coarse_converter_are_no_clicks():
    for place in PLACES:
        rise = np.clip((np.arange(TRUTH.size) - place) / 10, 0, 1)
        assert not follow(np.round(waveform(TRUTH + rise * 0.02) * 16) / 16).breaks


@pytest.mark.parametrize("mains_hz", [49.96, 60.03])
@pytest.mark.parametrize("block_s", [0.02, 0.025, 0.033, 0.04, 0.05])
def test_blocks_of_one_or_two_cycles_each_get_their_phase(mains_hz, block_s):
    firsts, size = np.random.default_rng(4).random(40), round(block_s * RATE_HZ)
    truth = np.concatenate([steady_cycles(block_s, mains_hz, first) for first in firsts])
    found = follow(waveform(truth))
    assert all(start <= round(start / size) * size <= end for start, end in found.breaks)
    assert len(found.breaks) >= 37
    assert np.mean(phase_errors(found.cycles, truth) < 0.005) > 0.95
    assert found.frequencies_hz == pytest.approx([mains_hz] * len(found.frequencies_hz), abs=0.05)


def test_blocks_of_less_than_a_cycle_are_given_no_phase():
    truth = np.concatenate(
        [steady_cycles(0.012, first=at) for at in np.random.default_rng(4).random(99)]
    )
    assert np.isnan(follow(waveform(truth)).cycles).all()


@pytest.mark.parametrize("kept", [2048, 4096])
def test_the_real_blocks_cut_shorter_are_found_too(shared_data, kept):
    blocks = real_recording(shared_data).reshape(-1, REAL_BLOCK)[:, :kept]
    found = follow(blocks.ravel(), REAL_RATE_HZ)
    assert set(found.breaks) <= {(kept * block,) * 2 for block in range(1, 44)}
    assert len(found.breaks) >= 42


@pytest.mark.parametrize("halves", [1, 2])
def test_a_dimmers_own_voltage_has_no_break(halves):
    truth = steady_cycles(1.3, 50.04)
    is_cut = truth * halves % 1 < 0.15 * halves
    found = follow(waveform(truth, height=~is_cut))
    assert not found.breaks and phase_errors(found.cycles, truth).max() < 0.05
    assert found.frequencies_hz == pytest.approx([50.04] * 3, abs=0.05)


@pytest.mark.parametrize("name", SCENARIOS)
def test_in_each_scenario_with_dips_only_the_losses_are_breaks(name):
    losses = LostSamples(30_000, 200, 100_000)
    recorder = Recorder(RATE_HZ, mains_dbfs=-6, bits=16, lost_samples=losses)
    scenario = replace(SCENARIOS[name], dip_interval_s=2, recorder=recorder)
    source = SimulatedRecorder(PROFILE, scenario, seed=5, transmitting=False)
    found = follow(source.generate(8 * RATE_HZ).values).breaks
    places = [lost.sample for lost in source.breaks(8 * RATE_HZ)]
    assert all(any(start <= place <= end for place in places) for start, end in found)
    assert len(found) >= len(places) / 2


@pytest.mark.parametrize("first", [0, 700, 4200, 7000, 7700])
def test_every_break_of_the_real_recording_is_found_and_nothing_else(shared_data, first):
    found = follow(real_recording(shared_data)[first:], REAL_RATE_HZ)
    assert found.breaks == [(REAL_BLOCK * block - first,) * 2 for block in range(1, 44)]
    assert found.frequencies_hz == pytest.approx([60] * len(found.frequencies_hz), abs=0.05)


def test_the_real_three_phases_have_no_break_and_lie_a_third_of_a_cycle_apart(shared_data):
    table = np.loadtxt(
        shared_data / "mains" / "three-phase.csv",
        "f4",
        delimiter=",",
        skiprows=1,
        usecols=range(1, 7),
    )
    found = [follow(column.copy(), 50_000) for column in table.T]
    assert not any(each.breaks for each in found)
    for first, second in ((0, 1), (1, 2), (3, 4), (4, 5)):
        assert phase_errors(found[first].cycles, found[second].cycles + 1 / 3).max() < 0.004
    rising = np.flatnonzero(np.diff(np.sign(table[:, 0])) > 0)
    assert phase_errors(found[0].cycles[rising], 0).max() < 0.005
