"""The figures that docs/reference/advice.md states for advice on one model."""

from dataclasses import replace

import numpy as np
import pytest

from edgeplc import Code, InputError, Model, advise, fit
from edgeplc.coding.design_channel import design_for
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.coding.mode_search import catalogue, max_depth_within
from edgeplc.coding.resonance import Rhythm, mains_rhythms
from support.periodic_oracles import dimmer
from support.sites import bursty

BURSTS = Model([[1 - 1e-5, 1e-5], [0.05, 0.95]], (1, 1))


def rates(channel, n=255, depth=1):
    return channel.failure_rates(n, 8, depth, 20)


def exact_rates(model):
    return [Code(255, 1, t, 8).failure_rate(model) for t in range(21)]


def test_the_defaults():
    found = advise(bursty(1e-3))
    limits = found.target_frame_error_rate, found.latency_limit_s, found.bit_rate_bps
    assert limits == (0.01, 0.25, 50_000) and len(found.runners_up) == 4


def test_the_candidates():
    lengths = {(codes[0].family, codes[0].n) for codes in catalogue()}
    assert lengths == {("RS", n) for n in (15, 31, 63, 127, 255)} | {
        ("BCH", n) for n in (63, 255, 1023)
    }
    weakest = {str(codes[-1]) for codes in catalogue()}
    assert {"RS(255,33)", "RS(127,17)", "BCH(1023,133)"} <= weakest
    assert max_depth_within(Code.reed_solomon(255, 223), 50_000, 1000) == 256


def test_the_largest_code():
    assert Code(65_535, 65_535, 0).failure_rate(BURSTS) > 0.4
    with pytest.raises(InputError, match="code's n"):
        Code(65_536, 1, 0)
    classes = np.arange(16) // 8
    wide = Model((classes[:, None] != classes) / 8, (8, 8))
    assert Code(65_535, 1, 4).failure_rate(wide) == pytest.approx(1)
    with pytest.raises(InputError, match=r"at most 2e\+10"):
        Code(65_535, 1, 1192).failure_rate(wide)


@pytest.fixture(scope="module")
def validation():
    return fit(BURSTS.sample_runs(10**7, 1), (1, 1), periodic=False).validation


@pytest.mark.parametrize(("verdict", "more"), [("good fit", 1), ("poor fit", 1.2 + 0.3)])
def test_the_fixed_margins(validation, verdict, more):
    def checked(model):
        interval = 0, 2 * model.error_probability
        return replace(
            validation,
            verdict=verdict,
            run_distance=0.3,
            efrd_lengths_bits=(),
            error_probability_interval=interval,
        )

    factor, known = 2**0.7 * more, checked(BURSTS)
    estimate = replace(
        ChannelEstimate.of_model(BURSTS),
        validation=known,
        upper_bound=known.error_probability_interval[1],
    )
    start, end = 1e-5 * factor, 0.05 / factor
    worse = Model([[1 - start, start], [end, 1 - end]], (1, 1))
    assert rates(design_for(estimate).channel) == pytest.approx(exact_rates(worse), rel=1e-3)
    periodic = replace(ChannelEstimate.of_model(dimmer()), periodic_validation=checked(dimmer()))
    assert design_for(periodic).factor == pytest.approx(factor)


@pytest.mark.parametrize("errors", [9, 10])
def test_a_bound_stands_for_bursts_of_16_bits_and_from_ten_errors_for_long_ones_too(errors):
    bits, bound = 2**20, 1.5e-5
    estimate = ChannelEstimate(
        model=None, error_probability=errors / bits, upper_bound=bound, bits=bits
    )
    long = bound / errors if errors >= 10 else 0
    rows = [[1 - bound - long, bound, long], [1 / 16, 15 / 16, 0], [1 / 20, 0, 19 / 20]]
    assumed = exact_rates(Model(rows, (1, 2)))
    assert rates(design_for(estimate).channel) == pytest.approx(assumed, rel=1e-6)


def test_a_cycle_resonates_up_to_its_eighth_harmonic_unless_higher_ones_are_strong():
    smooth = Rhythm.of_profile(1 + np.cos(np.arange(256) * np.pi / 128), 720, 0)
    assert smooth.resonates(255, 720 / 8) and not smooth.resonates(255, 720 / 9)


def test_an_unknown_mains_has_50_or_60_hz():
    def resonates(hz):
        return any(rhythm.resonates(1023, 30_000 / hz) for rhythm in mains_rhythms(30_000))

    assert resonates(50) and resonates(60) and not resonates(53)
