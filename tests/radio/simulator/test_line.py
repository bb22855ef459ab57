"""The simulated line against its formulas."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve, welch
from scipy.special import erfc

from edgeplc._errors import InputError
from edgeplc.link.transmitter import Transmitter
from edgeplc.link.waveform import PERIOD, root_raised_cosine
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.noise import noise_power
from edgeplc.radio.simulator.scenario import (
    Appliance,
    BandNoise,
    Blackout,
    Comb,
    Dropouts,
    Echo,
    Impulses,
    MainsBursts,
    MainsLoad,
    RandomAppliance,
    RepeatingImpulse,
    Scenario,
    SteadyNoise,
    Tone,
    TransmitterOff,
)
from edgeplc.radio.simulator.timing import Frame, Mains

PROFILE = load_profile("cenelec-a")
RATE, RATIO = 250_000, 10
CLEAN = Scenario(ebn0_db=math.inf, level_dbfs=-20)
NOISY = Scenario(ebn0_db=20, level_dbfs=-40)
BACKGROUND_POWER = 1e-4 * RATIO / 2 / 100


def samples(scenario, seconds, profile=PROFILE):
    return SimulatedLine(profile, scenario).generate(round(seconds * profile.sample_rate_hz))


def noise(seconds, profile=PROFILE, **parts):
    """All but the signal."""
    events = (*parts.pop("events", ()), Blackout(0, math.inf))
    return samples(replace(NOISY, events=events, **parts), seconds, profile)


def power(values):
    return float(np.mean(abs(values) ** 2, dtype=float))


def envelope(source, frames, rate=RATE, scenario=NOISY):
    parts = [
        noise_power(source, Mains(scenario, 1), Frame(i, rate // 10, rate, 1), 9)
        for i in range(frames)
    ]
    return np.concatenate(parts)


def place_in_pattern(values):
    """Where `values` starts in one period of the signal, to a fraction of a sample."""
    period = Transmitter(RATE, 25_000).generate(PERIOD * RATIO)
    match = abs(fftconvolve(np.resize(period, period.size + values.size), values[::-1].conj()))
    peak = np.argmax(match)
    before, top, after = match[peak - 1 : peak + 2]
    fraction = (after - before) / (2 * (2 * top - before - after))
    return (peak + fraction - values.size + 1) % period.size


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_stream_is_the_same_however_it_is_read(name):
    whole = samples(SCENARIOS[name], 0.6)
    line = SimulatedLine(PROFILE, SCENARIOS[name])
    pieces = [line.generate(count) for count in (0, 1, 24_999, 7, 30_000)]
    assert (np.concatenate(pieces) == whole[:55_007]).all()
    line.skip(70_000)
    assert (line.generate(20_000) == whole[125_007:145_007]).all()
    assert (SimulatedLine(PROFILE, SCENARIOS[name], seed=2).generate(100) != whole[:100]).all()


@pytest.mark.parametrize("profile_name", ["cenelec-b", "fcc"])
@pytest.mark.parametrize("tilt_db", [0, 7])
def test_ebn0_holds_after_a_matched_filter_whatever_the_colour(profile_name, tilt_db):
    profile = load_profile(profile_name)
    ratio = round(profile.sample_rate_hz / profile.symbol_rate_hz)
    pulse = root_raised_cosine(np.arange(-12 * ratio, 12 * ratio + 1) / ratio) / ratio
    filtered = fftconvolve(noise(2, profile, background_tilt_db=tilt_db), pulse, "valid")
    assert 1e-4 / power(filtered) / 2 == pytest.approx(100, rel=0.03)


def test_the_background_falls_across_the_band_by_its_tilt():
    offsets_hz, density = welch(
        noise(2, background_tilt_db=6), RATE, nperseg=200, return_onesided=False, detrend=False
    )
    below, above = (density[np.argmin(abs(offsets_hz - hz))] for hz in (-12_500, 12_500))
    assert 10 * math.log10(below / above) == pytest.approx(6, abs=0.3)


def test_impulses_have_middletons_states_and_their_memory():
    index, duration_s = 0.6, 1e-3
    counts = envelope(Impulses(index, 0, duration_s), 300, rate=20_000)
    weights = np.array([1, index, index**2 / 2, index**3 / 6])
    shares = np.bincount(counts.astype(int)) / counts.size
    assert shares == pytest.approx(weights / weights.sum(), abs=0.012)
    for lag in (10, 20, 40):
        correlation = np.corrcoef(counts[:-lag], counts[lag:])[0, 1]
        assert correlation == pytest.approx(math.exp(-lag / 20_000 / duration_s), abs=0.02)


def test_long_impulses_keep_their_memory_across_frames():
    counts = envelope(Impulses(1, 0, 0.5), 2000, rate=100)
    assert np.corrcoef(counts[:-10], counts[10:])[0, 1] == pytest.approx(math.exp(-0.2), abs=0.04)


def test_impulsive_samples_follow_the_class_a_mixture():
    index, gain = 0.2, 100
    values = noise(4, noise=(Impulses(index, 20, 1e-4),)).real
    weights = np.array([1, index, index**2 / 2, index**3 / 6])
    powers = BACKGROUND_POWER * (1 + gain * np.arange(4))
    for level in np.sqrt(BACKGROUND_POWER) * np.array([1, 5, 15]):
        expected = weights @ erfc(level / np.sqrt(powers)) / weights.sum()
        assert np.mean(abs(values) > level) == pytest.approx(expected, rel=0.06)


def test_mains_bursts_keep_their_phase_width_and_power():
    values = noise(2.5, mains_hz=40, noise=(MainsBursts(20, 1e-3, phase_deg=90),))
    by_phase = np.mean(abs(values.reshape(-1, RATE // 40)) ** 2, axis=0) / BACKGROUND_POWER
    inside = np.zeros(by_phase.size, bool)
    inside[1564:1811] = inside[4689:4936] = True
    assert by_phase[inside].mean() == pytest.approx(101, rel=0.03)
    assert np.count_nonzero(by_phase > 10) == pytest.approx(500, abs=4)
    assert np.median(by_phase[~inside]) == pytest.approx(1, rel=0.03)


def test_the_mains_frequency_drifts_as_a_sine():
    scenario = replace(NOISY, mains_hz=60, mains_drift_hz=0.2)
    gate = envelope(MainsBursts(0, 1e-3, per_cycle=1), 600, 10_000, scenario)
    starts_s = np.flatnonzero(np.diff(gate) > 0)[::60] / 10_000
    middles_s = (starts_s[1:] + starts_s[:-1]) / 2
    expected_hz = 60 + 0.2 * np.sin(2 * np.pi * middles_s / 60)
    assert 60 / np.diff(starts_s) == pytest.approx(expected_hz, abs=0.01)


@pytest.mark.parametrize("phase_deg", [0, 47, 359])
def test_a_repeating_impulse_has_its_spectrum_once_in_each_cycle(phase_deg):
    spectrum = ((-1.5, 40), (-0.5, 80), (0.2, 65), (1, 40))
    impulse = RepeatingImpulse(spectrum, phase_deg)
    values = noise(0.5, ebn0_db=60, noise=(impulse,)) - noise(0.5, ebn0_db=60)
    cycles = values[round(phase_deg / 360 * 5000) :][:120_000].reshape(-1, 5000)
    offsets = np.fft.fftfreq(5000) * RATIO
    density = abs(np.fft.fft(cycles)) ** 2 / RATIO / (BACKGROUND_POWER * 1e-4)
    error_db = 10 * np.log10(density) - np.interp(offsets, *zip(*spectrum, strict=True))
    assert abs(error_db[:, abs(offsets) < 1]).max() < 0.5
    assert abs(cycles).argmax(axis=1).max() < 2 * RATIO


def test_a_tone_has_its_frequency_and_power_with_no_jump_between_frames():
    values = noise(0.35, ebn0_db=math.inf, noise=(Tone(-1.2345, 6),))
    turns = -1.2345 / RATIO * np.arange(values.size)
    assert abs(values - 0.01 * 10**0.3 * np.exp(2j * np.pi * turns)).max() < 1e-6


def test_echoes_give_the_response_of_their_paths():
    echoes = (Echo(0.73, -6, 60), Echo(2.5, -12, -100))
    direct, echoed = samples(CLEAN, 1), samples(replace(CLEAN, echoes=echoes), 1)
    offsets = np.fft.fftfreq(direct.size) * RATIO
    response = 1 + sum(
        10 ** (e.gain_db / 20)
        * np.exp(2j * np.pi * (e.phase_deg / 360 - offsets * e.delay_symbols))
        for e in echoes
    )
    expected = np.fft.ifft(np.fft.fft(direct) * response)[200:-200]
    expected *= math.sqrt(power(echoed[200:-200]) / power(expected))
    assert power(echoed[200:-200] - expected) < 1e-6 * power(expected)
    assert power(echoed) == pytest.approx(0.01, rel=0.02)


def test_the_carrier_offset_turns_the_signal():
    plain, turned = samples(CLEAN, 0.35), samples(replace(CLEAN, carrier_offset_hz=-37), 0.35)
    assert (
        abs(turned - plain * np.exp(-2j * np.pi * 37 * np.arange(plain.size) / RATE)).max() < 1e-6
    )


def test_the_clock_offset_is_a_transmitter_at_another_rate():
    restart = (TransmitterOff(0, 0),)
    plain = samples(replace(CLEAN, events=restart), 0.25)
    fast = samples(replace(CLEAN, events=restart, clock_offset_ppm=50), 0.25)
    ticks = np.arange(plain.size)
    dense = np.fft.ifft(np.insert(np.fft.fft(plain), plain.size // 2, np.zeros(7 * plain.size))) * 8
    expected = np.interp(8 * ticks * (1 + 50e-6), np.arange(dense.size), dense)
    assert power((fast - expected)[500:-500]) < 1e-6 * power(plain)


def test_the_pattern_runs_on_through_a_blackout_and_starts_anew_after_a_stop():
    plain = samples(CLEAN, 0.5)
    events = (Blackout(0.05, 0.1), TransmitterOff(0.25, 0.11), TransmitterOff(0.43, 0))
    broken = samples(replace(CLEAN, events=events), 0.5)
    assert not broken[12_500:37_500].any() and not broken[62_500:90_000].any()
    assert abs(broken - plain)[37_500:62_500].max() < 1e-6
    assert place_in_pattern(plain[:5000]) > 1
    assert 0 <= place_in_pattern(broken[90_000:95_000]) <= 1
    assert 0 <= place_in_pattern(broken[107_500:112_500]) <= 1


def test_an_appliance_adds_its_noise_and_loss_while_it_is_on():
    appliance = Appliance((SteadyNoise(10),), start_s=0.13, duration_s=0.2, loss_db=6)
    added = noise(0.5, events=(appliance,)) - noise(0.5)
    assert np.flatnonzero(added)[[0, -1]].tolist() == [32_500, 82_499]
    assert power(added[32_500:82_500]) == pytest.approx(10 * BACKGROUND_POWER, rel=0.02)
    loaded = samples(replace(CLEAN, events=(appliance,)), 0.3)
    assert power(loaded[32_500:]) / power(loaded[:32_500]) == pytest.approx(10**-0.6, rel=0.02)


def test_a_random_appliance_stays_on_and_off_for_exponential_times():
    appliance = RandomAppliance((Tone(0, 0),), mean_off_s=3e-3, mean_on_s=1e-3)
    on = noise(6, ebn0_db=math.inf, events=(appliance,)) != 0
    lengths_s = np.diff(np.flatnonzero(np.diff(on))) / RATE
    for times_s, mean_s in ((lengths_s[::2], 1e-3), (lengths_s[1::2], 3e-3)):
        assert times_s.mean() == pytest.approx(mean_s, rel=0.08)
        assert np.mean(times_s > mean_s) == pytest.approx(1 / math.e, abs=0.04)


def test_a_mains_load_takes_and_turns_the_signal_in_its_part_of_the_cycle():
    load = MainsLoad(on_s=3e-3, phase_deg=144, loss_db=6, turn_deg=-40, start_s=0.105)
    plain, loaded = samples(CLEAN, 0.5), samples(replace(CLEAN, events=(load,)), 0.5)
    ticks = np.arange(plain.size)
    conducts = ((ticks - 2000) % 2500 < 750) & (ticks >= 26_250)
    response = np.where(conducts, 10**-0.3 * np.exp(-1j * np.radians(40)), 1)
    assert abs(loaded - plain * response).max() < 1e-6


def test_an_echo_comes_and_goes_with_its_appliance():
    appliance = Appliance((), start_s=0.13, duration_s=0.1, echoes=(Echo(2.3, -6, 90),))
    expected = samples(CLEAN, 0.3)
    expected[32_500:57_500] += 1j * 10**-0.3 * np.roll(expected, 23)[32_500:57_500]
    assert abs(samples(replace(CLEAN, events=(appliance,)), 0.3) - expected).max() < 1e-6


def test_dropouts_have_one_length_and_come_at_random():
    gone = samples(replace(CLEAN, events=(Dropouts(3e-3, 1e-3),)), 4) == 0
    lengths = np.diff(np.flatnonzero(np.diff(gone)))
    assert np.median(lengths[::2]) == lengths[::2].min() == 250
    assert (lengths[1::2].mean(), lengths[1::2].std()) == pytest.approx((750, 750), rel=0.1)


def test_the_spectrum_of_noise_can_differ_by_mains_phase():
    loads = (
        MainsLoad(on_s=5e-3, noise=(BandNoise(20, -1, -0.2),)),
        MainsLoad(on_s=5e-3, phase_deg=90, noise=(BandNoise(10, 0.2, 1),)),
    )
    quarters = noise(2, events=loads).reshape(-1, 2, 1250)
    density = np.mean(abs(np.fft.fft(quarters, norm="ortho")) ** 2, axis=0) / BACKGROUND_POWER
    below, above = density[:, -110:-40].mean(axis=1), density[:, 40:110].mean(axis=1)
    assert [*below, *above] == pytest.approx([101, 1, 1, 11], rel=0.15)


@pytest.mark.parametrize("profile_name", ["cenelec-a", "fcc"])
def test_a_comb_has_a_tone_at_each_harmonic_in_the_sampled_band(profile_name):
    profile = load_profile(profile_name)
    values = noise(0.2, profile, ebn0_db=math.inf, noise=(Comb(-6),))
    heights = abs(np.fft.fft(values)) / values.size
    line_hz = profile.centre_hz + np.fft.fftfreq(values.size, 1 / profile.sample_rate_hz)
    is_harmonic = (line_hz > 0) & (np.rint(line_hz) % 43_000 == 0)
    assert is_harmonic.sum() >= 4
    assert abs(heights - is_harmonic * 0.01 * 10**-0.3).max() < 1e-5


@pytest.mark.parametrize("name", ["typical", "lamps"])
def test_the_noise_alone_is_what_the_signal_is_added_to(name):
    silent = SimulatedLine(PROFILE, SCENARIOS[name], transmitting=False)
    signal = samples(SCENARIOS[name], 0.4) - silent.generate(100_000)
    clean = samples(replace(SCENARIOS[name], ebn0_db=math.inf, noise=()), 0.4)
    assert abs(signal - clean).max() < 1e-6
    assert silent.signal_rms == pytest.approx(math.sqrt(power(signal)), rel=0.01)


def test_another_waveform_is_sent_at_the_level_of_the_probe():
    tone = 7 * np.exp(2j * np.pi * np.arange(100) / 100)
    values = SimulatedLine(PROFILE, CLEAN, waveform=tone).generate(30_000)
    assert abs(values[1:] * values[:-1].conj() - 0.01 * np.exp(0.02j * np.pi)).max() < 1e-6
    with pytest.raises(InputError, match="not all zero"):
        SimulatedLine(PROFILE, CLEAN, waveform=np.zeros(100))


def test_the_converter_clips_i_and_q():
    parts = noise(0.2, noise=(SteadyNoise(50),)).view(np.float32)
    assert abs(parts).max() == 1
    expected = erfc(1 / math.sqrt(1e5 * BACKGROUND_POWER))
    assert np.mean(abs(parts) == 1) == pytest.approx(expected, rel=0.05)


def test_a_value_out_of_range_is_named():
    with pytest.raises(InputError, match=r"Impulses\.duration_s must be from 1e-06 to 1, not 0"):
        Impulses(0.1, 10, 0)
    with pytest.raises(InputError, match="ebn0_db"):
        Scenario(ebn0_db=math.nan)
