"""Each threshold of the periodic verdict, from just below and just above, on made-up counts."""

import numpy as np
import pytest
from scipy.stats import binom

from edgeplc import PeriodicModel
from edgeplc.model.periodic_fitting.repetition import _explained
from edgeplc.model.periodic_fitting.verdict import (
    PHASE_PARTS,
    TAIL_ERRORS,
    CycleSums,
    _phase_discrepancy,
    _tail_discrepancy,
    _variance_discrepancy,
)

# A tenth of the bits are wrong in 40 bits of each cycle, and none in the other 60.
MODEL = PeriodicModel(100, [0.2, 0.6], [[[0.9, 0.1]] * 2, [[1, 0]] * 2], (1, 1))


@pytest.mark.parametrize(("swing", "reported"), [(0.199, 0), (0.201, 0.201)])
def test_a_second_period_swings_the_rate_by_a_fifth(swing, reported):
    assert _explained({97: swing / 2}, 1680).other_swing == reported


@pytest.mark.parametrize(
    ("cycles", "share", "is_poor"),
    [(1e6, 0.099, False), (1e6, 0.101, True), (100, 0.2, False), (200, 0.2, True)],
)
def test_a_tenth_of_the_errors_must_be_misplaced_beyond_chance(cycles, share, is_poor):
    sums, parts = CycleSums(), np.arange(PHASE_PARTS)
    bits, errors = sums.by_phase
    bits[:] = 2 * cycles
    errors[:] = bits * MODEL.error_probability_at((parts + 0.5) / PHASE_PARTS)
    errors *= 1 + 2 * share * (-1) ** parts
    assert bool(_phase_discrepancy(sums, MODEL)) == is_poor


@pytest.mark.parametrize(
    ("cycles", "ratio", "is_poor"),
    [
        (1e6, 1.29, False),
        (1e6, 1.31, True),
        (1e6, 1 / 1.29, False),
        (1e6, 1 / 1.31, True),
        (70, 2, False),
        (85, 2, True),
    ],
)
def test_the_variance_must_differ_by_a_factor_of_1_3_beyond_chance(cycles, ratio, is_poor):
    sums, errors = CycleSums(), np.arange(401)
    sums.moments[:] = [cycles * binom.pmf(errors, 400, 0.5) @ errors**n for n in range(5)]
    assert bool(_variance_discrepancy(sums, 100 / ratio)) == is_poor


def is_tail_poor(level, model_share, counted_share):
    """The model has `model_share` of its cycles at `level` errors or more."""
    rates = np.geomspace(1e-3, 0.5, 20_000)
    rate = np.interp(model_share, binom.sf(level - 1, 40, rates), rates)
    model = PeriodicModel(100, [0.2, 0.6], [[[1 - rate, rate]] * 2, [[1, 0]] * 2], (1, 1))
    shares = np.where(level == TAIL_ERRORS, counted_share, binom.sf(TAIL_ERRORS - 1, 40, rate))
    return bool(_tail_discrepancy(CycleSums(tail=1e7 * shares), model, 1))


def test_bad_cycles_count_from_one_in_a_thousand_to_one_in_ten():
    assert is_tail_poor(10, 3e-4, 0.00101) and not is_tail_poor(10, 3e-4, 0.00099)
    assert is_tail_poor(10, 0.099, 0.25) and not is_tail_poor(10, 0.101, 0.25)
