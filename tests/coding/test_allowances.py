"""What advice allows for where an estimate gives only a part of the facts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from edgeplc import PeriodicModel
from edgeplc.coding.calibration import Calibration
from edgeplc.coding.codes import Code
from edgeplc.coding.design_channel import design_for
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.coding.mode_search import extreme_depths, usable_depths
from edgeplc.coding.recommendation import recommend
from edgeplc.coding.resonance import Rhythm
from edgeplc.model.results import Validation
from support.periodic_oracles import mains_model
from support.sites import bursty

EXACT = ChannelEstimate.of_model(bursty(1e-3))
SCORED = Calibration(), Calibration()


@pytest.mark.parametrize("errors", [0, 1, 9, 1000])
def test_counts_without_a_bound_get_one_a_little_above_the_poisson_limit(errors):
    design = design_for(ChannelEstimate(model=None, error_probability=errors / 1e7, bits=1e7))
    assert 1 <= design.bound * 1e7 / stats.gamma.ppf(0.975, errors + 1) < 1.21


def test_a_poor_fit_with_no_run_distance_gets_only_the_fixed_factor():
    rate = EXACT.error_probability
    poor = Validation(
        verdict="poor fit",
        reason="",
        measured_error_probability=rate,
        error_probability_interval=(rate, rate),
    )
    assert design_for(replace(EXACT, upper_bound=rate, validation=poor)).factor == 1.2
    assert design_for(EXACT).factor == 1


def test_a_periodic_model_is_worsened_by_its_own_rate_and_only_if_it_is_not_scored():
    model = mains_model(500)
    rate = model.error_probability
    estimate = replace(EXACT, periodic=model, error_probability=1.5 * rate, upper_bound=2 * rate)
    assert design_for(estimate).factor == pytest.approx(2**0.7)
    assert design_for(estimate, SCORED).channel.error_probability == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("deviations", [0, 1, 2])
def test_each_standard_error_takes_the_same_share_of_the_power(deviations):
    design = design_for(replace(EXACT, bits=100 * 2040 * 6), SCORED)
    power = design.calibration(Code.reed_solomon(255, 223), 6, deviations).power
    assert 1 / power == pytest.approx(1 + 0.086 * deviations)


@pytest.mark.parametrize(("frames", "is_said"), [(99, True), (101, False)])
def test_data_too_short_to_lose_one_frame_are_said_to_be(frames, is_said):
    estimate = replace(EXACT, upper_bound=EXACT.error_probability)
    code = recommend(estimate, 0.01, 0.25, None).best.code
    found = recommend(replace(estimate, bits=frames * code.n * code.symbol_bits), 0.01, 0.25, None)
    assert (f"as long as {frames} frames, too few" in found.notes[-1]) == is_said


def test_a_codeword_with_under_two_symbols_on_each_phase_does_not_resonate():
    rhythm = Rhythm(800, 0.002)
    assert rhythm.resonates(16, 100) and not rhythm.resonates(15, 100)


@pytest.mark.parametrize(
    ("amplitudes", "highest"), [({1: 1, 12: 0.24}, 8), ({1: 1, 48: 0.26}, 48), ({1: 1, 49: 1}, 8)]
)
def test_a_harmonic_up_to_the_48th_resonates_from_a_quarter_of_the_strongest(amplitudes, highest):
    turns = 2 * np.pi * np.arange(256) / 256
    profile = 0.1 + 0.01 * sum(size * np.cos(n * turns) for n, size in amplitudes.items())
    assert Rhythm.of_profile(profile, 250, 0).harmonics == highest


def test_a_good_score_lowers_only_the_rates_below_the_scored_one():
    score = Calibration(ratio=0.1, power=2, scored_rate=0.03)
    assert [score.corrected(rate) for rate in (0.029, 0.031)] == pytest.approx([0.0029, 0.031])


def test_the_notes_give_the_rate_with_no_allowance():
    found = recommend(replace(EXACT, upper_bound=2 * EXACT.error_probability), 0.01, 0.25, None)
    plain = found.best.code.failure_rate(EXACT.model, found.best.depth)
    assert found.notes[-1].endswith(f"a frame error rate of {plain:.2g}.")


def test_each_usable_depth_comes_once():
    assert list(usable_depths(Code.reed_solomon(255, 223), "qpsk", 3, ())) == [3, 2, 1]
    assert [extreme_depths(iter(depths)) for depths in ([3, 2, 1], [1], [])] == [[3, 1], [1], []]


def test_a_narrow_region_is_met_by_at_least_two_of_the_phases_that_are_tried():
    wide = mains_model(2000)
    narrow = PeriodicModel(2000, [0, 0.004], wide.transitions[:2], wide.states)
    assert design_for(ChannelEstimate.of_model(narrow)).channel.phases * 0.004 >= 2
