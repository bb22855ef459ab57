"""Each threshold of the verdict, from just below and just above, on counts made for the purpose."""

import math

import numpy as np
import pytest
from scipy import stats

from edgeplc import ErrorSequence, Model, Tracker
from edgeplc._core.runs import encode_runs
from edgeplc._core.tally import Tally
from edgeplc.model.validation.goodness_of_fit import (
    Prediction,
    RunDistribution,
    drift_discrepancy,
    memory_discrepancy,
)
from edgeplc.model.validation.interval import error_probability_interval
from edgeplc.model.validation.verdict import validate
from support.channels import TWO_BY_TWO


def either_side(below, above):
    return pytest.mark.parametrize(("value", "is_found"), [(below, False), (above, True)])


def lengths_differ(runs, distance):
    """Half the runs are longer than a bit, where the model has `distance` more."""
    counts = np.array([runs]), np.array([runs / 2])
    measured = RunDistribution(False, np.array([1.0, 2.0]), *counts, np.array([1, 0.5]))
    return measured.discrepancy(np.log([1, 0.5 + distance])) is not None


@either_side(0.0499, 0.0501)
def test_run_lengths_must_differ_by_a_twentieth(value, is_found):
    assert lengths_differ(1e7, value) == is_found


@either_side(0.0013, 0.0007)
def test_run_lengths_must_differ_at_one_in_a_thousand(value, is_found):
    deviance_per_run = 2 * stats.entropy([0.5, 0.5], [0.3, 0.7])
    # One full bin has 2.1 degrees of freedom.
    assert lengths_differ(stats.chi2.isf(value, 2.1) / deviance_per_run, 0.2) == is_found


def has_memory(pairs, correlation, cut_short=0):
    tally = Tally()
    tally.cut_short.flat[0] = cut_short
    tally.pair_each[:2] = pairs / 2
    tally.pair_shorter[1] = pairs * (1 + correlation) / 4
    forgetful = Prediction(Model([[0.9, 0.1], [0.9, 0.1]], (1, 1)))
    return memory_discrepancy(tally, forgetful) is not None


@either_side(0.0499, 0.0501)
def test_a_correlation_must_be_a_twentieth(value, is_found):
    assert has_memory(1e8, value) == is_found


@either_side(3.58, 3.62)
def test_a_correlation_must_be_3_6_standard_deviations(value, is_found):
    assert has_memory((value / 0.2) ** 2 * (1 + 2 * 0.2), 0.2) == is_found


@pytest.mark.parametrize(("cut_short", "is_found"), [(11, True), (12, False)])
def test_a_correlation_is_not_judged_where_gaps_cut_many_runs_short(cut_short, is_found):
    assert has_memory(1000, 0.9, cut_short) == is_found


def rate_varies(spread, variance_ratio):
    tally = Tally()
    tally.batch_bits[:], tally.batch_errors[:] = 1e6, 1e4 * (1 + spread * np.resize([1, -1], 64))
    tally.symbol_bits[:2] = 64e6 - 64e4, 64e4
    variance_per_bit = tally.batch_errors.var(ddof=1) / 1e6
    return drift_discrepancy(tally, variance_per_bit / variance_ratio) is not None


@either_side(0.199, 0.201)
def test_the_rate_must_vary_by_a_fifth(value, is_found):
    assert rate_varies(value, 1e9) == is_found


@either_side(4.0, 4.2)
def test_the_rate_must_vary_by_4_1_standard_deviations(value, is_found):
    assert rate_varies(0.9, stats.chi2.isf(stats.norm.sf(value), 31.5) / 31.5) == is_found


def test_the_rate_is_counted_in_32_to_64_batches():
    used = set()
    for bits in range(4000, 8200, 25):
        tally = Tally()
        tally.add(encode_runs(np.zeros(bits, np.uint8)))
        used.add(np.count_nonzero(tally.batch_bits))
    assert min(used) in (32, 33)
    assert max(used) == 64


def test_the_interval_is_one_of_95_percent():
    tally = Tally()
    tally.symbol_bits[0] = 1e6
    assert error_probability_interval(tally, 0) == pytest.approx((0, 3.69e-6), rel=1e-3)
    tally.add(encode_runs((np.arange(10**7) % 100 == 0).astype(np.uint8)))
    low, high = error_probability_interval(tally, 0)
    half_width = (high - low) / 2 * tally.bits / math.sqrt(tally.errors * 0.99)
    assert half_width == pytest.approx(stats.t.isf(0.025, 40), abs=0.04)


def test_the_measured_curve_has_up_to_32_points():
    def points(longest_bits):
        errors = ErrorSequence.from_runs([1, 0] * 20 + [1], [1, longest_bits] * 20 + [1])
        return len(validate(errors, TWO_BY_TWO, None, None).measured_efrd)

    assert max(map(points, range(300, 900, 30))) == 32


@either_side(9, 10)
def test_a_tracker_takes_ten_bursts(value, is_found):
    tracker = Tracker((1, 1), math.inf)
    tracker.update(ErrorSequence.from_runs([0, 1] * value + [0], [100, 2] * value + [100]))
    assert (tracker.model is not None) == is_found
