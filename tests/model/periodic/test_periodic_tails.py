"""The worst cycles, which decide the loss of frames."""

import numpy as np
import pytest
from scipy.stats import binom

from edgeplc import PeriodicModel, Tracker, fit
from edgeplc._core.periodic import Clock
from edgeplc._core.runs import encode_runs
from edgeplc.model.periodic_fitting.likelihood import normalised
from edgeplc.model.periodic_fitting.search import RegionSearch
from edgeplc.model.periodic_fitting.verdict import TAIL_ERRORS, CycleSums, _tail_discrepancy
from support.cycles import draw, windows


def flaring(cycles, share, seed):
    """Part of each cycle is noisy, and in a few cycles three times as noisy."""
    random = np.random.default_rng(seed)
    chances = np.full((cycles, 100), 1e-4)
    chances[:, 20:60] = np.where(random.random((cycles, 1)) < share, 0.3, 0.1)
    return (random.random(chances.shape) < chances).ravel().astype(np.uint8)


def test_a_few_bad_cycles_make_a_poor_fit_though_the_variance_agrees():
    assert fit(flaring(8000, 0, seed=1), (1, 1)).periodic.validation.verdict == "good fit"
    validation = fit(flaring(8000, 0.01, seed=1), (1, 1)).periodic.validation
    assert validation.verdict == "poor fit"
    assert "or more errors, where the model has" in validation.reason


def test_a_tracker_remembers_the_bad_cycles_over_a_restart():
    tracker = Tracker((1, 1))
    tracker.update(flaring(12_000, 0.01, seed=2))
    assert "or more errors" in Tracker.restore(tracker.snapshot()).periodic.validation.reason


@pytest.mark.parametrize(
    ("cycles", "level", "factor", "is_poor"),
    [
        (1e6, 10, 1.9, False),
        (1e6, 10, 2.1, True),
        (1e6, 10, 1 / 1.9, False),
        (1e6, 10, 1 / 2.1, True),
        (1000, 10, 3, False),
        (1500, 10, 3, True),
        (1e6, 13, 10, False),
        (1e6, 13, 15, True),
    ],
)
def test_a_tail_must_be_large_significant_and_common_enough(cycles, level, factor, is_poor):
    """The model's errors in a cycle are binomial: 0.5% reach 10, and 0.008% reach 13."""
    model = PeriodicModel(100, [0.2, 0.6], [[[0.9, 0.1]] * 2, [[1, 0]] * 2], (1, 1))
    tail = cycles * binom.sf(TAIL_ERRORS - 1, 40, 0.1) * np.where(level == TAIL_ERRORS, factor, 1)
    assert bool(_tail_discrepancy(CycleSums(tail=tail), model, 1)) == is_poor


def test_impulses_that_a_fit_ends_at_a_noisy_window_are_carried_through_it_again():
    rates = windows(0.003, (0.2, 0.1, 0.45))
    errors = draw(rates, 150_000, 100, seed=1, wander=0, impulses=(600, 60, 0.3))
    clock = Clock.steady(100, np.random.default_rng([1, 1]).random(2)[1])
    search = RegionSearch(encode_runs(errors), clock, 100, 6, lambda: None, starts=3)
    best = search.best(2, (2, 2))
    forgetful = best.layout.transitions.copy()
    window = best.counts[:, :, 2:].sum(axis=(1, 2)) > 0.3 * best.counts.sum(axis=(1, 2))
    forgetful[window] = [[55, 0, 45, 0], [0, 55, 45, 0], [55, 0, 45, 0], [55, 0, 0, 45]]
    mended = search.polished(best.layout._replace(transitions=normalised(forgetful, (2, 2))))
    assert mended.log_likelihood > best.log_likelihood - 10
