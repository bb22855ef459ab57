"""The parts of the verdict, each against a plain count or a closed form."""

import itertools
import re

import numpy as np
import pytest

from edgeplc import ErrorSequence, Model, fit
from edgeplc._core.runs import encode_runs
from edgeplc._core.tally import Tally
from edgeplc.model.spectrum import _noise_around
from edgeplc.model.validation.goodness_of_fit import Prediction, RunDistribution, drift_discrepancy
from edgeplc.model.validation.interval import error_probability_interval
from edgeplc.model.validation.verdict import supports_model


def test_ten_bursts_are_counted_by_their_starts_or_their_ends_and_never_across_a_gap():
    random, seen = np.random.default_rng(1), set()
    for _ in range(300):
        parts = [random.integers(2, size=random.integers(1, 12)) for _ in range(8)]
        text = " ".join("".join(map(str, part)) for part in parts)
        bursts = max(len(re.findall(step, text)) for step in ("01", "10"))
        errors = ErrorSequence.join([ErrorSequence.from_bits(part) for part in parts])
        assert supports_model(errors) == (bursts >= 10)
        seen.add(bursts)
    assert {9, 10} <= seen


@pytest.mark.parametrize(("wrong", "is_said"), [(499, False), (501, True)])
def test_a_line_with_few_bursts_is_said_to_be_mostly_wrong_only_if_it_is(wrong, is_said):
    reason = fit(np.arange(1000) < wrong).validation.reason
    assert reason.startswith("Most bits are wrong") == is_said


def test_the_predicted_memory_of_runs_is_that_of_a_sample():
    """Each error state leads back to an error-free state of its own."""
    rows = [[0.99, 0, 0.009, 0.001], [0, 0.7, 0.03, 0.27], [0.5, 0, 0.5, 0], [0, 0.4, 0, 0.6]]
    model = Model(rows, (2, 2))
    runs = itertools.groupby(model.sample(500_000, 1).tolist())
    is_long = np.array([len(list(run)) >= 16 for symbol, run in runs if not symbol])
    measured = np.corrcoef(is_long[:-1], is_long[1:])[0, 1]
    assert Prediction(model).pair_correlation(16) == pytest.approx(measured, abs=0.03)


@pytest.mark.parametrize(("at", "terms"), [(7, 3), (20, 16), (100, 16)])
def test_a_line_is_set_against_16_neighbours_each_side_past_its_leakage(at, terms):
    for seed in range(8):
        power = np.random.default_rng(seed).exponential(size=200)
        below, above = power[at - 1 - terms : at - 1], power[at + 2 : at + 2 + terms]
        noise, counted = _noise_around(power, np.array([at]))
        assert (noise[0], counted[0]) == pytest.approx((max(below.mean(), above.mean()), terms))


def test_the_drift_is_what_the_model_leaves_unexplained():
    """The batches' rates spread by 50%, and the model allows for 20%."""
    tally = Tally()
    tally.batch_bits[:], tally.batch_errors[:] = 1e6, np.resize([5e3, 15e3], 64)
    tally.symbol_bits[:2] = 64e6 - 64e4, 64e4
    assert "by 46% more" in drift_discrepancy(tally, (0.2 * 1e4) ** 2 / 1e6)


def test_the_interval_widens_where_neighbouring_batches_go_together():
    def width(rates):
        tally, bits = Tally(), np.random.default_rng(1).random(2**18 - 64)
        tally.add(encode_runs((bits < np.repeat(rates, 4096)[: bits.size]).astype(np.uint8)))
        return np.ptp(error_probability_interval(tally, 0))

    assert width(np.repeat([0.01, 0.03], 32)) > 2.5 * width(np.resize([0.01, 0.03], 64))


def test_the_runs_of_a_true_model_differ_by_no_more_than_chance():
    """With so few runs, most samples misplace over a twentieth of them."""
    model = Model([[0.99, 0.01], [0.9, 0.1]], (1, 1))
    for seed in range(10):
        tally = Tally()
        tally.add(encode_runs(model.sample(10_000, seed)))
        runs = RunDistribution.of(tally, of_errors=False)
        assert runs.discrepancy(Prediction(model).log_survival(False, runs.edges_bits)) is None
