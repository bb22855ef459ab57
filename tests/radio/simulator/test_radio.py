import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

from edgeplc._errors import InputError
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Measured
from edgeplc.radio.profiles import load_profile, profile_names
from edgeplc.radio.protocol import Loss
from edgeplc.radio.receive_chain import ReceiveChain
from edgeplc.radio.simulator import radio
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.simulator.radio import SimulatedRadio
from edgeplc.radio.simulator.scenario import Impulses, Recorder, Scenario


class Clock:
    now_s = 1000.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(radio, "time", Clock())
    return radio.time


def error_rate(profile_name, scenario, seconds):
    profile = load_profile(profile_name)
    radio = SimulatedRadio(profile, scenario, paced=False)
    receiver = Receiver(profile.sample_rate_hz, profile.symbol_rate_hz)
    results = [r for _ in range(10 * seconds) for r in receiver.process(radio.read().values)]
    runs = [r.runs["qpsk"] for r in results + receiver.finish() if isinstance(r, Measured)]
    bits = sum(lengths.sum() for _, lengths in runs)
    assert bits > 0.8 * seconds * profile.bit_rate_bps
    return sum(lengths[symbols == 1].sum() for symbols, lengths in runs) / bits


def test_samples_come_at_the_pace_of_the_clock_however_long_the_reader_takes(clock):
    radio = SimulatedRadio("cenelec-a", "quiet")
    for work_s in (0.03, 0.45, 0, 0, 0, 0, 0.09, 0):
        assert radio.read().values.size == 25_000
        clock.sleep(work_s)
    assert clock.now_s == pytest.approx(1000.8)


def test_a_reader_that_falls_far_behind_loses_samples_and_the_line_goes_on(clock):
    radio, unpaced = SimulatedRadio("cenelec-a"), SimulatedRadio("cenelec-a", paced=False)
    radio.read()
    clock.sleep(6.05)
    assert radio.read() == Loss(1_500_000, "overflow")
    *_, expected = (unpaced.read() for _ in range(62))
    assert (radio.read().values == expected.values).all()


def test_an_unknown_scenario_lists_the_known_ones():
    with pytest.raises(InputError, match="unknown scenario 'loud': choose from quiet, typical"):
        SimulatedRadio("cenelec-a", "loud")


def test_the_receiver_measures_the_error_rate_of_the_noise_mixture():
    index, ebn0, gain = 0.3, 10**1.2, 10
    scenario = Scenario(ebn0_db=12, noise=(Impulses(index, 10, 0.5e-3),))
    weights = np.array([index**m / math.factorial(m) for m in range(4)])
    expected = weights @ erfc(np.sqrt(ebn0 / (1 + gain * np.arange(4)))) / 2 / weights.sum()
    assert error_rate("fcc", scenario, 4) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("profile_name", profile_names())
def test_the_named_lines_rise_from_quiet_to_severe(profile_name):
    assert error_rate(profile_name, "quiet", 2) == 0
    assert 1e-3 < error_rate(profile_name, "typical", 2) < 1e-2
    assert 2e-2 < error_rate(profile_name, "severe", 2) < 1e-1


def test_real_samples_with_the_mains_give_the_error_rate_of_the_baseband():
    recorder = Recorder(192_000, mains_dbfs=-6, bits=16)
    radio = SimulatedRadio("cenelec-a", replace(SCENARIOS["mains"], recorder=recorder), paced=False)
    chain = ReceiveChain(radio.sampling, 25_000)
    results = [r for _ in range(40) for r in chain.process(radio.read())] + chain.finish()
    runs = [r.runs["qpsk"] for r in results if isinstance(r, Measured)]
    errors = sum(lengths[symbols == 1].sum() for symbols, lengths in runs)
    bits = sum(lengths.sum() for _, lengths in runs)
    assert errors / bits == pytest.approx(error_rate("cenelec-a", "mains", 4), rel=0.05)
