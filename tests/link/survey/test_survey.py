"""The survey against scipy, against noise whose truth is known, and against the line unprobed."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np
import pytest
from scipy import signal

from edgeplc.link.receiver import Receiver
from edgeplc.link.survey import band
from edgeplc.link.survey.looks import LISTENING, WHOLE, WITH_A_PROBE, NoiseSurvey, Pace
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.receive_chain import ReceiveChain, Sampling
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.scenario import Comb, Echo, MainsBursts, MainsLoad, Tone

PROFILE = load_profile("cenelec-a")
BAUD, RATE_HZ = PROFILE.symbol_rate_hz, PROFILE.sample_rate_hz
BASEBAND, CARD = Sampling(RATE_HZ), Sampling(192e3, True, 63e3)
STRONG = replace(SCENARIOS["quiet"], ebn0_db=40)


def surveyed(pieces, sampling=BASEBAND, has_probe=False, pace=WHOLE):
    survey = NoiseSurvey(BAUD, has_probe, pace)
    chain = ReceiveChain(sampling, BAUD, None if has_probe else -20, survey=survey)
    for piece in pieces if isinstance(pieces, list) else [pieces]:
        chain.skip(piece) if isinstance(piece, Loss) else chain.process(Samples(piece))
    chain.finish()
    return survey.take_results()


def line(scenario, seconds, transmitting=False):
    simulated = SimulatedLine(PROFILE, scenario, 1, transmitting=transmitting)
    return simulated.generate(round(seconds * RATE_HZ))


def white(count, seed=1):
    return np.random.default_rng(seed).standard_normal(count).astype(np.float32) / 1000


def test_the_spectrum_of_real_samples_is_scipys_and_tones_have_their_levels():
    time_s = np.arange(2 * 192_000) / 192e3
    samples = signal.lfilter([1], [1, 0.8], white(time_s.size))
    tones = {51_234.0: -50.0, 70_010.0: -66.0}
    for hz, dbfs in (*tones.items(), (50, -6), (85e3, -30)):
        samples += 2**0.5 * 10 ** (dbfs / 20) * np.cos(2 * np.pi * hz * time_s)
    (found,) = surveyed(samples.astype(np.float32), CARD)

    hz, density = signal.welch(samples, 192e3, nperseg=16384)
    edges_hz = np.linspace(45.5e3, 80.5e3, 65)
    powers = np.diff(np.interp(edges_hz, hz + hz[1] / 2, np.cumsum(density) * hz[1]))
    assert found.spectrum_dbfs_per_hz == pytest.approx(10 * np.log10(powers / 546.875), abs=0.25)
    assert found.level_dbfs == pytest.approx(10 * np.log10(powers.sum()), abs=0.03)
    assert [63e3 + tone.offset_hz for tone in found.tones] == pytest.approx(list(tones), abs=3)
    assert [t.level_dbfs for t in found.tones] == pytest.approx(list(tones.values()), abs=0.2)


def test_gaussian_noise_has_no_tones_no_impulses_and_no_mains():
    (found,) = surveyed(white(4 * 192_000), CARD)
    assert (found.tones, found.mains_hz, found.by_mains_phase_dbfs_per_hz) == ((), None, ())
    assert (found.impulses.number, found.impulses.lengths_s) == (0, None)


def test_impulses_have_their_rate_length_and_height_and_are_not_tones():
    samples, random = white(2 * 192_000), np.random.default_rng(2)
    burst = 0.03 * 2**0.5 * np.cos(2 * np.pi * 63e3 / 192e3 * np.arange(192))
    for start in 9000 * np.arange(1, 41) + random.integers(4000, size=40):
        samples[start : start + 192] += burst * signal.windows.tukey(192, 0.1)
    (found,) = surveyed(samples, CARD)
    assert found.impulses.number == 40
    assert found.impulses.lengths_s[0] == pytest.approx(1e-3, rel=0.07)
    assert found.impulses.peaks_dbfs[0] == pytest.approx(20 * np.log10(0.03), abs=0.8)
    assert found.impulses.time_share == pytest.approx(0.02, rel=0.07)
    assert not found.tones


def test_a_comb_is_found_tooth_by_tooth():
    (found,) = surveyed(line(replace(SCENARIOS["quiet"], noise=(Comb(-18, 9e3),)), 1))
    teeth_hz = sorted(63e3 + tone.offset_hz for tone in found.tones)
    assert teeth_hz == pytest.approx([54e3, 63e3, 72e3], abs=5)
    assert [tone.level_dbfs for tone in found.tones] == pytest.approx([-48] * 3, abs=0.2)


@pytest.mark.parametrize("has_probe", [False, True])
def test_a_comb_beside_the_band_is_found_too(has_probe):
    samples = line(replace(STRONG, noise=(Comb(-18, 43e3),)), 1.5, has_probe)
    (found,) = surveyed(samples, has_probe=has_probe)
    teeth_hz = sorted(63e3 + tone.offset_hz for tone in found.outer_tones)
    assert teeth_hz == pytest.approx([43e3, 86e3], abs=5)
    assert [tone.level_dbfs for tone in found.outer_tones] == pytest.approx([-48] * 2, abs=0.2)


def test_hum_hides_no_tone_beside_the_band():
    turns = 2 * np.pi * np.arange(192_000) / 192e3
    samples = white(192_000) / 30 + 0.9 * np.cos(50 * turns) + 2**0.5 * 1e-4 * np.cos(86e3 * turns)
    ((tone,),) = (found.outer_tones for found in surveyed(samples.astype(np.float32), CARD))
    assert (63e3 + tone.offset_hz, tone.level_dbfs) == pytest.approx((86e3, -80), abs=0.5)


def test_each_lamp_shows_in_its_own_band_and_phase_over_looks_that_are_apart():
    (found,) = surveyed(line(SCENARIOS["lamps"], 6), pace=Pace(1.4037, np.inf))
    by_phase = np.array(found.by_mains_phase_dbfs_per_hz)
    rise_db = by_phase - np.quantile(by_phase, 0.25, axis=0)
    assert found.mains_hz == pytest.approx(50, abs=0.06)
    # 2 ms and 3 ms of each half cycle, of which the second begins 5 ms after the first.
    low, high = rise_db[:, 1], rise_db[:, 9]
    assert (low.max(), high.max()) == pytest.approx((16.3, 13.0), abs=1.2)
    shares = [np.mean((10 ** (db / 10) - 1) / (10 ** (db.max() / 10) - 1)) for db in (low, high)]
    assert shares == pytest.approx([0.2, 0.3], abs=0.04)
    assert not np.any((low > 6) & (high > 6))
    assert low.argmax() % 10 == 5


@pytest.mark.parametrize(
    "scenario",
    [
        SCENARIOS["severe"],
        replace(STRONG, echoes=(Echo(1.3, -3, 40), Echo(9.6, -12))),
        replace(STRONG, noise=(Tone(0.3, -5),)),
        replace(STRONG, noise=(MainsBursts(40, 0.5e-3),)),
        *(replace(SCENARIOS[name], ebn0_db=35) for name in ("rectifier", "echoes", "dropouts")),
    ],
    ids=["severe", "echoes", "tone", "bursts", "rectifier", "switched echoes", "dropouts"],
)
def test_with_a_strong_probe_taken_out_the_noise_is_that_of_the_silent_line(scenario):
    (truth,) = surveyed(line(scenario, 1.5)[round(0.5 * RATE_HZ) :])
    (found,) = surveyed(line(scenario, 1.5, True), has_probe=True)
    assert found.probe_removed
    assert found.level_dbfs == pytest.approx(truth.level_dbfs, abs=0.5)
    assert found.spectrum_dbfs_per_hz == pytest.approx(truth.spectrum_dbfs_per_hz, abs=1.5)
    assert found.impulses.threshold_dbfs == pytest.approx(truth.impulses.threshold_dbfs, abs=0.6)
    assert found.impulses.number == pytest.approx(truth.impulses.number, abs=2, rel=0.03)
    assert len(found.tones) == len(truth.tones)


def test_a_mirrored_probe_is_taken_out_too():
    (straight,), (mirrored,) = (
        surveyed(turn(line(STRONG, 1.5, True)), has_probe=True) for turn in (np.copy, np.conj)
    )
    assert mirrored.spectrum_dbfs_per_hz[::-1] == pytest.approx(
        straight.spectrum_dbfs_per_hz, abs=0.2
    )


@pytest.mark.parametrize(
    "change",
    [{"echoes": (Echo(100, -20),)}, {"events": (MainsLoad(on_s=0.4e-3, loss_db=6),)}],
    ids=["a late echo", "a brief load"],
)
def test_a_probe_that_cannot_be_taken_out_does_not_pass_for_noise(change):
    assert surveyed(line(replace(STRONG, **change), 1.5, True), has_probe=True) == ["probe_remains"]


def test_what_is_not_valid_is_left_out_with_its_cause():
    assert surveyed(line(STRONG, 1.5), has_probe=True) == ["no_lock"]
    assert surveyed(line(STRONG, 0.6, True), has_probe=True) == ["too_short"]
    assert surveyed(np.zeros(9000, np.float32), CARD) == ["silent"]
    assert surveyed(np.r_[white(900), np.full(9000, np.nan, "f4")], CARD) == ["invalid_samples"]


@pytest.mark.parametrize(("has_probe", "pace"), [(True, WITH_A_PROBE), (False, Pace(1.3, 0))])
def test_no_result_depends_on_how_the_input_is_cut(has_probe, pace):
    samples = line(
        replace(SCENARIOS["mains"], noise=(*SCENARIOS["mains"].noise, Comb(-18, 43e3))),
        2,
        has_probe,
    )
    first, rest = samples[:400_000], samples[401_000:]
    cuts = np.sort(np.random.default_rng(1).integers(first.size, size=60))
    whole = surveyed([first, Loss(1000, "overflow"), rest], BASEBAND, has_probe, pace)
    parts = [*np.split(first, cuts), Loss(1000, "overflow"), rest]
    assert whole[0].mains_hz
    assert whole[0].outer_tones
    assert surveyed(parts, BASEBAND, has_probe, pace) == whole


def listened(blocks, **options):
    survey = NoiseSurvey(BAUD, False, LISTENING, **options)
    for block in blocks:
        while block.size:
            part, block = np.split(block, [survey.room])
            survey.add(part, Receiver(100e3, 25e3))
    return survey


def test_a_listener_reports_at_once_and_then_sums_its_looks():
    second = white(200_000).view(np.complex64)
    assert len(listened([second]).take_results()) == 1
    assert [round(found.seconds) for found in listened([second] * 38).take_results()] == [1, 6]


def test_noise_whose_period_is_the_pace_is_seen_in_all_its_parts():
    quiet = white(200_000).view(np.complex64)
    found = listened([quiet, quiet, quiet, 10 * quiet, 10 * quiet] * 60).take_results()
    powers = [10 ** (each.level_dbfs / 10) for each in found]
    mean = np.average(powers, weights=[each.seconds for each in found])
    assert mean / powers[0] == pytest.approx(0.6 + 0.4 * 100, rel=0.3)


def test_a_slow_look_does_not_hold_up_a_live_source(monkeypatch):
    second, may_go_on, narrowed = white(200_000).view(np.complex64), Event(), band.narrowed
    expected = listened([second]).take_results()
    monkeypatch.setattr(band, "narrowed", lambda *look: (may_go_on.wait(20), narrowed(*look))[1])
    with ThreadPoolExecutor(1) as worker:
        survey = listened([second, second], submit=worker.submit)
        assert survey.take_results() == []
        may_go_on.set()
        survey.finish(None)
    assert survey.take_results() == expected


@pytest.mark.parametrize(
    ("rate_hz", "mains_hz"), [(1000, None), (3025, None), (99.2, 49.6), (120.4, 60.2)]
)
def test_periodic_impulses_show_the_mains_only_if_they_follow_it(rate_hz, mains_hz):
    samples = white(400_000).view(np.complex64)
    samples[(np.arange(2 * rate_hz - 1) * 100e3 / rate_hz).astype(int)] += 0.1
    (found,) = surveyed(samples, Sampling(100e3))
    assert found.mains_hz == pytest.approx(mains_hz, abs=0.03)
