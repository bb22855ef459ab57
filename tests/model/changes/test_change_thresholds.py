"""Each threshold of change detection, from just below and just above."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from edgeplc import Tracker
from edgeplc.agent.pipeline.timing import EarlyRounds
from edgeplc.model.changes.received import OvertakenModels
from edgeplc.model.changes.watch import ChangeWatch, ErrorLimit

CELL_BITS = 16_384


def changes(*stretches):
    """Clean and noisy stretches by turns, of so many bits."""
    is_noisy = np.repeat(np.arange(len(stretches)) % 2, stretches)
    errors = is_noisy * (np.arange(is_noisy.size) % 32 == 0)
    return Tracker((1, 1), math.inf).update(errors.astype(np.uint8))


def test_a_large_change_is_reported_after_131_072_bits():
    assert not changes(20 * CELL_BITS, 131_071)
    assert changes(20 * CELL_BITS, 131_073)


def test_a_burst_of_98_000_bits_is_no_change_wherever_it_falls():
    assert not any(changes(20 * CELL_BITS - lead, 98_000, 200_000) for lead in (0, 400, 8000))
    assert changes(20 * CELL_BITS - 400, 99_104, 200_000)


def test_a_change_is_seen_after_the_first_49_152_bits_and_not_in_the_first_32_768():
    assert not changes(32_768, 400_000)
    assert changes(49_152, 400_000)


@pytest.mark.parametrize(
    ("limit", "bits", "most_errors"),
    [
        (ErrorLimit(1e-12, 0), 1, 100),
        (ErrorLimit(1e-15, 1000), 1, 100 + 8 * 1000),
        (ErrorLimit(0.01, 0), 10**6, 100 + 11_000),
        (ErrorLimit(0.01, 100), 10**6, 100 + 11_000 + 4 * 1000 + 8 * 100),
    ],
)
def test_a_surge_is_a_tenth_and_four_deviations_above_the_bound_and_more(limit, bits, most_errors):
    assert not limit.is_exceeded(bits, most_errors - 1)
    assert limit.is_exceeded(bits, most_errors + 1)


def after_a_surge(modulation, calm_bits, kept_share=1.0):
    """Whether the model is still overtaken, going by counts alone."""
    models = OvertakenModels({"16qam": 4, "qpsk": 2})
    for bits, errors, share in ((0, 0, 1), (1000, 500, 1), (1000 + calm_bits, 500, kept_share)):
        document = SimpleNamespace(
            error_probability=1e-3,
            error_probability_upper_bound=1.01e-3,
            bits=10**7 + bits,
            errors=10**4 + errors,
            effective_bits=1e7 * share,
            overtaken=None,
        )
        models.take(modulation, document)
    return modulation in models


@pytest.mark.parametrize(("modulation", "bits"), [("qpsk", 2), ("16qam", 4)])
def test_a_model_is_trusted_again_after_65_536_calm_symbols(modulation, bits):
    assert after_a_surge(modulation, 65_535 * bits)
    assert not after_a_surge(modulation, 65_536 * bits)


def test_a_restart_shows_as_the_loss_of_a_tenth_of_the_effective_bits():
    assert after_a_surge("qpsk", 2, kept_share=0.901)
    assert not after_a_surge("qpsk", 2, kept_share=0.899)


def test_a_change_brings_a_round_forward_to_a_quarter_second_four_times_in_a_row():
    early, delays_s = EarlyRounds(), []
    assert early.after_change(due_in_s=0.25) is None
    for _ in range(6):
        delays_s.append(early.after_change(due_in_s=0.26))
        early.end_round()
    assert delays_s == [0.25] * 4 + [None, 0.25]


def test_a_surge_makes_a_round_at_once_but_once_between_regular_rounds():
    early, delays_s = EarlyRounds(), []
    for _ in range(3):
        delays_s.append(early.after_surge())
        early.end_round()
    assert delays_s == [0, None, 0]


@pytest.mark.parametrize(("errors", "is_counted"), [(144, False), (145, True)])
def test_errors_count_towards_a_surge_once_they_favour_a_doubled_rate(errors, is_counted):
    """Poisson means of 100 and 200 are equally likely at a count of 144.3."""
    watch, rates = ChangeWatch({"qpsk": 2}), {"error_probability_upper_bound": 1e-3}
    counts = {"bits": 0, "errors": 0, "effective_bits": 1e9}
    watch.take("qpsk", SimpleNamespace(error_probability=1e-3, **rates, **counts))
    assert not watch.shows_surge("qpsk", 10**7, 0)
    assert not watch.shows_surge("qpsk", 10**7 + 100_000, errors)
    assert watch.shows_surge("qpsk", 10**7 + 101_000, errors + 80) == is_counted
