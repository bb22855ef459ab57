import numpy as np
import pytest

import edgeplc
from edgeplc import PeriodicModel
from support import periodic_oracles as oracles


def steps(period_bits, rates_by_edge):
    """A model whose bits are independent, with one error probability in each region."""
    matrices = [[[1 - rate, rate]] * 2 for rate in rates_by_edge.values()]
    return PeriodicModel(period_bits, list(rates_by_edge), matrices, (1, 1))


def span(model, limit=None):
    window = model.longest_quiet_window(limit)
    return pytest.approx((window.start_phase, window.bits), abs=1e-6)


# The two bursts of the scenario `lamps`. The weaker lies below the mean of the cycle.
LAMPS = {0.02: 0.014, 0.22: 1e-5, 0.52: 0.0025, 0.82: 2e-6}


def test_a_burst_below_the_mean_is_left_out_unless_the_limit_allows_it():
    model = steps(500, LAMPS)
    assert model.error_probability > 0.0025
    assert span(model) == (0.22, 150)
    assert span(model, limit=0.003) == (0.22, 400)


def test_the_window_of_a_fitted_model_holds_almost_none_of_the_errors():
    errors = steps(500, LAMPS).sample(2_000_000, seed=1)
    window = edgeplc.fit(errors, (1, 1)).periodic.model.longest_quiet_window()
    assert window.bits == pytest.approx(150, abs=5) and window.error_probability < 1e-4


@pytest.mark.parametrize(
    ("background", "weak", "is_burst"),
    [
        (1e-3, 0.0099, False),  # ten times the background
        (1e-3, 0.0101, True),
        (0, 4.9e-4, False),  # a hundredth of the mean
        (0, 5.2e-4, True),
    ],
)
def test_a_burst_stands_out_from_both_the_background_and_the_mean(background, weak, is_burst):
    model = steps(100, {0: 0.5, 0.1: background, 0.4: weak, 0.9: background})
    assert span(model) == (0.1, 30 if is_burst else 90)


@pytest.mark.parametrize(("clean_bits", "expected"), [(9, (0.1, 90)), (11, (0.1, 11))])
def test_a_clean_stretch_under_a_tenth_of_the_cycle_is_not_the_background(clean_bits, expected):
    assert span(steps(100, {0: 0.5, 0.1: 0, 0.1 + clean_bits / 100: 0.01})) == expected


@pytest.mark.parametrize(("period_bits", "burst_bits"), [(200.3, 0.2), (1e8, 1), (70_000.5, 1)])
def test_a_burst_of_one_bit_or_less_ends_the_window(period_bits, burst_bits):
    model = steps(period_bits, {0: 0.5, 0.1: 0, 0.7: 0.015, 0.7 + burst_bits / period_bits: 0})
    assert span(model, limit=0.01) == (0.1, 0.6 * period_bits)


def test_the_slow_end_of_a_burst_is_waited_for_in_a_long_period():
    dying = [[1, 0], [1e-5, 1 - 1e-5]]
    model = PeriodicModel(1e7, [0, 0.1], [[[0, 1], [0, 1]], dying], (1, 1))
    waited_bits = np.log(1e-3) / np.log1p(-1e-5)
    assert model.longest_quiet_window(1e-3).bits == pytest.approx(9e6 - waited_bits, abs=200)


@pytest.mark.parametrize("seed", range(20))
def test_the_window_is_the_longest_that_a_walk_bit_by_bit_finds(seed):
    random = np.random.default_rng(seed)
    period_bits = random.uniform(15, 80)
    model = oracles.random_model(random, period_bits, np.sort(random.random(5)), (2, 1))
    phases = (np.arange(2000) + 0.5) / 2000
    rates = oracles.wrong_symbols(model, 1, 1, 1, phases)[:, 1]
    limit = np.quantile(rates, random.uniform(0.3, 0.9)) * 1.001
    window = model.longest_quiet_window(limit)
    inside = (phases - window.start_phase) % 1 < window.bits / period_bits
    assert rates[inside].max() <= limit
    assert window.error_probability == pytest.approx(rates[inside].mean(), rel=0.01)
    noisy = phases[rates > limit]
    longest_bits = np.diff(noisy, append=noisy[0] + 1).max() * period_bits
    # The window is made of whole cells, so it may give up a part of a bit at each end.
    assert longest_bits - 2 < window.bits <= longest_bits
