"""The surge limit that the watch learns from how the errors of its batches really scatter."""

from types import SimpleNamespace

import numpy as np
import pytest

from edgeplc.model.changes.watch import ChangeWatch, Scatter

BATCH_BITS, MEAN = 10_000, 400


def surges(counts, restart_at=None):
    """The batches that show one. The bound has a dispersion of 25, as Λ gives under mains noise."""
    watch, bits, errors, found = ChangeWatch({"qpsk": 2}), 10**7, 400_000, []
    rates = {"error_probability": 0.04, "error_probability_upper_bound": 0.04064}
    for batch, count in enumerate(counts):
        if batch == restart_at:
            watch.note_restart("qpsk")
        if batch % 25 == 0 or found[-1:] == [batch - 1]:
            model = SimpleNamespace(bits=bits, errors=errors, effective_bits=1e7, **rates)
            watch.take("qpsk", model)
            watch.end_round()
            assert watch.is_overtaken("qpsk") or found[-1:] != [batch - 1]
        bits, errors = bits + BATCH_BITS, errors + int(count)
        if watch.shows_surge("qpsk", bits, errors):
            found.append(batch)
    return found


def even(batches):
    return 2 * np.random.default_rng(1).poisson(MEAN / 2, batches)


def test_a_doubling_of_even_errors_shows_in_its_first_batch():
    assert surges([*even(110), 2 * MEAN, MEAN]) == [110]


def test_a_restart_forgets_the_scatter():
    assert surges([*even(105), 2 * MEAN], restart_at=100) == []


@pytest.mark.parametrize("burst_errors", [1, 4, 12])
def test_steady_bursts_show_no_surge_in_an_hour(burst_errors):
    random = np.random.default_rng(burst_errors)
    bursts = random.poisson(MEAN / burst_errors, 18_000)
    assert surges(bursts + random.negative_binomial(bursts, 1 / burst_errors)) == []


@pytest.mark.parametrize(("windows", "most"), [(0.5, 440 + 160 + 132), (4, 1760 + 640 + 228)])
def test_the_limit_allows_for_few_windows_and_for_any_correlation(windows, most):
    """Sixteen windows count as eight, so their variance of 800 is taken as 1,600."""
    scatter = Scatter(16, 16 * BATCH_BITS, 16 * 800)
    bits = round(windows * BATCH_BITS)
    assert not scatter.is_exceeded(0.04, bits, most - 1)
    assert scatter.is_exceeded(0.04, bits, most + 1)


def test_the_scatter_is_forgotten_with_the_model():
    scatter = Scatter(16, 16 * BATCH_BITS, 800)
    scatter.forget_beyond(8 * BATCH_BITS)
    assert scatter == Scatter(8, 8 * BATCH_BITS, 400)
    assert not scatter.is_exceeded(0.04, BATCH_BITS, BATCH_BITS)
